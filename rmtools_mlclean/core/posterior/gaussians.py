"""The Gaussian that stands for the posterior near a walker, from which large moves are drawn.

Its middle is one step of Gauss and Newton's away, and its precision is the Fisher matrix. The
system holds these as `step` and `factor`, and a displacement from the walker as `saved`.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.basis import basis_rows, fill_component, inner
from rmtools_mlclean.core.likelihood.channels import fill_gram
from rmtools_mlclean.core.likelihood.equations import (
    factorise_hessian,
    reduce_to_free,
    solve_amplitudes,
    solve_step,
)
from rmtools_mlclean.core.likelihood.evaluators import list_parameters
from rmtools_mlclean.core.likelihood.shapes import INDEX, VARIANCE
from rmtools_mlclean.core.likelihood.state import BASIS, DATA, FIRST_SHAPE, PHI
from rmtools_mlclean.core.posterior.chance import normal, uniform
from rmtools_mlclean.core.posterior.densities import log_prior
from rmtools_mlclean.core.posterior.evidence import discount_leakage
from rmtools_mlclean.core.posterior.moves import from_variance, is_fixed
from rmtools_mlclean.core.posterior.state import EVERY, Sampler

# Where the data say little, these bound its width instead.
_WIDEST_FWHM, _WIDEST_INDEX, _WIDEST_SHARE = 0.3, 0.7, 0.6
_WIDEST_TURN_RAD = 0.3  # of the shapes of a new component, in mid-band
_BRIGHT_TAU = 5.0


@kernel
def _is_held(sampler: Sampler, walker: int, free: int) -> bool:
    """Fixed and tied parameters take no part. What a leap keeps may only shift, if it is bright."""
    model, own, data = sampler.models[walker], sampler.walkers[walker], sampler.data
    index, place, is_depth = data.system.owner[free], data.system.place[free], free < model.count
    if index < own.n_kept:
        return not (is_depth and own.tau[index] > _BRIGHT_TAU)
    if is_depth:
        return is_fixed(data.limits, model, index, PHI)
    return bool(data.limits.is_tied[place]) or is_fixed(
        data.limits, model, index, FIRST_SHAPE + place
    )


@kernel
def widest(sampler: Sampler, walker: int, free: int) -> float:
    setup, system, model = sampler.data.setup, sampler.data.system, sampler.models[walker]
    params, place = model.params[system.owner[free]], system.place[free]
    if free < model.count:
        return float(_WIDEST_FWHM * (setup.fwhm_radm2 + math.sqrt(params[VARIANCE])))
    if place == INDEX:
        return _WIDEST_INDEX
    is_new = sampler.walkers[walker].n_kept >= 0
    usual = (
        from_variance(setup, place, (_WIDEST_TURN_RAD / setup.centre_m2) ** 2) if is_new else 0.0
    )
    return float(max(_WIDEST_SHARE * abs(params[place]), usual))


@short_loops
def _fill_equations(sampler: Sampler, walker: int) -> bool:
    """Solve the amplitudes under their priors, with every slope in the system."""
    data, model, tau = sampler.data, sampler.models[walker], sampler.walkers[walker].tau
    system, channels, size = data.system, data.channels, model.count
    if not list_parameters(system, model):
        return False
    for index in range(size):
        row = BASIS + 2 * index
        fill_component(data, channels, model, index, 0.0, basis_rows(system, size, index))
        model.scale[index] = math.sqrt(inner(channels, row, row, channels.shape[1]).real)
    for row in range(size + system.n_free):
        discount_leakage(sampler, BASIS + 2 * row)
        system.projection[row] = inner(channels, BASIS + 2 * row, DATA, channels.shape[1])
    fill_gram(channels, size + system.n_free, system.gram)
    for index in range(size):
        system.gram[index, index] += (model.scale[index] / tau[index]) ** 2
    return solve_amplitudes(system, model)


@short_loops
def find_gaussian(sampler: Sampler, walker: int) -> float:
    """Put it in the system. Return the fall in χ² that its middle promises, or NaN if it fails."""
    model, system = sampler.models[walker], sampler.data.system
    if not _fill_equations(sampler, walker):
        return math.nan
    reduce_to_free(system, model, False)
    weight, is_free = 1 / sampler.data.noise.sigma**2, system.vectors[1]
    for free in range(system.n_free):
        is_free[free] = not _is_held(sampler, walker, free)
        system.gradient[free] *= weight * is_free[free]
        for other in range(free + 1):
            system.hessian[free, other] *= weight * is_free[free] * is_free[other]
        system.hessian[free, free] += (
            1 / widest(sampler, walker, free) ** 2 if is_free[free] else 1.0
        )
    return solve_step(system) if factorise_hessian(system) else math.nan


@short_loops
def log_density(system: Record, share: float) -> float:
    """Return that of the displacement, for a move that goes this share of the way."""
    total, variance = 0.0, share * (2 - share)
    for free in range(system.n_free):
        if system.vectors[1, free]:
            whitened, width = 0.0, system.factor[free, free]
            for other in range(free, system.n_free):
                entry = system.factor[other, free] if other > free else 1 / width
                whitened += entry * (system.saved[other] - share * system.step[other])
            total -= whitened**2 / variance + math.log(2 * math.pi * variance * width**2)
    return total / 2


@short_loops
def displace(sampler: Sampler, walker: int) -> None:
    model, system = sampler.models[walker], sampler.data.system
    for free in range(system.n_free):
        if free < model.count:
            model.phi[free] += system.saved[free]
        else:
            model.params[system.owner[free], system.place[free]] += system.saved[free]
    sampler.walkers[walker].changed = EVERY


@short_loops
def draw_from_gaussian(sampler: Sampler, walker: int, share: float) -> float:
    """Go a share of the way, and scatter so that the Gaussian itself would stay as it is.

    Return the logarithm of the density of this move.
    """
    system, scatter = sampler.data.system, sampler.data.system.vectors[0]
    for free in range(system.n_free - 1, -1, -1):
        value = normal(sampler.run) if system.vectors[1, free] else 0.0
        for other in range(free + 1, system.n_free):
            value -= system.factor[other, free] * scatter[other]
        scatter[free] = value * system.factor[free, free]
        system.saved[free] = (
            share * system.step[free] + math.sqrt(share * (2 - share)) * scatter[free]
        )
    displace(sampler, walker)
    return log_density(system, share)


@short_loops
def shift_all(sampler: Sampler, walker: int) -> float:
    """A move, as in `moves.py`, along the narrow valleys of blends. Short ones follow a bend."""
    system, share = sampler.data.system, uniform(sampler.run) ** 3
    sampler.walkers[walker].n_kept = -1
    if math.isnan(find_gaussian(sampler, walker)):
        return 0.0
    forward = draw_from_gaussian(sampler, walker, share)
    if log_prior(sampler, walker) == -math.inf or math.isnan(find_gaussian(sampler, walker)):
        return 0.0
    for free in range(system.n_free):
        system.saved[free] *= -1
    return math.exp(log_density(system, share) - forward)
