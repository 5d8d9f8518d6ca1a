"""The cost that the search lowers: χ², and a price for each component and each shape."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.models import count_bits, slab_overlap
from rmtools_mlclean.core.likelihood.noise import use_noise
from rmtools_mlclean.core.likelihood.shapes import INDEX, SLAB_WIDTH
from rmtools_mlclean.core.likelihood.significance import bic_per_parameter, false_alarm_threshold
from rmtools_mlclean.core.likelihood.state import Data
from rmtools_mlclean.core.priors import DEPOLARISATION
from rmtools_mlclean.core.search.state import N_THRESHOLDS, Search
from rmtools_mlclean.core.search.thresholds import (
    LENIENT_PRICE,
    MAX_LOG_GAIN,
    ONE_PEAK_FWHM,
    OVERLAP_PRICE,
    SYSTEMATIC_SHARE,
    TWO_PEAKS_FWHM,
)
from rmtools_mlclean.core.shapes import GAUSSIAN, INTERNAL, POWER_LAW, SLAB, THIN, THIN_PARAMETERS

_SLAB_RARITY, _INTERNAL_RARITY = (
    2 * math.log(DEPOLARISATION[GAUSSIAN] / DEPOLARISATION[kind]) for kind in (SLAB, INTERNAL)
)


@kernel
def set_noise(search: Search, sigma: float, dof: float) -> None:
    """Use this noise, and set the prices that go with it."""
    data = search.data
    use_noise(data.noise, sigma, dof)
    price = component_price(search, dof)
    if data.noise.is_excess or search.progress.is_full:
        price = max(price, (SYSTEMATIC_SHARE * data.signal.peak / data.noise.sigma) ** 2)
    _set_prices(data, price, price, search.prices)
    _set_prices(data, min(price, LENIENT_PRICE), price, search.lenient_prices)


@kernel
def _set_prices(data: Data, component: float, depth: float, prices: Record) -> None:
    prices.variance, prices.fwhm_radm2 = data.noise.sigma**2, data.setup.fwhm_radm2
    prices.component, prices.shape_parameter = component, bic_per_parameter(data.signal)
    prices.second_depth = max(depth - THIN_PARAMETERS * prices.shape_parameter, 0.0)


@kernel
def component_price(search: Search, noise_dof: float) -> float:
    """Return the drop in χ² that pays for a thin component."""
    price = THIN_PARAMETERS * bic_per_parameter(search.data.signal) if search.rules.use_bic else 0.0
    if noise_dof < math.inf:
        # With the noise as a parameter, χ² enters the BIC through its logarithm.
        price = noise_dof * math.expm1(min(price / noise_dof, MAX_LOG_GAIN))
    if search.rules.false_alarm > 0:
        price = max(price, _threshold(search.data, search.rules, search.thresholds, noise_dof))
    return price


@kernel
def _threshold(data: Data, rules: Record, known: Record, noise_dof: float) -> float:
    """Spectra that share an RMSF ask for the same few thresholds again and again."""
    values = known.values
    for slot in range(min(known.count, N_THRESHOLDS)):
        if values[slot, 0] == noise_dof:
            return float(values[slot, 1])
    slot = known.count % N_THRESHOLDS
    values[slot, 0] = noise_dof
    values[slot, 1] = false_alarm_threshold(data.setup, data.band, rules.false_alarm, noise_dof)
    known.count += 1
    return float(values[slot, 1])


@kernel
def _edge_price(prices: Record, model: Record, index: int) -> float:
    """Return what a slab pays beyond the BIC, as far as its edges are resolved.

    Its far edge is a second depth, so it must beat the same false alarms as a second component.
    Slabs side by side can give the same spectrum as slabs that overlap, and are preferred.
    """
    width_fwhm = abs(model.params[index, SLAB_WIDTH]) / prices.fwhm_radm2
    resolved = _share((width_fwhm - ONE_PEAK_FWHM) / (TWO_PEAKS_FWHM - ONE_PEAK_FWHM))
    return float(resolved * (prices.second_depth + OVERLAP_PRICE * slab_overlap(model, index)))


@short_loops
def _rarity(prices: Record, model: Record) -> float:
    """Return −2 ln of how much rarer than Gaussians the priors find its shapes. It settles ties."""
    total = 0.0
    for index in range(model.count):
        kind, alpha = model.kind[index], model.params[index, INDEX]
        total += _SLAB_RARITY * (kind & SLAB > 0) + _INTERNAL_RARITY * (kind & INTERNAL > 0)
        if kind & POWER_LAW:
            total += 3 * math.log(1 + (alpha / prices.index_scale) ** 2 / 2)
    return total


@kernel
def _share(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@short_loops
def total_price(prices: Record, model: Record) -> float:
    total = model.count * prices.component + _rarity(prices, model)
    for index in range(model.count):
        if model.kind[index] != THIN:
            total += count_bits(model.kind[index]) * prices.shape_parameter
        if model.kind[index] & SLAB:
            total += _edge_price(prices, model, index)
    return float(total)


@kernel
def cost(prices: Record, model: Record) -> float:
    """Return χ² plus the prices, relative to the empty model."""
    return float(total_price(prices, model) - model.gain / prices.variance)


@kernel
def lead(prices: Record, model: Record, other: Record) -> float:
    """Return how far the data alone put a model ahead. A tie that priors settle is still one."""
    rarer = _rarity(prices, other) - _rarity(prices, model)
    return cost(prices, other) - cost(prices, model) - rarer


@kernel
def least_gain(prices: Record) -> float:
    """Return the gain that pays for a thin component."""
    return float(prices.component * prices.variance)
