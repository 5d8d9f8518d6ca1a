"""Leap to another description of a feature, as from a slab to the two points at its edges.

One or two components give way to one or two new ones. Those are guessed, climb to their best fit,
and are drawn from the Gaussian there. The way back is tried in the same way, which gives Hastings'
ratio (Tjelmeland and Hegstad 2001).
"""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.models import copy_component, seen_power
from rmtools_mlclean.core.likelihood.shapes import INDEX, SLAB_WIDTH
from rmtools_mlclean.core.posterior.chance import normal, one_of, uniform
from rmtools_mlclean.core.posterior.densities import bring_inside, draw_kind, log_prior
from rmtools_mlclean.core.posterior.evidence import copy_walker, misfit, weigh
from rmtools_mlclean.core.posterior.gaussians import (
    displace,
    draw_from_gaussian,
    find_gaussian,
    log_density,
    widest,
)
from rmtools_mlclean.core.posterior.moves import from_variance
from rmtools_mlclean.core.posterior.state import BEFORE_LEAP, WAY_BACK, Sampler
from rmtools_mlclean.core.shapes import N_SHAPES, SLAB

_MOST_STEPS, _SETTLED_CHI_SQ = 8, 2.0
_HOPELESS_CHI_SQ = 20.0  # behind the walker, even after twice what the next step promises
_FURTHEST_FWHM = 6.5  # a little over the widest slab
_TAU_SCATTER = 0.6  # of its logarithm, about that of the fitted amplitude
# While the chain settles, a leap needs no way back. It must then gain this factor.
_ONE_WAY_RATIO = 0.1


@short_loops
def _set_aside(sampler: Sampler, walker: int, count: int) -> None:
    """Put so many components last, chosen at random, in order of depth."""
    model, own = sampler.models[walker], sampler.walkers[walker]
    own.n_kept = model.count - count
    for last in range(model.count - 1, own.n_kept - 1, -1):
        _exchange(sampler, walker, one_of(sampler.run, last + 1), last)
    if model.phi[own.n_kept] > model.phi[model.count - 1]:
        _exchange(sampler, walker, own.n_kept, model.count - 1)


@kernel
def _exchange(sampler: Sampler, walker: int, first: int, second: int) -> None:
    model, tau = sampler.models[walker], sampler.walkers[walker].tau
    copy_component(model, first, model, model.count)
    copy_component(model, second, model, first)
    copy_component(model, model.count, model, second)
    tau[first], tau[second] = tau[second], tau[first]


@short_loops
def _extent(sampler: Sampler, walker: int) -> tuple[float, float, float]:
    """Return about where the last components begin and end, and where their flux is."""
    model, own, setup = sampler.models[walker], sampler.walkers[walker], sampler.data.setup
    first, last = own.n_kept, model.count - 1
    if first < last:
        share = own.tau[last] / (own.tau[first] + own.tau[last])
        return (
            model.phi[first],
            model.phi[last],
            model.phi[first] + share * (model.phi[last] - model.phi[first]),
        )
    half_radm2 = abs(model.params[first, SLAB_WIDTH]) / 2
    if half_radm2 < setup.fwhm_radm2 / 4:
        half_radm2 = (0.05 + 0.45 * uniform(sampler.run)) * setup.fwhm_radm2
    return model.phi[first] - half_radm2, model.phi[first] + half_radm2, model.phi[first]


@short_loops
def _guess(sampler: Sampler, old: int, new: int) -> None:
    """Give a walker's last components values from those of another. They keep their kinds."""
    model, own, setup, run = (
        sampler.models[new],
        sampler.walkers[new],
        sampler.data.setup,
        sampler.run,
    )
    low_radm2, high_radm2, middle_radm2 = _extent(sampler, old)
    for index in range(own.n_kept):
        model.phi[index] = sampler.models[old].phi[index]
    for index in range(own.n_kept, model.count):
        own.tau[index] = sampler.prior.most_tau
        variance = (uniform(run) * 0.6 / setup.centre_m2) ** 2
        for place in range(N_SHAPES):
            is_width = model.kind[index] >> place & 1 and place != INDEX
            model.params[index, place] = from_variance(setup, place, variance) if is_width else 0.0
        if own.n_kept + 2 == model.count:
            model.phi[index] = low_radm2 if index == own.n_kept else high_radm2
        elif model.kind[index] & SLAB and uniform(run) < 0.7:
            model.phi[index] = (low_radm2 + high_radm2) / 2
            model.params[index, SLAB_WIDTH] = high_radm2 - low_radm2
        else:
            model.phi[index] = middle_radm2
        bring_inside(sampler, model, index)


