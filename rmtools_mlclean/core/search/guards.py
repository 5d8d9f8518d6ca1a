"""Limits that keep thin components from imitating a resolved source by cancelling each other."""

import math

from rmtools_mlclean.compiling.jit import short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.basis import seen_part
from rmtools_mlclean.core.likelihood.covariance import error_per_noise, seen_error_per_noise
from rmtools_mlclean.core.likelihood.equations import evaluate, factorise_hessian, reduce_to_free
from rmtools_mlclean.core.likelihood.models import BLEND_FWHM, nearest, seen_power
from rmtools_mlclean.core.likelihood.shapes import parameter_range
from rmtools_mlclean.core.likelihood.state import Data
from rmtools_mlclean.core.search.thresholds import (
    EASED_SHARE,
    JUST_UNDER,
    LEAST_SEEN_CHANNELS,
    LEAST_SEEN_SHARE,
    MAX_AMP_OVER_MODEL,
    MAX_AMP_OVER_PEAK,
    MIN_SEPARATION_FWHM,
    TOUCHING_FWHM,
    TOUCHING_SHARE,
)
from rmtools_mlclean.core.shapes import N_SHAPES, THIN


@short_loops
def brightest(signal: Record, model: Record) -> tuple[int, float]:
    """Return the brightest component, and its amplitude as a share of the most allowed."""
    top, highest = 0, 0.0
    for index in range(model.count):
        if seen_power(model, index) > highest:
            top, highest = index, seen_power(model, index)
    # What only a few channels see has a low peak, though it cancels nothing.
    most = max(MAX_AMP_OVER_PEAK * signal.peak, MAX_AMP_OVER_MODEL * math.sqrt(model.gain))
    return top, math.sqrt(highest) / most


@short_loops
def is_allowed(data: Data, model: Record) -> bool:
    """Tell whether no amplitude is far above the peak, and the data can measure each component.

    The system must hold this model's equations.
    """
    system = data.system
    if brightest(data.signal, model)[1] > 1:
        return False
    if system.n_free < 3 and system.n_free == model.count:
        return True
    reduce_to_free(system, model, False)
    if not factorise_hessian(system):
        return False
    span_radm2 = data.setup.end_radm2 - data.setup.start_radm2
    for index in range(model.count):
        # Shapes that are mild enough for the rule are seen across the band.
        if model.kind[index] != THIN and not system.on_rule:
            share, n_channels = seen_part(data.channels, index)
            # A steep Stokes I leaves little weight to a whole band of short wavelengths.
            share = max(share, n_channels / data.signal.n_channels)
            if not (share > LEAST_SEEN_SHARE and n_channels > LEAST_SEEN_CHANNELS):
                return False
        phi_error = data.noise.sigma * error_per_noise(system, model.count, index, 0j, index, 1.0)
        if not phi_error < span_radm2:
            return False
        if _count_neighbours(model, index, BLEND_FWHM * data.setup.fwhm_radm2) > 1:
            error = data.noise.sigma * seen_error_per_noise(system, model, index)
            if not error**2 < seen_power(model, index):
                return False
    return True


@short_loops
def ease_apart(data: Data, model: Record) -> bool:
    """Widen a cancelling pair that is just too bright, whose amplitudes fall as its gap grows.

    Noise can carry a real pair over the limit. Return False if the model becomes degenerate.
    """
    setup = data.setup
    for _ in range(8):
        index, share = brightest(data.signal, model)
        if not 1 < share < EASED_SHARE or model.count < 2:
            break
        other = nearest(model, model.phi[index], index)[0]
        push = (model.phi[index] - model.phi[other]) * (share - JUST_UNDER) / 2
        for moved, shift in ((index, push), (other, -push)):
            phi = min(max(model.phi[moved] + shift, setup.start_radm2), setup.end_radm2)
            if nearest(model, phi, moved)[1] >= MIN_SEPARATION_FWHM * setup.fwhm_radm2:
                model.phi[moved] = phi
        if not evaluate(data, model):
            return False
    return True


@short_loops
def rests_on_a_limit(data: Data, model: Record, index: int) -> bool:
    """Tell whether a guard, or a bound on its shape, holds a component where it is."""
    top, share = brightest(data.signal, model)
    gap_fwhm = nearest(model, model.phi[index], index)[1] / data.setup.fwhm_radm2
    for place in range(N_SHAPES):
        if model.kind[index] >> place & 1:
            low, high, _ = parameter_range(data.setup, model.kind[index], place)
            if not low < model.params[index, place] < high:
                return True
    return bool(gap_fwhm < TOUCHING_FWHM or (index == top and share > TOUCHING_SHARE))


@short_loops
def _count_neighbours(model: Record, index: int, reach_radm2: float) -> int:
    count = -1
    for other in range(model.count):
        count += abs(model.phi[other] - model.phi[index]) < reach_radm2
    return count
