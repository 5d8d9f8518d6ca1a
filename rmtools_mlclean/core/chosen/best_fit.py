"""Find a chosen model's best fit: polish start after start, until none has helped for long."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.chosen.doubts import cover_rival, forget_rivals
from rmtools_mlclean.core.chosen.starts import (
    draw_component,
    exchange_edges,
    obey_limits,
    place_on_anchors,
    widen_slab,
)
from rmtools_mlclean.core.chosen.state import Chosen
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.fringes import fringe_shift_radm2
from rmtools_mlclean.core.likelihood.loading import strongest_cell
from rmtools_mlclean.core.likelihood.models import copy_model
from rmtools_mlclean.core.likelihood.noise import choose_noise, use_noise
from rmtools_mlclean.core.likelihood.residual import subtract_model
from rmtools_mlclean.core.likelihood.state import POWER
from rmtools_mlclean.core.search.optimiser import find_step, optimise
from rmtools_mlclean.core.search.thresholds import RIVAL_CHI_SQ
from rmtools_mlclean.core.shapes import SLAB

_SEED = 20130101
_DRAWS = 4  # of a component, for each start
_BETTER_CHI_SQ = 0.1  # a smaller gain is the same fit again
_SLAB_TURNS = (-2.0, -1.0, 1.0, 2.0, 3.0, -3.0)
_MOST_STARTS = 5  # times the patience


@kernel
def find_best_fit(chosen: Chosen) -> bool:
    """Leave the best fit as the model, with its residual and noise. Return whether there is one."""
    plan, model = chosen.plan, chosen.model
    plan.seed = _SEED
    place_on_anchors(chosen, model)
    copy_model(model, chosen.trial)
    model.gain = -math.inf
    n_failed = 0 if _polish(chosen) else 1
    _try_lookalikes(chosen)
    for number in range(_MOST_STARTS * plan.poor_patience):
        if n_failed >= (plan.poor_patience if chosen.data.noise.is_excess else plan.patience):
            break
        # Each component is drawn anew in turn beside the others, and then all together.
        _draw_start(chosen, number % (plan.count + 1))
        if _polish(chosen):
            _try_lookalikes(chosen)
            n_failed = 0
        else:
            n_failed += 1
    return bool(model.gain > -math.inf)


@kernel
def _draw_start(chosen: Chosen, which: int) -> None:
    """Make the trial the model with one component drawn anew, or all if `which` is past them."""
    trial = chosen.trial
    copy_model(chosen.model, trial)
    for index in range(trial.count if which == trial.count else 0):
        draw_component(chosen, trial, index)
    for index in range(trial.count):
        if which in (index, trial.count):
            _draw_the_best(chosen, index)


@kernel
def _draw_the_best(chosen: Chosen, index: int) -> None:
    """Give a component of the trial the most promising of a few draws."""
    data, drawn, highest = chosen.data, chosen.spare, -math.inf
    for _ in range(_DRAWS):
        copy_model(chosen.trial, drawn)
        draw_component(chosen, drawn, index)
        if evaluate(data, drawn):
            promise = drawn.gain + find_step(data, drawn)
            if promise > highest:
                highest = promise
                copy_model(drawn, chosen.trial)


@kernel
def _try_lookalikes(chosen: Chosen) -> None:
    """Go on to the fits that give nearly the same spectrum as the model, while that pays."""
    moved = True
    while moved:
        moved = False
        for index in range(chosen.model.count):
            moved = _try_fringes(chosen, index) or moved
            if chosen.model.kind[index] & SLAB:
                moved = _try_other_widths(chosen, index) or moved
                moved = _try_other_pairings(chosen, index) or moved


@kernel
def _try_fringes(chosen: Chosen, index: int) -> bool:
    moved = False
    for place in range(2 * chosen.data.band.n_fringes):
        copy_model(chosen.model, chosen.trial)
        chosen.trial.phi[index] += fringe_shift_radm2(chosen.data.band, place)
        obey_limits(chosen, chosen.trial, index)
        moved = _polish(chosen) or moved
    return moved


@kernel
def _try_other_widths(chosen: Chosen, index: int) -> bool:
    moved = False
    for turns in _SLAB_TURNS:
        for kept_edge in (-1.0, 0.0, 1.0):
            copy_model(chosen.model, chosen.trial)
            widen_slab(chosen, chosen.trial, index, turns, kept_edge)
            moved = _polish(chosen) or moved
    return moved


@kernel
def _try_other_pairings(chosen: Chosen, index: int) -> bool:
    moved = False
    for other in range(index):
        for side in (-1.0, 1.0):
            if chosen.model.kind[other] & SLAB:
                copy_model(chosen.model, chosen.trial)
                exchange_edges(chosen, chosen.trial, index, other, side)
                # The new pairs start out of phase, so their first step promises little.
                optimise(chosen.data, chosen.trial, -math.inf)
                moved = _polish(chosen) or moved
    return moved


@kernel
def _polish(chosen: Chosen) -> bool:
    """Fit the trial, and keep it as the model or as a rival. Return whether it is better."""
    data, model, trial = chosen.data, chosen.model, chosen.trial
    variance = data.noise.sigma**2
    if not optimise(data, trial, model.gain - RIVAL_CHI_SQ * variance):
        return False
    if not trial.gain > model.gain + _BETTER_CHI_SQ * variance:
        cover_rival(chosen, trial)
        return False
    copy_model(model, chosen.spare)
    copy_model(trial, model)
    _measure_residual(chosen)
    forget_rivals(chosen)
    cover_rival(chosen, chosen.spare)
    return True


@kernel
def _measure_residual(chosen: Chosen) -> None:
    """Use the noise that the model leaves, and make the highest peak that it leaves an anchor."""
    data, plan, setup = chosen.data, chosen.plan, chosen.data.setup
    subtract_model(data, chosen.model)
    dof = 0.0 if math.isnan(plan.expected_noise) else math.inf
    sigma, dof = choose_noise(data, chosen.model, plan.expected_noise, dof)
    use_noise(data.noise, sigma, dof)
    top = strongest_cell(data.cells[POWER, : setup.n_cells])
    plan.anchors[plan.n_anchors - 1] = min(
        setup.start_radm2 + top * setup.step_radm2, setup.end_radm2
    )