@short_loops
def _climb(sampler: Sampler, walker: int, misfit_to_beat: float) -> bool:
    """End with the Gaussian near the best fit in the system. Return False if that is hopeless."""
    model, system = sampler.models[walker], sampler.data.system
    for number in range(_MOST_STEPS):
        promise = find_gaussian(sampler, walker)
        behind = misfit(sampler, walker) - misfit_to_beat
        if not behind - (2 + 4 * (number < 2)) * promise < _HOPELESS_CHI_SQ:
            return False
        if promise < _SETTLED_CHI_SQ or number == _MOST_STEPS - 1:
            break
        longest = 1.0
        for free in range(system.n_free):
            longest = max(longest, abs(system.step[free]) / (1.5 * widest(sampler, walker, free)))
        for free in range(system.n_free):
            system.saved[free] = system.step[free] / longest
        displace(sampler, walker)
        for index in range(sampler.walkers[walker].n_kept, model.count):
            bring_inside(sampler, model, index)
    return True


@kernel
def _likely_log_tau(sampler: Sampler, model: Record, index: int) -> float:
    snr = math.sqrt(seen_power(model, index)) / sampler.data.noise.sigma
    return math.log(max(0.8 * snr, 1.5 * sampler.prior.least_tau))


@short_loops
def _log_density_of_rest(sampler: Sampler, fitted: int, walker: int) -> float:
    """Return that of the kinds and of each ln τ of a walker's last components, given their fit."""
    model, own = sampler.models[walker], sampler.walkers[walker]
    total = -math.log(model.count - own.n_kept)  # a pair is chosen in either order
    for index in range(own.n_kept, model.count):
        miss = math.log(own.tau[index]) - _likely_log_tau(sampler, sampler.models[fitted], index)
        total += math.log(sampler.prior.kind_chances[model.kind[index]] / _TAU_SCATTER)
        total -= ((miss / _TAU_SCATTER) ** 2 + math.log(2 * math.pi)) / 2
    return total


@kernel
def _is_one_feature(sampler: Sampler, walker: int) -> bool:
    model = sampler.models[walker]
    gap_radm2 = model.phi[model.count - 1] - model.phi[sampler.walkers[walker].n_kept]
    return bool(0 <= gap_radm2 < _FURTHEST_FWHM * sampler.data.setup.fwhm_radm2)


@short_loops
def _leap_there(sampler: Sampler, old: int, new: int, count: int) -> float:
    """Draw so many new components. Return the logarithm of their density, or NaN if they fail."""
    model, own = sampler.models[new], sampler.walkers[new]
    model.count = own.n_kept + count
    for index in range(own.n_kept, model.count):
        model.kind[index] = draw_kind(sampler)
    _guess(sampler, old, new)
    if not _climb(sampler, new, misfit(sampler, old)):
        return math.nan
    for index in range(own.n_kept, model.count):
        log_tau = _likely_log_tau(sampler, model, index) + _TAU_SCATTER * normal(sampler.run)
        own.tau[index] = math.exp(log_tau)
    return draw_from_gaussian(sampler, new, 1.0) + _log_density_of_rest(sampler, new, new)


@short_loops
def _leap_back(sampler: Sampler, old: int, new: int) -> float:
    """Return the logarithm of the density with which the new walker would leap to the old."""
    back, system = WAY_BACK, sampler.data.system
    copy_walker(sampler, old, back)
    if not sampler.run.is_settling:
        _guess(sampler, new, back)
    if not _climb(sampler, back, misfit(sampler, new) + _HOPELESS_CHI_SQ):
        return -math.inf
    was, guessed = sampler.models[old], sampler.models[back]
    for free in range(system.n_free):
        index, place = system.owner[free], system.place[free]
        if free < was.count:
            system.saved[free] = was.phi[free] - guessed.phi[free]
        else:
            system.saved[free] = was.params[index, place] - guessed.params[index, place]
    return log_density(system, 1.0) + _log_density_of_rest(sampler, back, old)


@kernel
def leap(sampler: Sampler, walker: int) -> float:
    """A move, as in `moves.py`."""
    old, count = BEFORE_LEAP, sampler.models[walker].count
    n_old, n_new = 1 + one_of(sampler.run, 2), 1 + one_of(sampler.run, 2)
    if n_old > count or count - n_old + n_new > sampler.prior.most_count:
        return 0.0
    _set_aside(sampler, walker, n_old)
    if not _is_one_feature(sampler, walker):
        return 0.0
    copy_walker(sampler, walker, old)
    forward = _leap_there(sampler, old, walker, n_new)
    if math.isnan(forward) or log_prior(sampler, walker) == -math.inf:
        return 0.0
    if not (_is_one_feature(sampler, walker) and weigh(sampler, walker)):
        return 0.0
    if (
        misfit(sampler, walker) - misfit(sampler, old) > _HOPELESS_CHI_SQ
        and not sampler.run.is_settling
    ):
        return 0.0
    ratio = math.exp(min(_leap_back(sampler, old, walker) - forward, 700.0))
    return ratio * _ONE_WAY_RATIO if sampler.run.is_settling else ratio
