"""The noise of each channel, from the residuals of a sample of pixels.

A voxel's variance is taken as its pixel's level times its channel's, so the noise may change
across the field. Q and U give two independent estimates, and their disagreement shows how many
independent pixels there really are, however finely the beam is sampled.
"""

from __future__ import annotations

import warnings

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats

ENOUGH_SAMPLES = 100  # weights from this many independent voxels add 1 % to a variance
OUTLIER_CHANCE = 1e-4
_CLIP = 16.0  # in variances: 4 sigma
_MEDIAN_OF_SQUARE = 0.4549  # of a unit normal


def channel_variances(residual: Complexes, freq_hz: Floats) -> Floats:
    """Return each channel's variance in Q or U, for the median pixel; NaN if nothing shows it.

    `residual` is (pixels, channels), and NaN where flagged.
    """
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # blank channels and pixels give NaN
        power = np.abs(residual) ** 2
        level = row_medians(power / row_medians(power.T))
        even = residual * np.sqrt(np.nanmedian(level) / level)[:, None]
        in_q, in_u = _clipped_variance(even.real), _clipped_variance(even.imag)
    variance = (in_q + in_u) / 2
    seen = np.flatnonzero(variance > 0)
    result = np.full(freq_hz.size, np.nan)
    if seen.size:
        seen = seen[np.argsort(freq_hz[seen], kind="stable")]
        counts = np.isfinite(even[:, seen]).sum(axis=0)
        samples = np.maximum(1, counts * _independent_share(in_q[seen], in_u[seen], counts))
        result[seen] = _steadied(variance[seen], samples)
    return result


def row_medians(values: Floats) -> Floats:
    """Return each row's median, leaving out NaN. np.nanmedian would loop over them in Python."""
    ordered, rows = np.sort(values), np.arange(len(values))
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    return np.asarray((ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2)


def _clipped_variance(values: Floats) -> Floats:
    """A mean square that a few pixels with badly fitted sources cannot raise."""
    squares = values**2
    typical = row_medians(squares.T) / _MEDIAN_OF_SQUARE
    return np.asarray(np.nanmean(np.minimum(squares, _CLIP * typical), axis=0))


def _independent_share(in_q: Floats, in_u: Floats, counts: Floats) -> float:
    # With n samples each, (q - u) / (q + u) has a variance of 1 / (n + 1).
    contrast = (in_q - in_u) / (in_q + in_u)
    samples = 1 / max(float(np.var(contrast)), 1e-12) - 1
    return min(1.0, samples * float(np.mean(1 / counts)))


def _steadied(variance: Floats, samples: Floats) -> Floats:
    """Where samples are few, use the neighbours' value unless the channel clearly differs."""
    few = samples < ENOUGH_SAMPLES
    if not few.any():
        return variance
    from scipy.ndimage import median_filter
    from scipy.special import gammaincinv

    def quantile(chance: float) -> Floats:
        return np.asarray(gammaincinv(samples, chance) / samples)

    reach = min(int(np.ceil(ENOUGH_SAMPLES / np.median(samples))), variance.size // 2)
    pooled = median_filter(variance / quantile(0.5), size=2 * reach + 1, mode="reflect")
    noisy = variance > pooled * quantile(1 - OUTLIER_CHANCE)
    # Too much weight costs more than too little, so a quiet channel gets only what is certain.
    steady = np.minimum(pooled, variance / quantile(OUTLIER_CHANCE))
    return np.where(few & ~noisy, steady, variance)
