"""The likelihood of a walker, with its amplitudes, the leakage and the noise integrated out.

With its components as columns B, whose RMS amplitudes have parts of prior width τ σ_F,

    A = BᴴB + diag(τ⁻²),   z = Bᴴy,   gain = zᴴA⁻¹z,   ln p(y) = gain / 2σ_F² − ln det A − 2 Σ ln τ

Each walker keeps its columns, so that a move pays only for the component that it changes.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.compiling.quads import QUAD, load, spread, store
from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.likelihood.basis import NO_SLOPES, fill_component, inner
from rmtools_mlclean.core.likelihood.equations import factorise_gram, whiten
from rmtools_mlclean.core.likelihood.models import copy_model
from rmtools_mlclean.core.likelihood.sampling import scaled
from rmtools_mlclean.core.likelihood.state import DATA
from rmtools_mlclean.core.posterior.state import EVERY, Sampler


@kernel
def column_row(sampler: Sampler, walker: int, index: int) -> int:
    return int(sampler.run.walker_row + 2 * (walker * sampler.prior.most_count + index))


@short_loops
def copy_walker(sampler: Sampler, source: int, target: int) -> None:
    one, two, count = sampler.walkers[source], sampler.walkers[target], sampler.models[source].count
    copy_model(sampler.models[source], sampler.models[target])
    two.n_kept = one.n_kept
    for index in range(count):
        two.tau[index], two.power[index] = one.tau[index], one.power[index]
        two.projection[index] = one.projection[index]
        for other in range(index):
            two.matrix[index, other] = one.matrix[index, other]
    rows = column_row(sampler, source, 0), column_row(sampler, target, 0)
    _copy_rows(sampler.data.channels, rows[0], rows[1], 2 * count)


@kernel
def _copy_rows(channels: Floats, source: int, target: int, count: int) -> None:
    for row in range(count):
        values, out = channels[source + row], channels[target + row]
        for at in range(0, out.size, QUAD):
            store(out, at, load(values, at))


@kernel
def discount_leakage(sampler: Sampler, row: int) -> None:
    """Shrink the parts of a column that leakage could imitate; see `leakage.py`."""
    channels = sampler.data.channels
    real, imag = channels[row], channels[row + 1]
    for term in range(sampler.leakage_shares.size):
        term_row = sampler.run.leakage_row + 2 * term
        part = scaled(inner(channels, term_row, row, real.size), sampler.leakage_shares[term])
        along, across = spread(part.real), spread(part.imag)
        for at in range(0, real.size, QUAD):
            one, two = load(channels[term_row], at), load(channels[term_row + 1], at)
            store(real, at, load(real, at) - (along * one - across * two))
            store(imag, at, load(imag, at) - (along * two + across * one))


@short_loops
def _fill_column(sampler: Sampler, walker: int, index: int) -> None:
    channels, model, own = sampler.data.channels, sampler.models[walker], sampler.walkers[walker]
    row, size = column_row(sampler, walker, index), channels.shape[1]
    fill_component(sampler.data, channels, model, index, 0.0, (row, NO_SLOPES, NO_SLOPES))
    own.power[index] = inner(channels, row, row, size).real
    model.scale[index] = math.sqrt(own.power[index])
    if sampler.leakage_shares.size:
        discount_leakage(sampler, row)
        own.power[index] = inner(channels, row, row, size).real
    own.projection[index] = inner(channels, row, DATA, size)
    for other in range(model.count):
        first, second = max(index, other), min(index, other)
        if first != second:
            rows = column_row(sampler, walker, first), column_row(sampler, walker, second)
            own.matrix[first, second] = inner(channels, rows[0], rows[1], size)


@short_loops
def weigh(sampler: Sampler, walker: int) -> bool:
    """Bring a walker's gain and Occam factor up to date with what has changed in it.

    Its `amp` is left holding z, whitened by the factor of A in the system. False if A has none.
    """
    model, own, lower = sampler.models[walker], sampler.walkers[walker], sampler.data.system.lower
    for index in range(model.count):
        if own.changed in (index, EVERY):
            _fill_column(sampler, walker, index)
        own.matrix[index, index] = own.power[index] + (model.scale[index] / own.tau[index]) ** 2
        model.amp[index] = own.projection[index]
    if not factorise_gram(own.matrix, lower, model.count):
        return False
    model.gain, shrinkage = whiten(lower, model.count, model.amp), 1.0
    for index in range(model.count):
        shrinkage *= lower[index, index].real * model.scale[index] / own.tau[index]
    own.log_occam = 2 * math.log(shrinkage)
    return True


@kernel
def misfit(sampler: Sampler, walker: int) -> float:
    """Return how far a walker's χ² is above that of the search's model."""
    lost_gain = sampler.run.first_gain - sampler.models[walker].gain
    return float(lost_gain / sampler.data.noise.sigma**2)


@kernel
def log_posterior(sampler: Sampler, walker: int) -> float:
    """A noise that is only measured turns −χ²/2 into Student's law."""
    own, dof, above = sampler.walkers[walker], sampler.run.noise_dof, misfit(sampler, walker)
    log_fit = -above / 2 if above <= 0 else -dof / 2 * math.log(1 + above / dof)
    return float(own.log_prior + own.log_occam + log_fit)
