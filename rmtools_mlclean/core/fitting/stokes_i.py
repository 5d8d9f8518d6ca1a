"""The spectral shape that a Stokes I model gives to Q and U."""

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.results import Fit

# No smooth source is steeper than this, but a model that was fitted to noise often is.
_WILD_INDEX = 4.0
_BAND_PARTS = 4


def stokes_i_shape(
    i_model: Floats, usable: Bools, freq_hz: Floats, reference_hz: float
) -> tuple[Floats, Bools]:
    """Return I over its value at the reference frequency, and the pixels where I is no good.

    Arrays are (pixels, channels). Dividing by this shape keeps the amplitudes in flux. The shape
    is 1 where a voxel is not `usable`, and throughout a pixel where I is no good.
    """
    positive = np.isfinite(i_model) & (i_model > 0)
    bad = np.asarray((usable & ~positive).any(axis=1))
    known = usable & ~bad[:, None]
    order = np.argsort(freq_hz, kind="stable")
    at = np.clip(np.searchsorted(freq_hz[order], reference_hz), 1, freq_hz.size - 1)
    below, above = order[at - 1 : at + 1]
    share = (reference_hz - freq_hz[below]) / (freq_hz[above] - freq_hz[below] or 1)
    values = np.where(positive, i_model, np.nan)
    reference = values[:, below] * (1 - share) + values[:, above] * share
    for pixel in np.flatnonzero(np.isnan(reference) & known.any(axis=1)):
        channels = order[positive[pixel, order]]
        reference[pixel] = np.interp(reference_hz, freq_hz[channels], values[pixel, channels])
    return np.where(known, values / reference[:, None], 1.0), bad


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


def fits_better_without(
    with_model: Fit, chosen: Ints, shape: Floats, without: Fit, pol: Complexes, weights: Floats
) -> Bools:
    """Tell where a Stokes I model only harmed the fit, by the BIC on the undivided channels.

    All but `with_model` hold only its `chosen` spectra. The fits' own ΔBIC cannot be compared:
    each rests on its own noise, which a wild model leaves few channels to measure.
    """
    used = np.isfinite(pol) & (weights > 0) & ~(with_model.outliers[chosen] & without.outliers)
    n_values = np.maximum(2 * used.sum(axis=1), 1)

    def bic(counts: Ints, residual: Complexes) -> Floats:
        power = weights * np.abs(np.where(counts[:, None] > 0, residual, pol)) ** 2
        misfit = np.where(used, power, 0).sum(axis=1)
        return np.asarray(n_values * np.log(misfit) + 3 * counts * np.log(n_values))

    with np.errstate(all="ignore"):
        kept = bic(
            with_model.summary["n_components"][chosen], with_model.channel_residual[chosen] * shape
        )
        counts = without.summary["n_components"]
        return np.asarray((counts > 0) & ~(kept <= bic(counts, without.channel_residual)))
