"""The frame of every move: fit some variants of the model, and keep the cheapest if it pays."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.models import copy_model, cost, penalties
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.search.guards import ease_apart, is_allowed
from rmtools_mlclean.core.search.optimiser import optimise
from rmtools_mlclean.core.search.rivals import AMBIGUOUS_COST, note_rival

_AT_LIMIT, _MAX_COMPONENTS = int(Flag.AT_LIMIT), int(Flag.MAX_COMPONENTS)

_LEAST_IMPROVEMENT = 1e-2  # in cost, so that rounding cannot make moves cycle


@kernel
def begin_move(work: Work) -> None:
    work.best.count, work.best.gain = 0, -math.inf


@kernel
def gain_to_beat(work: Work) -> float:
    """Return the gain at which the trial would come close to the model, and lead this move."""
    status = work.status
    to_beat = min(cost(status, work.model) + AMBIGUOUS_COST, cost(status, work.best))
    return float((penalties(status, work.trial) - to_beat) * status.noise**2)


@kernel
def consider_trial(work: Work) -> float:
    """Fit the trial, keep it if it is this move's best so far, and return its gain."""
    status, trial = work.status, work.trial
    if not (optimise(work, trial, gain_to_beat(work)) and ease_apart(work, trial)):
        return -math.inf
    if not is_allowed(work, trial):
        if cost(status, trial) < cost(status, work.model):
            status.bits |= _AT_LIMIT
        return float(trial.gain)
    note_rival(work, trial)
    if cost(status, trial) < cost(status, work.best):
        copy_model(trial, work.best)
    return float(trial.gain)


@kernel
def finish_move(work: Work) -> bool:
    """Make the best trial the model, if it costs less. This is the only way that a model moves."""
    status = work.status
    if not cost(status, work.best) < cost(status, work.model) - _LEAST_IMPROVEMENT:
        return False
    if work.best.count > status.most_components:
        status.bits |= _MAX_COMPONENTS
        return False
    if status.moves >= work.setup.max_moves:
        work.model.converged = 0
        return False
    copy_model(work.best, work.model)
    status.moves += 1
    status.bits &= ~(_AT_LIMIT | _MAX_COMPONENTS)
    status.residual_fresh = 0
    return True
