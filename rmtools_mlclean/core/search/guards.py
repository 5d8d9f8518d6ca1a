"""Limits that keep thin components from imitating a resolved source by cancelling each other."""

import math

from rmtools_mlclean.compiling.jit import short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.basis import seen_part
from rmtools_mlclean.core.likelihood.covariance import amp_error_per_noise, error_per_noise
from rmtools_mlclean.core.likelihood.equations import evaluate, factorise_hessian, reduce_to_free
from rmtools_mlclean.core.likelihood.models import nearest, seen_power
from rmtools_mlclean.core.likelihood.sampling import power
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.shapes import THIN

# A hair over a quarter, so that rounding never leaves a pair inside it.
MIN_SEPARATION_FWHM = 0.25001
TOUCHING_FWHM = 0.25002
BLEND_FWHM = 1.0
MAX_AMP_OVER_PEAK = 3.0
TOUCHING_SHARE = 0.99
# A shape that fewer channels see may be fitting interference at the band's edge.
_LEAST_SEEN_SHARE, _LEAST_SEEN_CHANNELS = 0.08, 3.0
_JUST_UNDER = 0.998
_EASED_SHARE = 1.3


@short_loops
def brightest(status: Record, model: Record) -> tuple[int, float]:
    """Return the brightest component, and its amplitude as a share of the most allowed."""
    top, highest = 0, 0.0
    for index in range(model.count):
        if seen_power(model, index) > highest:
            top, highest = index, seen_power(model, index)
    return top, math.sqrt(highest) / (MAX_AMP_OVER_PEAK * status.peak)


@short_loops
def is_allowed(work: Work, model: Record) -> bool:
    """Tell whether no amplitude is far above the peak, and the data can measure each component.

    The system must hold this model's equations.
    """
    status, system = work.status, work.system
    if brightest(status, model)[1] > 1:
        return False
    if system.n_free < 3 and system.n_free == model.count:
        return True
    reduce_to_free(system, model, False)
    if not factorise_hessian(system):
        return False
    span_radm2 = work.setup.end_radm2 - work.setup.start_radm2
    for index in range(model.count):
        # Shapes that are mild enough for the rule are seen across the band.
        if model.kind[index] != THIN and not system.on_rule:
            share, n_channels = seen_part(work.channels, index)
            if not (share > _LEAST_SEEN_SHARE and n_channels > _LEAST_SEEN_CHANNELS):
                return False
        phi_error = status.noise * error_per_noise(system, model.count, index, 0j, index, 1.0)
        if not phi_error < span_radm2:
            return False
        if _count_neighbours(model, index, BLEND_FWHM * work.setup.fwhm_radm2) > 1:
            error = status.noise * amp_error_per_noise(system, model, index)
            if not error**2 < power(model.amp[index]):
                return False
    return True


@short_loops
def ease_apart(work: Work, model: Record) -> bool:
    """Widen a cancelling pair that is just too bright, whose amplitudes fall as its gap grows.

    Noise can carry a real pair over the limit. Return False if the model becomes degenerate.
    """
    setup = work.setup
    for _ in range(8):
        index, share = brightest(work.status, model)
        if not 1 < share < _EASED_SHARE or model.count < 2:
            break
        other = nearest(model, model.phi[index], index)[0]
        push = (model.phi[index] - model.phi[other]) * (share - _JUST_UNDER) / 2
        for moved, shift in ((index, push), (other, -push)):
            phi = min(max(model.phi[moved] + shift, setup.start_radm2), setup.end_radm2)
            if nearest(model, phi, moved)[1] >= MIN_SEPARATION_FWHM * setup.fwhm_radm2:
                model.phi[moved] = phi
        if not evaluate(work, model):
            return False
    return True


@short_loops
def _count_neighbours(model: Record, index: int, reach_radm2: float) -> int:
    count = -1
    for other in range(model.count):
        count += abs(model.phi[other] - model.phi[index]) < reach_radm2
    return count
