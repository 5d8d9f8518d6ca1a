"""Fit a fixed list of components: damped Newton steps that respect its limits."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Floats, Record
from rmtools_mlclean.core.likelihood.equations import (
    evaluate,
    factorise_hessian,
    reduce_to_free,
    solve_step,
)
from rmtools_mlclean.core.likelihood.shapes import SLAB_WIDTH, VARIANCE, parameter_range
from rmtools_mlclean.core.likelihood.state import FIRST_SHAPE, PHI, Data
from rmtools_mlclean.core.search.thresholds import (
    CHI_SQ_TOLERANCE,
    HOPELESS_STEP_SHARE,
    LEAST_DELIVERED,
    MAX_CUTS,
    MAX_ITERATIONS,
    MAX_STEP_REACH,
    MIN_SEPARATION_FWHM,
    TOUCHING_FWHM,
)

_GAIN_PRECISION = 1e-14
_STIFFNESS, _SLACKEST = 1e7, 1e-6


@short_loops
def optimise(data: Data, model: Record, gain_to_beat: float) -> bool:
    """Move the model to its nearest optimum. Return False if it is degenerate.

    A fit on the channels or a comb is slow, so one that is sure to fall short ends early, with the
    gain that its next step promised.
    """
    if not evaluate(data, model):
        return False
    tolerance = max(CHI_SQ_TOLERANCE * data.noise.sigma**2, _GAIN_PRECISION * model.gain)
    model.converged = 1
    for _ in range(MAX_ITERATIONS):
        expected = find_step(data, model)
        if data.system.on_rows and is_hopeless(model.gain, expected, gain_to_beat):
            model.gain += expected
            return True
        if not expected > tolerance or not _take_step(data, model, expected):
            return True
    model.converged = 0
    return True


@kernel
def is_hopeless(gain: float, expected: float, gain_to_beat: float) -> bool:
    return expected < HOPELESS_STEP_SHARE * (gain_to_beat - gain)


@kernel
def parameter(data: Data, model: Record, free: int) -> tuple[float, float, float, float]:
    """Return a parameter's value, its bounds, and the scale on which the fit is not linear."""
    setup, index, column = data.setup, data.system.owner[free], PHI
    if free < model.count:
        value, low, high = model.phi[index], setup.start_radm2, setup.end_radm2
        reach = max(setup.fwhm_radm2, math.sqrt(model.params[index, VARIANCE]))
    else:
        place = data.system.place[free]
        value, column = model.params[index, place], FIRST_SHAPE + place
        low, high, reach = parameter_range(setup, model.kind[index], place)
        # A wide screen is seen by few channels, and changes only when it changes by a factor.
        reach = reach if place == SLAB_WIDTH else max(reach, value)
    if data.limits.is_chosen:
        part = model.part[index]
        low, high = data.limits.low[part, column], data.limits.high[part, column]
    return value, low, high, reach


@short_loops
def leader_of(data: Data, size: int, free: int) -> int:
    """Return the first parameter that this one is tied to, or else itself."""
    place = data.system.place
    if free >= size and data.limits.is_tied[place[free]]:
        for other in range(size, free):
            if place[other] == place[free]:
                return other
    return free


@short_loops
def hold_parameters(data: Data, model: Record) -> None:
    """Make the Hessian rigid where a chosen model fixes or ties its parameters."""
    hessian = data.system.hessian
    for free in range(data.system.n_free):
        _, low, high, reach = parameter(data, model, free)
        # A parameter that the data do not see at all must not make the others singular.
        hessian[free, free] = abs(hessian[free, free]) + _SLACKEST * (data.noise.sigma / reach) ** 2
        hessian[free, free] *= _STIFFNESS**2 if low == high else 1.0
    for free in range(data.system.n_free):
        leader = leader_of(data, model.count, free)
        if leader != free:
            _stiffen_gap(hessian, free, leader, max(hessian[free, free], hessian[leader, leader]))


