"""Measure the noise from the residual, and decide which noise to trust.

The RESIDUAL and POWER rows must hold what the model leaves.
"""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Floats, Ints, Record
from rmtools_mlclean.core.likelihood.channels import channel_residual
from rmtools_mlclean.core.likelihood.models import count_parameters
from rmtools_mlclean.core.likelihood.state import POWER, Data

CLIP = 4.0  # cells above this many times the mean power are taken for signal
CLIPPED_MEAN = 1 - CLIP / math.expm1(CLIP)
CLIP_EFFICIENCY = 0.7
CLIP_ROUNDS = 12
_SIGNIFICANT_SIGMA = 3.5
_POOLED_DOF = 400.0  # enough to know the noise to 3.5 %
_MAX_POOL_REACH = 8
_AMPLE_DOF = 60.0
# Above this, the interpolation error in the gain would show in χ².
_SUBTRACTION_SNR = 1e3
_SOURCES_ALLOWED_FOR = 5


@kernel
def count_free(data: Data, model: Record) -> int:
    """Return how many real numbers were fitted."""
    return max(count_parameters(model) - int(data.limits.n_held), 0)


@kernel
def measure_noise(data: Data, model: Record) -> float:
    """Store the residual's σ_F, from its clipped mean power. Return its degrees of freedom."""
    mean = clipped_mean(data.cells[POWER, : data.setup.n_cells])
    dof = 2 * min(data.band.n_independent, data.signal.n_channels)
    left = max(dof - count_free(data, model), 0.1 * dof)
    data.noise.measured = math.sqrt(mean / 2 * dof / left)
    data.noise.measured_dof = max(CLIP_EFFICIENCY * left, 1.0)
    return float(data.noise.measured_dof)


@kernel
def clipped_mean(powers: Floats) -> float:
    """Return the mean power of complex noise, leaving out the values that hold signal."""
    mean = _mean_below(powers, math.inf)
    for _ in range(CLIP_ROUNDS):
        previous, mean = mean, _mean_below(powers, CLIP * mean) / CLIPPED_MEAN
        if has_settled(mean, previous):
            break
    return mean


@kernel
def has_settled(mean: float, previous: float) -> bool:
    return not abs(mean - previous) > 0.02 * mean


@kernel
def _mean_below(powers: Floats, limit: float) -> float:
    total = count = 0.0
    for cell in range(powers.size):
        kept = 1.0 if powers[cell] <= limit else 0.0
        total += kept * powers[cell]
        count += kept
    return total / count


@kernel
def channel_misfit(data: Data, model: Record) -> tuple[float, float]:
    """Return χ² on the channels times σ_F², and its degrees of freedom."""
    dof = max(2.0 * data.signal.n_channels - count_free(data, model), 1.0)
    misfit = data.signal.channel_power - model.gain
    if misfit * _SUBTRACTION_SNR**2 < data.signal.channel_power * dof:
        misfit = channel_residual(data, model)
    return misfit, dof


@kernel
def least_variance(data: Data, model: Record, height: float) -> float:
    """Return the σ_F² that the channels would keep if several peaks of this power were fitted."""
    misfit, dof = channel_misfit(data, model)
    return (misfit - _SOURCES_ALLOWED_FOR * height) / dof


@kernel
def is_excess(variance_ratio: float, dof: float) -> bool:
    """Tell whether a measured variance is significantly high, after Wilson and Hilferty."""
    spread = 2 / (9 * dof)
    return variance_ratio > (1 - spread + _SIGNIFICANT_SIGMA * math.sqrt(spread)) ** 3


@kernel
def choose_noise(
    data: Data, model: Record, expected: float, expected_dof: float
) -> tuple[float, float]:
    """Return the noise to use and its degrees of freedom.

    `expected` is stated (infinite `expected_dof`), pooled from neighbours, or NaN.
    """
    dof = measure_noise(data, model)
    data.noise.is_excess = False
    if expected_dof == math.inf:
        return _check_stated(data, model, max(expected, data.noise.floor), dof)
    if math.isnan(expected) and data.setup.has_channels:
        misfit, expected_dof = channel_misfit(data, model)
        expected = math.sqrt(misfit / expected_dof)
    measured = data.noise.measured
    if math.isnan(expected) or _differ(measured, max(expected, data.noise.floor), dof):
        return measured, dof
    return expected, expected_dof


@kernel
def use_noise(noise: Record, sigma: float, dof: float) -> None:
    noise.sigma, noise.dof = max(sigma, noise.floor), dof


@kernel
def _check_stated(data: Data, model: Record, stated: float, fdf_dof: float) -> tuple[float, float]:
    """Keep a stated noise unless the residual is significantly above it."""
    noise, dof = stated, math.inf
    if is_excess((data.noise.measured / stated) ** 2, fdf_dof):
        noise, dof = data.noise.measured, fdf_dof
    if data.setup.has_channels:
        misfit, channel_dof = channel_misfit(data, model)
        scatter = math.sqrt(misfit / channel_dof)
        # Only the FDF shows noise correlated between channels, but a short one may be all signal.
        preferred = fdf_dof < _AMPLE_DOF
        if scatter > noise:
            # Without a component, χ² would count a source that CLEAN left as noise.
            preferred = model.count > 0
        if preferred and is_excess((scatter / stated) ** 2, channel_dof):
            noise, dof = scatter, channel_dof
    data.noise.is_excess = noise > stated
    return noise, dof


@kernel
def _differ(first: float, second: float, dof: float) -> bool:
    return not abs(2 * math.log(first / second)) < _SIGNIFICANT_SIGMA * math.sqrt(2 / dof)


@kernel
def pool_noise(measured: Floats, groups: Ints, index: int) -> tuple[float, float]:
    """Average a spectrum's noise with like neighbours, if its own Faraday range is short.

    `measured` holds each spectrum's noise and degrees of freedom. The noise is NaN if unpooled.
    """
    own, dof = measured[index, 0], measured[index, 1]
    reach = min(math.ceil((_POOLED_DOF / dof - 1) / 2), _MAX_POOL_REACH)
    total = total_dof = 0.0
    for other in range(max(index - reach, 0), min(index + reach + 1, groups.size)):
        if groups[other] == groups[index] and not _differ(measured[other, 0], own, dof / 2):
            total += measured[other, 1] * measured[other, 0] ** 2
            total_dof += measured[other, 1]
    return math.sqrt(total / total_dof) if total_dof > dof else math.nan, total_dof
