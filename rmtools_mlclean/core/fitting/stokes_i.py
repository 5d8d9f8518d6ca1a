"""The spectral shape that Stokes I gives to Q and U, and when to do without it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.observation import ChannelData, Observation
from rmtools_mlclean.core.results import Fit, Wanted, add_flag, parameter_counts, part_of, with_part

# No smooth source is steeper than this, but a model that was fitted to noise often is.
_WILD_INDEX = 4.0
_BAND_PARTS = 4


def fit_with_or_without(
    observation: Observation, fit_divided: Callable[[Observation, Wanted], Fit], wanted: Wanted
) -> Fit:
    """Fit with Stokes I, but without a model of it that is not positive, or is wild and harms.

    Those spectra are flagged `BAD_STOKES_I`. The channels must have been flagged already.
    """
    data = observation.channels
    if data.stokes_i is None:
        return fit_divided(observation, wanted)
    usable = (data.weights > 0) & (data.pol != 0)
    is_positive = (data.stokes_i > 0) & (data.stokes_i < np.inf)
    is_bad = (usable & ~is_positive).any(axis=1) & data.stokes_i_is_model
    shape = np.where(usable & ~is_bad[:, None], data.stokes_i, 1.0)
    fit = fit_divided(divided(observation, shape, is_bad), wanted)
    is_fitted = fit.summary["n_channels"] > 0
    doubts = is_wild(shape, usable, observation.axes.channels_hz) & data.stokes_i_is_model
    # CLEAN worked on the divided channels too, so it is no guide without them.
    doubts |= is_bad & (observation.clean is not None)
    if (chosen := np.flatnonzero(doubts & is_fitted)).size:
        plain = replace(divided(observation.of(chosen), np.ones(1), True), clean=None)
        without = fit_divided(plain, wanted._replace(reuse=None))
        is_bad[chosen] |= _fits_better_without(fit, chosen, shape[chosen], without, plain.channels)
        better = np.flatnonzero(is_bad[chosen])
        fit = with_part(fit, chosen[better], part_of(without, better))
    add_flag(fit, is_bad & is_fitted, Flag.BAD_STOKES_I)
    return fit


def divided(observation: Observation, shape: Floats, is_bad: Bools | bool = False) -> Observation:
    """This has the likelihood of a model times the shape, so no noise of Stokes I is added."""
    pol, weights = observation.channels[:2]
    data = ChannelData(pol * (1 / shape), weights * shape**2)
    flux = np.where(is_bad, np.nan, observation.stokes_i_flux)
    return replace(observation, data=data, stokes_i_flux=flux)


def shape_as_fitted(stokes_i: Floats | None, flags: Ints) -> Floats:
    """Return what the components of (spectra, channels) with these flags were multiplied by."""
    if stokes_i is None:
        return np.ones((1, 1))
    is_used = np.isfinite(stokes_i) & (stokes_i != 0) & (flags & Flag.BAD_STOKES_I == 0)[:, None]
    return np.where(is_used, stokes_i, 1.0)


def stokes_i_shape(i_model: Floats, freq_hz: Floats, reference_hz: float) -> Floats:
    """Return (pixels, channels) of I over its value at the reference; NaN where not positive.

    Dividing by this shape keeps the amplitudes in flux.
    """
    return np.asarray(_where_positive(i_model) / flux_at(i_model, freq_hz, reference_hz)[:, None])


def _where_positive(i_model: Floats) -> Floats:
    return np.where(np.isfinite(i_model) & (i_model > 0), i_model, np.nan)


def flux_at(i_model: Floats, freq_hz: Floats, reference_hz: float) -> Floats:
    """Interpolate each pixel's Stokes I between its nearest channels that are positive."""
    values = _where_positive(i_model)
    positive = values > 0
    order = np.argsort(freq_hz, kind="stable")
    at = np.clip(np.searchsorted(freq_hz[order], reference_hz), 1, freq_hz.size - 1)
    below, above = order[at - 1 : at + 1]
    share = (reference_hz - freq_hz[below]) / (freq_hz[above] - freq_hz[below] or 1)
    reference = values[:, below] * (1 - share) + values[:, above] * share
    for pixel in np.flatnonzero(np.isnan(reference) & positive.any(axis=1)):
        channels = order[positive[pixel, order]]
        reference[pixel] = np.interp(reference_hz, freq_hz[channels], values[pixel, channels])
    return np.asarray(reference)


def is_wild(shape: Floats, usable: Bools, freq_hz: Floats) -> Bools:
    """Tell which of (pixels, channels) have a shape that only a burst, or noise, would give."""
    order = np.argsort(freq_hz, kind="stable")
    parts = np.array_split(order, min(_BAND_PARTS, order.size))
    with np.errstate(all="ignore"):
        logs = np.where(usable, np.log(np.abs(shape)), 0), np.where(usable, np.log(freq_hz), 0)
        level, place = (
            np.array([each[:, part].sum(axis=1) / usable[:, part].sum(axis=1) for part in parts])
            for each in logs
        )
        index = (level[:, None] - level) / (place[:, None] - place)
    return np.asarray((np.abs(index) > _WILD_INDEX).any(axis=(0, 1)))


def _fits_better_without(
    with_model: Fit, chosen: Ints, shape: Floats, without: Fit, data: ChannelData
) -> Bools:
    """Tell where a Stokes I model only harmed the fit, by the BIC on the undivided channels.

    All but `with_model` hold only its `chosen` spectra. The fits' own ΔBIC cannot be compared:
    each rests on its own noise, which a wild model leaves few channels to measure.
    """
    pol, weights = data[:2]
    used = (weights > 0) & ~(with_model.outliers[chosen] & without.outliers)
    n_values = np.maximum(2 * used.sum(axis=1), 1)

    def bic(counts: Floats, residual: Complexes) -> Floats:
        power = weights * np.abs(np.where(counts[:, None] > 0, residual, pol)) ** 2
        misfit = np.where(used, power, 0).sum(axis=1)
        return np.asarray(n_values * np.log(misfit) + counts * np.log(n_values))

    with np.errstate(all="ignore"):
        kept = bic(
            parameter_counts(with_model)[chosen], with_model.channel_residual[chosen] * shape
        )
        counts = parameter_counts(without)
        return np.asarray((counts > 0) & ~(kept <= bic(counts, without.channel_residual)))
