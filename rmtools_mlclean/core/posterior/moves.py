"""The small moves of a chain. None knows the likelihood.

Each changes a walker and notes which component, and returns Hastings' ratio: the density of
proposing the way back, over that of this move. A ratio of 0 means that there is no such move.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.fringes import fringe_shift_radm2
from rmtools_mlclean.core.likelihood.models import append_thin, remove
from rmtools_mlclean.core.likelihood.shapes import INDEX, SLAB_WIDTH, VARIANCE
from rmtools_mlclean.core.likelihood.state import FIRST_SHAPE, PHI
from rmtools_mlclean.core.posterior.chance import any_step, cauchy, one_of, uniform
from rmtools_mlclean.core.posterior.densities import (
    cauchy_density,
    component_density,
    draw_component,
    draw_shape,
    is_signed,
    shape_density,
)
from rmtools_mlclean.core.posterior.state import EVERY, NOTHING, Sampler

_NEAR_FWHM, _FAR_FWHM = 0.25, 1.5  # how far from another a new component is put
_EXCHANGE_JITTER = 0.3  # in the logarithm of the variance
_FLIP_SHARE = 0.1


@kernel
def is_fixed(limits: Record, model: Record, index: int, column: int) -> bool:
    part = model.part[index]
    return bool(limits.is_chosen and limits.low[part, column] == limits.high[part, column])


@kernel
def _fineness(sampler: Sampler, walker: int, index: int) -> float:
    """Return about one over a component's S/N, which is how finely the data know it."""
    return float(min(1 / sampler.walkers[walker].tau[index], 0.3))


@kernel
def shift_depth(sampler: Sampler, walker: int, index: int) -> float:
    model, fwhm_radm2 = sampler.models[walker], sampler.data.setup.fwhm_radm2
    finest_radm2 = 0.3 * fwhm_radm2 * _fineness(sampler, walker, index)
    coarsest_radm2 = fwhm_radm2 / 2 + math.sqrt(model.params[index, VARIANCE])
    model.phi[index] += any_step(sampler.run, finest_radm2, coarsest_radm2)
    sampler.walkers[walker].changed = index
    return 0.0 if is_fixed(sampler.data.limits, model, index, PHI) else 1.0


@short_loops
def shift_shape(sampler: Sampler, walker: int, index: int, place: int) -> float:
    """Add to an index, or multiply a width."""
    model, limits, run = sampler.models[walker], sampler.data.limits, sampler.run
    before = model.params[index, place]
    step = any_step(run, _fineness(sampler, walker, index), 2.0)
    after = before + step if place == INDEX else before * math.exp(step)
    if is_signed(model.kind[index], place) and uniform(run) < _FLIP_SHARE:
        after = -after
    for other in range(model.count):
        if other == index or limits.is_tied[place]:
            model.params[other, place] = after
    sampler.walkers[walker].changed = EVERY if limits.is_tied[place] else index
    if is_fixed(limits, model, index, FIRST_SHAPE + place):
        return 0.0
    return 1.0 if place == INDEX else math.exp(step)


@kernel
def shift_tau(sampler: Sampler, walker: int, index: int) -> float:
    sampler.walkers[walker].tau[index] *= math.exp(3 * uniform(sampler.run) - 1.5)
    sampler.walkers[walker].changed = NOTHING
    return 1.0


@short_loops
def hop_fringe(sampler: Sampler, walker: int, index: int) -> float:
    """Move one component, or all of them, to another high peak of the RMSF."""
    model, band, own = sampler.models[walker], sampler.data.band, sampler.walkers[walker]
    shift_radm2 = fringe_shift_radm2(band, one_of(sampler.run, 2 * band.n_fringes))
    own.changed = index if uniform(sampler.run) < 0.5 else EVERY
    for other in range(model.count):
        model.phi[other] += shift_radm2 if own.changed in (other, EVERY) else 0.0
    return 1.0


