"""The frame of every move: fit some variants of the model, and keep the cheapest if it pays."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.models import copy_model, empty_model
from rmtools_mlclean.core.likelihood.residual import subtract_model
from rmtools_mlclean.core.search.guards import ease_apart, is_allowed
from rmtools_mlclean.core.search.optimiser import optimise
from rmtools_mlclean.core.search.prices import cost, total_price
from rmtools_mlclean.core.search.rivals import note_rival
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import (
    AMBIGUOUS_COST,
    LEAST_IMPROVEMENT,
    MOST_EFFORT,
)


@kernel
def update_residual(search: Search) -> None:
    """Bring the residual and its power up to date with the model."""
    if not search.progress.residual_fresh:
        subtract_model(search.data, search.model)
        search.progress.residual_fresh = True


@kernel
def clear_model(search: Search) -> None:
    empty_model(search.model)
    search.progress.residual_fresh = False


@kernel
def has_effort_left(system: Record) -> bool:
    """Bound the work on one spectrum. Past the bound, its components can only be dropped."""
    return bool(system.effort < MOST_EFFORT)


@kernel
def begin_move(search: Search) -> None:
    search.best.count, search.best.gain = 0, -math.inf


@kernel
def consider_trial(search: Search, prices: Record) -> float:
    """Fit the trial, keep it if it is this move's best so far, and return its gain."""
    data, trial = search.data, search.trial
    # The gain at which it would come close to the model, and lead this move.
    to_beat = min(cost(prices, search.model) + AMBIGUOUS_COST, cost(prices, search.best))
    gain_to_beat = (total_price(prices, trial) - to_beat) * prices.variance
    if not (optimise(data, trial, gain_to_beat) and ease_apart(data, trial)):
        return -math.inf
    if not is_allowed(data, trial):
        if cost(prices, trial) < cost(prices, search.model):
            search.progress.was_refused = True
        return float(trial.gain)
    note_rival(search, prices, trial)
    if cost(prices, trial) < cost(prices, search.best):
        copy_model(trial, search.best)
    return float(trial.gain)


@kernel
def finish_move(search: Search, prices: Record) -> bool:
    """Make the best trial the model, if it costs less. This is the only way that a model moves."""
    progress = search.progress
    if not cost(prices, search.best) < cost(prices, search.model) - LEAST_IMPROVEMENT:
        return False
    if search.best.count > search.rules.max_components:
        progress.is_full = True
        return False
    if progress.moves >= search.rules.max_moves:
        search.model.converged = 0
        return False
    copy_model(search.best, search.model)
    progress.moves += 1
    progress.was_refused = progress.is_full = progress.residual_fresh = False
    return True
