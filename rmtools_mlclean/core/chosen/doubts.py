"""What the data leave open in a chosen model, as flags and as errors that cover it.

The curvature at the best fit knows nothing of other fits that are as good, of a limit that holds a
parameter back, or of a component that is only noise.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.chosen.state import Chosen
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.covariance import error_per_noise, seen_error_per_noise
from rmtools_mlclean.core.likelihood.equations import evaluate, factorise_hessian, reduce_to_free
from rmtools_mlclean.core.likelihood.loading import strongest_cell
from rmtools_mlclean.core.likelihood.models import (
    BLEND_FWHM,
    clear_support,
    copy_model,
    remove,
    seen_power,
)
from rmtools_mlclean.core.likelihood.sampling import phasor, power
from rmtools_mlclean.core.likelihood.shapes import quoted
from rmtools_mlclean.core.likelihood.significance import false_alarm
from rmtools_mlclean.core.likelihood.state import (
    AMP0,
    ANGLE0,
    FIRST_SHAPE,
    N_QUOTED,
    PHI,
    POWER,
    Data,
)
from rmtools_mlclean.core.search.optimiser import hold_parameters, optimise, parameter
from rmtools_mlclean.core.search.thresholds import RIVAL_CHI_SQ, UNCLEANED_SNR

_AT_LIMIT, _UNCONSTRAINED = int(Flag.AT_LIMIT), int(Flag.UNCONSTRAINED)
_AMBIGUOUS_DEPTH, _NOT_CONVERGED = int(Flag.AMBIGUOUS_DEPTH), int(Flag.NOT_CONVERGED)
_UNCLEANED_PEAK = int(Flag.UNCLEANED_PEAK)

_NOISE_CHANCE = 0.01  # a component that noise gives more often could be anywhere
_EVEN_SPREAD = 12**-0.5  # the error of a value that could be anywhere, over its range
_WIDENED = 2.0  # an error that must grow by this much is another fit's, and not the curvature's
_MOST_RIDGES = 6


@kernel
def forget_rivals(chosen: Chosen) -> None:
    clear_support(chosen.model.count, chosen.support)
    for index in range(chosen.model.count):
        chosen.plan.rival_behind[index] = math.inf


@kernel
def _distance(
    setup: Record, model: Record, index: int, other: Record, match: int, column: int
) -> float:
    """Return how far apart two components are in one of the quantities that are quoted."""
    gap_radm2, amp, theirs = model.phi[index] - other.phi[match], model.amp[index], other.amp[match]
    if column == PHI:
        return float(abs(gap_radm2))
    if column == AMP0:
        return abs(math.sqrt(power(amp)) - math.sqrt(power(theirs)))
    if column == ANGLE0:
        turn = amp * theirs.conjugate() * phasor(-2 * gap_radm2 * setup.centre_m2)
        return abs(math.atan2(turn.imag, turn.real)) / 2
    place = column - FIRST_SHAPE
    return abs(
        quoted(place, model.params[index, place]) - quoted(place, other.params[match, place])
    )


@short_loops
def _match(setup: Record, model: Record, index: int, other: Record) -> int:
    """Return the other model's component of the same kind that is most like this one."""
    best, least = index, math.inf
    for match in range(other.count):
        distance = 0.0
        for column in range(AMP0):
            distance += _distance(setup, model, index, other, match, column)
        if other.kind[match] == model.kind[index] and distance < least:
            best, least = match, distance
    return best


@short_loops
def cover_rival(chosen: Chosen, other: Record) -> None:
    """Make the errors wide enough that a fit which is n² behind in χ² lies within n of them."""
    setup, model, support = chosen.data.setup, chosen.model, chosen.support
    behind = (model.gain - other.gain) / chosen.data.noise.sigma**2
    for index in range(model.count if behind < RIVAL_CHI_SQ else 0):
        match, least = _match(setup, model, index, other), support.least_errors[index]
        for column in range(N_QUOTED):
            distance = _distance(setup, model, index, other, match, column)
            least[column] = max(least[column], distance / math.sqrt(max(behind, 1.0)))
        is_apart = abs(model.phi[index] - other.phi[match]) > BLEND_FWHM * setup.fwhm_radm2 / 2
        if chosen.data.band.n_fringes and is_apart and behind < chosen.plan.rival_behind[index]:
            support.rival_phi[index], chosen.plan.rival_behind[index] = other.phi[match], behind


@kernel
def weigh_doubts(chosen: Chosen) -> bool:
    """Fill the support, and leave the model's covariance in the system. Return False on failure."""
    data, model, support = chosen.data, chosen.model, chosen.support
    support["flags"] = 0 if model.converged else _NOT_CONVERGED
    powers = data.cells[POWER, : data.setup.n_cells]
    if powers[strongest_cell(powers)] > (UNCLEANED_SNR * data.noise.sigma) ** 2:
        support["flags"] |= _UNCLEANED_PEAK
    _cover_pull_of_bounds(chosen)
    for index in range(model.count):
        support.lost_gain[index] = model.gain - _gain_without(data, model, index, chosen.trial)
    _mark_needless(chosen)
    if not _factorise(data, model):
        return False
    for free in range(data.system.n_free):
        _judge_parameter(chosen, free)
    for index in range(model.count):
        error = data.noise.sigma * seen_error_per_noise(data.system, model, index)
        if not error**2 < seen_power(model, index):
            support.component_flags[index] |= _UNCONSTRAINED
    return True


