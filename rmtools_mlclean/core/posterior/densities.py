"""The prior's density, and draws from it. A chosen model's prior is flat within its limits."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.shapes import INDEX, SLAB_WIDTH, quoted
from rmtools_mlclean.core.likelihood.state import FIRST_SHAPE, PHI
from rmtools_mlclean.core.posterior.chance import uniform
from rmtools_mlclean.core.posterior.state import Sampler
from rmtools_mlclean.core.priors import CLOSE_RATIO
from rmtools_mlclean.core.shapes import ALL_SHAPES, INTERNAL, N_SHAPES

_JUST_INSIDE = 1e-9


@kernel
def cauchy_density(gap: float, scale: float) -> float:
    return scale / (math.pi * (scale * scale + gap * gap))


@kernel
def is_signed(kind: int, place: int) -> bool:
    """A slab's width has a sign only where internal dispersion dims its far edge."""
    return place == SLAB_WIDTH and kind & INTERNAL > 0


@kernel
def shape_density(sampler: Sampler, kind: int, place: int, value: float) -> float:
    """Return the density of one shape's p."""
    prior, high = sampler.prior, sampler.data.setup.high[place]
    if place == INDEX:
        spread = 2 + (value / prior.index_scale) ** 2
        return float((abs(value) < high) / (prior.index_scale * spread * math.sqrt(spread)))
    size, sides = (abs(value), 2) if is_signed(kind, place) else (value, 1)
    if not prior.low[place] <= size <= high:
        return 0.0
    return float(1 / (sides * size * prior.log_range[place]))


@kernel
def draw_shape(sampler: Sampler, kind: int, place: int) -> float:
    prior, share = sampler.prior, uniform(sampler.run)
    if place == INDEX:
        return float(prior.index_scale * (2 * share - 1) / math.sqrt(2 * share * (1 - share)))
    size: float = prior.low[place] * math.exp(share * prior.log_range[place])
    return -size if is_signed(kind, place) and uniform(sampler.run) < 0.5 else size


@kernel
def _tau_density(prior: Record, tau: float) -> float:
    """Return the density of its logarithm."""
    is_inside = prior.least_tau <= tau <= prior.most_tau
    return float(is_inside / prior.tau_log_range)


@short_loops
def component_density(sampler: Sampler, walker: int, index: int) -> float:
    """Return the density of all of a component but its depth."""
    model, prior = sampler.models[walker], sampler.prior
    kind = model.kind[index]
    density = prior.kind_chances[kind] * _tau_density(prior, sampler.walkers[walker].tau[index])
    for place in range(N_SHAPES):
        if kind >> place & 1:
            density *= shape_density(sampler, kind, place, model.params[index, place])
    return float(density)


@short_loops
def draw_kind(sampler: Sampler) -> int:
    kind, left = 0, uniform(sampler.run) - sampler.prior.kind_chances[0]
    while left > 0 and kind < ALL_SHAPES:
        kind += 1
        left -= sampler.prior.kind_chances[kind]
    return kind


@short_loops
def draw_component(sampler: Sampler, walker: int, index: int) -> None:
    """Draw all of a thin component but its depth anew."""
    model, prior = sampler.models[walker], sampler.prior
    kind = model.kind[index] = draw_kind(sampler)
    for place in range(N_SHAPES):
        if kind >> place & 1:
            model.params[index, place] = draw_shape(sampler, kind, place)
    share = uniform(sampler.run)
    sampler.walkers[walker].tau[index] = prior.least_tau * math.exp(share * prior.tau_log_range)


@kernel
def _gap_density(prior: Record, gap_radm2: float) -> float:
    close = cauchy_density(gap_radm2, CLOSE_RATIO * prior.separation_radm2)
    wide = cauchy_density(gap_radm2, prior.separation_radm2)
    return float(wide + prior.close_share * (close - wide))


@short_loops
def _depths_density(sampler: Sampler, model: Record) -> float:
    """Any one component may be the one about which the others lie."""
    total = 0.0
    for centre in range(model.count):
        density = 1 / (sampler.data.setup.end_radm2 - sampler.data.setup.start_radm2)
        for index in range(model.count):
            if index != centre:
                density *= _gap_density(sampler.prior, model.phi[index] - model.phi[centre])
        total += density
    return total / model.count if model.count else 1.0


@short_loops
def _chosen_density(sampler: Sampler, walker: int, index: int) -> float:
    model, limits = sampler.models[walker], sampler.data.limits
    low, high = limits.low[model.part[index]], limits.high[model.part[index]]
    density = _tau_density(sampler.prior, sampler.walkers[walker].tau[index])
    density *= low[PHI] <= model.phi[index] <= high[PHI]
    for place in range(N_SHAPES):
        value, column = model.params[index, place], FIRST_SHAPE + place
        is_own = index == 0 or not limits.is_tied[place]
        if model.kind[index] >> place & 1 and is_own and low[column] < high[column]:
            if not low[column] < value <= high[column]:
                return 0.0
            density *= quoted(place, value) / value if place != INDEX else 1.0  # flat as quoted
    return float(density)


@short_loops
def log_prior(sampler: Sampler, walker: int) -> float:
    model, prior, is_chosen = sampler.models[walker], sampler.prior, sampler.data.limits.is_chosen
    total = 0.0 if is_chosen else math.log(_depths_density(sampler, model))
    for index in range(model.count):
        if not prior.first_radm2 <= model.phi[index] <= prior.last_radm2:
            return -math.inf
        if is_chosen:
            total += math.log(_chosen_density(sampler, walker, index))
        else:
            total += math.log(prior.odds_per_component * component_density(sampler, walker, index))
    return total


@short_loops
def bring_inside(sampler: Sampler, model: Record, index: int) -> None:
    """Give a component's shapes the nearest values that the prior holds."""
    limits, prior = sampler.data.limits, sampler.prior
    for place in range(N_SHAPES):
        value, low, high = (
            model.params[index, place],
            prior.low[place],
            sampler.data.setup.high[place],
        )
        if not model.kind[index] >> place & 1:
            continue
        if place != INDEX:
            value = (
                max(value, low)
                if value > 0 or not is_signed(model.kind[index], place)
                else min(value, -low)
            )
        low = -high
        if limits.is_chosen:
            low = limits.low[model.part[index], FIRST_SHAPE + place]
            high = limits.high[model.part[index], FIRST_SHAPE + place]
        margin = _JUST_INSIDE * (high - low)
        model.params[index, place] = min(max(value, low + margin), high - margin)
