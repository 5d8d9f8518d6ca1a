"""Compare two RMSFs of one list of channels, which may differ in their flags and in λ₀².

Where neither lacks a channel, their densities of weight in λ² have an exactly constant ratio, once
both are measured from one λ₀². So that plateau gives the offset between them, and its height gives
the ratio of their total weights. Every RMSF here is given from zero lag upwards.
"""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.band.edges import weight_density
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.synthesis import Transform

EXACT = 2e-4  # the width of a plateau in the log of the ratio; float32 alone gives a tenth of it
_MAX_LAGS = 512
_LEAST_DENSITY = 0.03  # of the highest
_PLATEAU_SHARE = 0.25  # of the narrower band
_SEARCH_OVERSAMPLING = 4
_ROUNDS = 12


def rebased(spectra: Complexes, phi_radm2: Floats, offsets_m2: Floats) -> Complexes:
    """Return FDFs or RMSFs as they are when their λ₀² is lowered, each by its offset."""
    return np.asarray(spectra * np.exp(-2j * np.outer(offsets_m2, phi_radm2)))


def listed_rmsf(freq_hz: Floats, lam0sq_m2: float, step_radm2: float, size: int) -> Complexes:
    """Return the RMSF of equally weighted channels."""
    transform = Transform(lambda_squared_m2(freq_hz) - lam0sq_m2, 0.0, step_radm2, size)
    return np.asarray(transform(np.full((1, freq_hz.size), 1 / freq_hz.size))[0])


def plateaus(rmsfs: Complexes, other: Complexes) -> tuple[Floats, Floats]:
    """Return the steadiest log ratio of each RMSF's density to the other's, and its width."""
    return _plateaus(_log_density(rmsfs), _log_density(other))


def find_offset_m2(rmsf: Complexes, other: Complexes, step_radm2: float) -> float:
    """Return how far an RMSF's λ₀² lies above the other's, or NaN if they match nowhere."""
    size = min(rmsf.size, _MAX_LAGS)
    rmsf, phi_radm2 = rmsf[:size], step_radm2 * np.arange(size)
    target = _log_density(other)
    if _plateaus(_log_density(rmsf[None]), target)[1][0] < EXACT / 20:
        return 0.0
    fine = _log_density(rmsf, _SEARCH_OVERSAMPLING)
    shifts = np.arange(fine.size) - fine.size // 2
    inside = np.flatnonzero(np.isfinite(target))
    moved = fine[(_SEARCH_OVERSAMPLING * inside - shifts[:, None]) % fine.size]
    least = _least_count(fine[::_SEARCH_OVERSAMPLING], target)
    widths = _narrowest(moved - target[inside], np.full(shifts.size, least))[1]
    offset_m2 = float(shifts[widths.argmin()] * np.pi / step_radm2 / fine.size)
    for _ in range(_ROUNDS):
        trial = rebased(rmsf, phi_radm2, np.array([offset_m2]))
        logs = _log_density(trial)
        (level,), (width,) = _plateaus(logs, target)
        if not np.isfinite(width):
            return np.nan
        used = np.isfinite(logs[0] - target)
        misfit = (logs[0] - target - level)[used]
        slope = weight_density(-2j * phi_radm2 * trial, 1)[0, used] / np.exp(logs[0, used])
        # Cauchy's weights leave out the stretches where only one of the two has channels.
        root = 1 / (1 + (misfit / (3 * width + 1e-7)) ** 2)
        terms = np.column_stack([slope, np.ones(slope.size)]) * root[:, None]
        change_m2 = float(np.linalg.lstsq(terms, misfit * root, rcond=None)[0][0])
        offset_m2 -= change_m2
        if abs(change_m2) * np.abs(slope).max() < 1e-2 * width:
            break
    return offset_m2 if width < EXACT else np.nan


def count_channels(rmsfs: Complexes, listed: Complexes, n_listed: int) -> Floats:
    """Return how many of the listed channels each RMSF holds, or NaN where it does not tell."""
    level, width = plateaus(rmsfs, listed)
    counts = n_listed * np.exp(-level)
    is_whole = np.abs(counts - counts.round()) < EXACT * counts
    return np.where((width < EXACT) & is_whole & (counts < n_listed + 0.5), counts.round(), np.nan)


def _log_density(rmsfs: Complexes, oversampling: int = 1) -> Floats:
    density = weight_density(rmsfs[..., :_MAX_LAGS], oversampling) * oversampling
    dense = density > _LEAST_DENSITY * density.max(axis=-1, keepdims=True)
    return np.log(np.where(dense, density, np.nan))


def _least_count(logs: Floats, other: Floats) -> Floats:
    narrower = np.minimum(np.isfinite(logs).sum(axis=-1), np.isfinite(other).sum())
    return np.asarray(np.maximum(_PLATEAU_SHARE * narrower, 5))


def _plateaus(logs: Floats, other: Floats) -> tuple[Floats, Floats]:
    return _narrowest((logs - other)[:, np.isfinite(other)], _least_count(logs, other))


def _narrowest(values: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return the middle and the width of the narrowest range with so many of each row's values."""
    low = np.sort(np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan))
    ends = np.arange(low.shape[1]) + counts.astype(int)[:, None]
    high = np.take_along_axis(low, np.minimum(ends, low.shape[1] - 1), axis=1)
    widths = np.nan_to_num(high - low, nan=np.inf, posinf=np.inf)
    best = np.arange(len(low)), widths.argmin(axis=1)
    return (low[best] + high[best]) / 2, widths[best]