@kernel
def _cover_pull_of_bounds(chosen: Chosen) -> None:
    """A user's bound that holds the fit back biases all of it, so cover the fit without bounds."""
    limits, model, trial, is_held = chosen.data.limits, chosen.model, chosen.trial, False
    copy_model(model, trial)
    for index in range(model.count):
        trial.part[index] = loose = model.count + index
        for column in range(AMP0):
            value = model.phi[index] if column == PHI else model.params[index, column - FIRST_SHAPE]
            is_held = is_held or limits.low[loose, column] < limits.low[index, column] == value
            is_held = is_held or limits.high[loose, column] > limits.high[index, column] == value
    if is_held and optimise(chosen.data, trial, -math.inf):
        cover_rival(chosen, trial)


@kernel
def _gain_without(data: Data, model: Record, index: int, fewer: Record) -> float:
    copy_model(model, fewer)
    remove(fewer, index)
    return float(fewer.gain) if fewer.count > 0 and optimise(data, fewer, -math.inf) else 0.0


@kernel
def _mark_needless(chosen: Chosen) -> None:
    """Drop the faintest component while noise could explain it. Those could be anywhere."""
    data, kept, fewer = chosen.data, chosen.spare, chosen.trial
    copy_model(chosen.model, kept)
    while kept.count > 1:
        faintest = 0
        for index in range(kept.count):
            faintest = index if seen_power(kept, index) < seen_power(kept, faintest) else faintest
        drop = (kept.gain - _gain_without(data, kept, faintest, fewer)) / data.noise.sigma**2
        if false_alarm(data.setup, data.band, drop, data.noise.dof) < _NOISE_CHANCE:
            return
        part = kept.part[faintest]
        for column in range(AMP0):
            if column == PHI or kept.kind[faintest] >> column - FIRST_SHAPE & 1:
                _set_anywhere(chosen, part, column)
        copy_model(fewer, kept)


@kernel
def _span(limits: Record, index: int, column: int) -> float:
    """Return the range that a parameter is allowed, as it is quoted."""
    low, high, place = limits.low[index, column], limits.high[index, column], column - FIRST_SHAPE
    return quoted(place, high) - quoted(place, low)


@kernel
def _set_anywhere(chosen: Chosen, index: int, column: int) -> None:
    least, span = chosen.support.least_errors[index], _span(chosen.data.limits, index, column)
    least[column] = max(least[column], _EVEN_SPREAD * span)
    chosen.support.component_flags[index] |= _UNCONSTRAINED if span > 0 else 0


@kernel
def _factorise(data: Data, model: Record) -> bool:
    """Factorise the Fisher matrix. Where components coincide, rounding can leave it indefinite."""
    system, ridge = data.system, 0.0
    if not evaluate(data, model):
        return False
    for _ in range(_MOST_RIDGES):
        reduce_to_free(system, model, False)
        for free in range(system.n_free):
            alone = system.gram[model.count + free, model.count + free].real
            system.hessian[free, free] += ridge * alone * power(model.amp[system.owner[free]])
        hold_parameters(data, model)
        if factorise_hessian(system):
            return True
        ridge = max(100 * ridge, 1e-12)
    return False


@kernel
def _judge_parameter(chosen: Chosen, free: int) -> None:
    """Flag a parameter that rests on a limit, or that the curvature alone does not describe."""
    data, model, support, system = chosen.data, chosen.model, chosen.support, chosen.data.system
    index, place = system.owner[free], system.place[free] if free >= model.count else -1
    column, (value, low, high, _) = FIRST_SHAPE + place, parameter(data, model, free)
    least, span = support.least_errors[index], _span(data.limits, index, column)
    if low == high:
        support.most_errors[index, column] = 0.0
        return
    per_noise = error_per_noise(system, model.count, index, 0j, free, 1.0)
    error = quoted(place, value + data.noise.sigma * per_noise) - quoted(place, value)
    if error > _EVEN_SPREAD * span or least[column] > _WIDENED * error:
        is_fringe = column == PHI and not math.isnan(support.rival_phi[index])
        support.component_flags[index] |= _AMBIGUOUS_DEPTH if is_fringe else _UNCONSTRAINED
    elif column == PHI:
        support.rival_phi[index] = math.nan
    if not low < value < high:
        support.component_flags[index] |= _AT_LIMIT
        pull = abs(system.gradient[free]) * per_noise**2  # how far past the limit it would go
        least[column] = max(least[column], quoted(place, value + pull) - quoted(place, value))
    loose = model.count + index
    support.most_errors[index, column] = max(_span(data.limits, loose, column), least[column])