@kernel
def _stiffen_gap(hessian: Floats, first: int, second: int, curvature: float) -> None:
    hessian[first, first] += _STIFFNESS * curvature
    hessian[second, second] += _STIFFNESS * curvature
    hessian[first, second] -= _STIFFNESS * curvature


@short_loops
def find_step(data: Data, model: Record) -> float:
    """Fill `step`, and return the gain expected of it."""
    system, exact = data.system, not (data.system.on_rows or data.limits.is_chosen)
    while True:
        reduce_to_free(system, model, exact)
        if data.limits.is_chosen:
            hold_parameters(data, model)
        # Damping that keeps a faint component from leaping, and vanishes at the optimum.
        for free in range(system.n_free):
            reach = parameter(data, model, free)[3]
            system.hessian[free, free] += abs(system.gradient[free]) / reach
        if factorise_hessian(system):
            break
        if not exact:
            return 0.0
        exact = False
    expected = solve_step(system)
    for _ in range(system.n_free + 1):
        if not _stiffen_a_limit(data, model) or not factorise_hessian(system):
            break
        expected = solve_step(system)
    return expected


@short_loops
def _stiffen_a_limit(data: Data, model: Record) -> bool:
    """If the step pushes on a limit that is already reached, make that direction rigid."""
    setup, system = data.setup, data.system
    hessian, step = system.hessian, system.step
    for free in range(system.n_free):
        value, low, high, reach = parameter(data, model, free)
        slack = 1e-7 * reach
        if (value <= low and step[free] < -slack) or (value >= high and step[free] > slack):
            hessian[free, free] *= _STIFFNESS
            return True
    for first in range(0 if data.limits.is_chosen else model.count):
        for second in range(first):
            gap, closing = _approach(system, model, first, second)
            if gap < TOUCHING_FWHM * setup.fwhm_radm2 and closing > 1e-7 * setup.fwhm_radm2:
                softer = min(hessian[first, first], hessian[second, second])
                _stiffen_gap(hessian, first, second, max(softer, abs(hessian[first, second])))
                return True
    return False


@kernel
def _approach(system: Record, model: Record, first: int, second: int) -> tuple[float, float]:
    """Return the gap between two components, and how much of it the step would close."""
    gap, change = model.phi[first] - model.phi[second], system.step[first] - system.step[second]
    return abs(gap), -change if gap > 0 else change


@short_loops
def _longest_fraction(data: Data, model: Record) -> float:
    """Return how much of the step can be taken before a pair touches or a move is too long."""
    setup, system, fraction = data.setup, data.system, 1.0
    for free in range(system.n_free):
        longest = MAX_STEP_REACH * parameter(data, model, free)[3]
        if abs(system.step[free]) * fraction > longest:
            fraction = longest / abs(system.step[free])
    for first in range(0 if data.limits.is_chosen else model.count):
        for second in range(first):
            gap, closing = _approach(system, model, first, second)
            room = max(gap - MIN_SEPARATION_FWHM * setup.fwhm_radm2, 1e-7 * setup.fwhm_radm2)
            if closing * fraction > room:
                fraction = room / closing
    return fraction


@short_loops
def _move(data: Data, model: Record, fraction: float) -> None:
    system = data.system
    for free in range(system.n_free):
        _, low, high, _ = parameter(data, model, free)
        leader = leader_of(data, model.count, free)
        value = min(max(system.saved[leader] + fraction * system.step[leader], low), high)
        if free < model.count:
            model.phi[free] = value
        else:
            model.params[system.owner[free], system.place[free]] = value


@short_loops
def _take_step(data: Data, model: Record, expected: float) -> bool:
    """Take as much of the step as raises the gain. Return False if none of it does."""
    system, before = data.system, model.gain
    fraction = _longest_fraction(data, model)
    for free in range(system.n_free):
        system.saved[free] = parameter(data, model, free)[0]
    for _ in range(MAX_CUTS):
        _move(data, model, fraction)
        if evaluate(data, model) and model.gain - before > LEAST_DELIVERED * fraction * expected:
            return True
        fraction *= 0.45
    _move(data, model, 0.0)
    evaluate(data, model)
    return False