@kernel
def toggle_shape(sampler: Sampler, walker: int, index: int, place: int) -> float:
    """Turn a shape off, or on with a value from its prior."""
    model = sampler.models[walker]
    kind, params = model.kind[index] | 1 << place, model.params[index]
    model.kind[index] ^= 1 << place
    sampler.walkers[walker].changed = index
    if model.kind[index] == kind:
        params[place] = draw_shape(sampler, kind, place)
        return 1 / shape_density(sampler, kind, place, params[place])
    ratio, params[place] = shape_density(sampler, kind, place, params[place]), 0.0
    return ratio


@kernel
def _like_variance(setup: Record, place: int) -> tuple[float, int]:
    """A shape has the slope of a Gaussian whose σ² is this factor times this power of its p."""
    if place == SLAB_WIDTH:
        return 1 / 12, 2
    if place == INDEX:
        return 1 / (8 * setup.centre_m2**2), 1
    return (1.0 if place == VARIANCE else 0.5), 1


@kernel
def from_variance(setup: Record, place: int, variance_rad2m4: float) -> float:
    """Return the p of the shape that looks like a Gaussian of this σ²."""
    factor, exponent = _like_variance(setup, place)
    return float(variance_rad2m4 / factor if exponent == 1 else math.sqrt(variance_rad2m4 / factor))


@kernel
def exchange_shape(sampler: Sampler, walker: int, index: int, off: int, on: int) -> float:
    """Trade one shape for another that looks like it."""
    model, setup = sampler.models[walker], sampler.data.setup
    params, before = model.params[index], model.params[index, off]
    if before <= 0 or model.kind[index] >> on & 1:
        return 0.0
    factor, exponent = _like_variance(setup, off)
    jitter = math.exp(_EXCHANGE_JITTER * (2 * uniform(sampler.run) - 1) ** 3)
    variance = factor * before**exponent * jitter
    params[off], params[on] = 0.0, from_variance(setup, on, variance)
    model.kind[index] ^= 1 << off | 1 << on
    sampler.walkers[walker].changed = index
    return float(params[on] / before * exponent / _like_variance(setup, on)[1])


@short_loops
def _birth_density(sampler: Sampler, walker: int, index: int) -> float:
    """Return the density with which `add_component` would have made this one beside the others."""
    model, prior, fwhm_radm2 = sampler.models[walker], sampler.prior, sampler.data.setup.fwhm_radm2
    of_depth = 1 / (prior.last_radm2 - prior.first_radm2) if model.count == 1 else 0.0
    for other in range(model.count):
        if other != index:
            gap_radm2 = model.phi[index] - model.phi[other]
            near = cauchy_density(gap_radm2, _NEAR_FWHM * fwhm_radm2)
            far = cauchy_density(gap_radm2, _FAR_FWHM * fwhm_radm2)
            of_depth += (near + far) / (2 * (model.count - 1))
    return float(of_depth * component_density(sampler, walker, index))


@kernel
def add_component(sampler: Sampler, walker: int, beside: int) -> float:
    model, prior, run = sampler.models[walker], sampler.prior, sampler.run
    index = model.count
    if index >= prior.most_count:
        return 0.0
    if index == 0:
        append_thin(
            model, prior.first_radm2 + uniform(run) * (prior.last_radm2 - prior.first_radm2)
        )
    else:
        reach_fwhm = _NEAR_FWHM if uniform(run) < 0.5 else _FAR_FWHM
        append_thin(
            model, model.phi[beside] + reach_fwhm * sampler.data.setup.fwhm_radm2 * cauchy(run)
        )
    draw_component(sampler, walker, index)
    sampler.walkers[walker].changed = index
    return 1 / _birth_density(sampler, walker, index)


@kernel
def drop_component(sampler: Sampler, walker: int, index: int) -> float:
    model, own = sampler.models[walker], sampler.walkers[walker]
    if model.count <= sampler.prior.least_count:
        return 0.0
    ratio = _birth_density(sampler, walker, index)
    remove(model, index)
    own.tau[index], own.changed = own.tau[model.count], index
    return ratio
