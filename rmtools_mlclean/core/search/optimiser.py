"""Fit a fixed list of components: damped Newton steps that respect the guards."""

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.equations import (
    evaluate,
    factorise_hessian,
    reduce_to_free,
    solve_step,
)
from rmtools_mlclean.core.likelihood.shapes import parameter_range
from rmtools_mlclean.core.likelihood.state import Data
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
_STIFFNESS = 1e7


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
        expected = find_step(data.setup, data.system, model)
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
def _parameter(
    setup: Record, system: Record, model: Record, free: int
) -> tuple[float, float, float, float]:
    """Return a parameter's value, its bounds, and the scale on which the fit is not linear."""
    if free < model.count:
        return model.phi[free], setup.start_radm2, setup.end_radm2, setup.fwhm_radm2
    index, place = system.owner[free], system.place[free]
    low, high, reach = parameter_range(setup, model.kind[index], place)
    return model.params[index, place], low, high, reach


@short_loops
def find_step(setup: Record, system: Record, model: Record) -> float:
    """Fill `step`, and return the gain expected of it."""
    exact = not system.on_rows
    while True:
        reduce_to_free(system, model, exact)
        # Damping that keeps a faint component from leaping, and vanishes at the optimum.
        for free in range(system.n_free):
            reach = _parameter(setup, system, model, free)[3]
            system.hessian[free, free] += abs(system.gradient[free]) / reach
        if factorise_hessian(system):
            break
        if not exact:
            return 0.0
        exact = False
    expected = solve_step(system)
    for _ in range(system.n_free + 1):
        if not _stiffen_a_limit(setup, system, model) or not factorise_hessian(system):
            break
        expected = solve_step(system)
    return expected


@short_loops
def _stiffen_a_limit(setup: Record, system: Record, model: Record) -> bool:
    """If the step pushes on a limit that is already reached, make that direction rigid."""
    hessian, step = system.hessian, system.step
    for free in range(system.n_free):
        value, low, high, reach = _parameter(setup, system, model, free)
        slack = 1e-7 * reach
        if (value <= low and step[free] < -slack) or (value >= high and step[free] > slack):
            hessian[free, free] *= _STIFFNESS
            return True
    for first in range(model.count):
        for second in range(first):
            gap, closing = _approach(system, model, first, second)
            if gap < TOUCHING_FWHM * setup.fwhm_radm2 and closing > 1e-7 * setup.fwhm_radm2:
                softer = min(hessian[first, first], hessian[second, second])
                stiffness = _STIFFNESS * max(softer, abs(hessian[first, second]))
                hessian[first, first] += stiffness
                hessian[second, second] += stiffness
                hessian[first, second] -= stiffness
                return True
    return False


@kernel
def _approach(system: Record, model: Record, first: int, second: int) -> tuple[float, float]:
    """Return the gap between two components, and how much of it the step would close."""
    gap, change = model.phi[first] - model.phi[second], system.step[first] - system.step[second]
    return abs(gap), -change if gap > 0 else change


@short_loops
def _longest_fraction(setup: Record, system: Record, model: Record) -> float:
    """Return how much of the step can be taken before a pair touches or a move is too long."""
    fraction = 1.0
    for free in range(system.n_free):
        longest = MAX_STEP_REACH * _parameter(setup, system, model, free)[3]
        if abs(system.step[free]) * fraction > longest:
            fraction = longest / abs(system.step[free])
    for first in range(model.count):
        for second in range(first):
            gap, closing = _approach(system, model, first, second)
            room = max(gap - MIN_SEPARATION_FWHM * setup.fwhm_radm2, 1e-7 * setup.fwhm_radm2)
            if closing * fraction > room:
                fraction = room / closing
    return fraction


@short_loops
def _move(setup: Record, system: Record, model: Record, fraction: float) -> None:
    for free in range(system.n_free):
        _, low, high, _ = _parameter(setup, system, model, free)
        value = min(max(system.saved[free] + fraction * system.step[free], low), high)
        if free < model.count:
            model.phi[free] = value
        else:
            model.params[system.owner[free], system.place[free]] = value


@short_loops
def _take_step(data: Data, model: Record, expected: float) -> bool:
    """Take as much of the step as raises the gain. Return False if none of it does."""
    setup, system = data.setup, data.system
    before = model.gain
    fraction = _longest_fraction(setup, system, model)
    for free in range(system.n_free):
        system.saved[free] = _parameter(setup, system, model, free)[0]
    for _ in range(MAX_CUTS):
        _move(setup, system, model, fraction)
        if evaluate(data, model) and model.gain - before > LEAST_DELIVERED * fraction * expected:
            return True
        fraction *= 0.45
    _move(setup, system, model, 0.0)
    evaluate(data, model)
    return False
