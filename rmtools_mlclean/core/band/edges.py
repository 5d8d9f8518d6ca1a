"""Where an RMSF's channels lie in λ².

The RMSF is the Fourier transform of the weights, R(φ) = Σ w exp(−2iφa) / Σ w with a = λ² − λ₀².
Transforming it back gives the weights' density in a, blurred, and repeating every π / step.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats
from rmtools_mlclean.core.geometry import FWHM_TIMES_SPAN
from rmtools_mlclean.errors import AliasedGridError

KAISER_BETA = 12.0  # sidelobes of 3e-5, below the faintest weights that matter
_BLUR_BINS = 4  # half the width of that window's main lobe
_OVERSAMPLING = 8
_EMPTY_FRACTION = 2e-4
_MAX_LAGS = 1024
_SHORT_LAGS = 32  # with fewer, the blur alone may fill the space outside the band
_MIN_FIRST_LAG = 0.35  # an even band gives this at 1.7 samples per FWHM


class Edges(NamedTuple):
    """The ends of the band in λ², and how far each may be from the truth."""

    low_m2: float
    high_m2: float
    error_m2: float

    @property
    def span_m2(self) -> float:
        return self.high_m2 - self.low_m2


def measure_edges(
    rmsf_lags: Complexes, step_radm2: float, lam0sq_m2: float, stored_fwhm_radm2: float | None
) -> Edges:
    """Return the band of an RMSF that is given from zero lag upwards."""
    lags = rmsf_lags[:_MAX_LAGS]
    period_m2 = np.pi / step_radm2
    density = weight_density(lags)
    empty = density < max(_EMPTY_FRACTION * density.max(), -3 * density.min())
    error = 1 / (2 * lags.size)  # one bin of the transform
    low, high = _occupied_arc(density, empty, centred=lam0sq_m2 > 0) if empty.any() else (0, 0)
    if high - low < 1.25 * _BLUR_BINS * error:
        if not empty.any() and (lags.size > _SHORT_LAGS or abs(lags[1]) < _MIN_FIRST_LAG):
            raise aliased_grid(step_radm2)
        low, high = _arc_from_main_lobe(lags)
        error = 0.25 * (high - low)
    # λ₀² is the mean λ², or else 0, and then RM-Tools' FWHM is about 1 / mean λ².
    expected = 0.0
    if lam0sq_m2 == 0:
        expected = 1 / (stored_fwhm_radm2 * period_m2) if stored_fwhm_radm2 else 0.5
    turns = round(expected - (low + high) / 2)
    if lam0sq_m2 == 0 and (low + high) / 2 + turns < 0:
        turns += 1
    low_m2, high_m2 = (lam0sq_m2 + (end + turns) * period_m2 for end in (low, high))
    return Edges(low_m2, high_m2, error * period_m2)


def weight_density(lags: Complexes, oversampling: int = _OVERSAMPLING) -> Floats:
    """Return the density at evenly spaced a, from 0 to one period, along the last axis."""
    size = lags.shape[-1]
    return np.fft.irfft(lags * _half_window(size), 2 * size * oversampling)


@lru_cache(maxsize=4)
def _half_window(size: int) -> Floats:
    return np.kaiser(2 * size + 1, KAISER_BETA)[size:-1]


def _occupied_arc(density: Floats, empty: Bools, *, centred: bool) -> tuple[float, float]:
    """Return the band's ends in periods, telling the space outside it from gaps within it."""
    size = density.size
    starts = np.flatnonzero(~empty & np.roll(empty, 1)).tolist()
    stops = np.flatnonzero(empty & ~np.roll(empty, 1))
    lengths = [size - int(((start - stops) % size).min()) for start in starts]

    def cost(start: int, length: int) -> float:
        inside = np.roll(density, -start)[:length]
        mean = (start + np.arange(length) @ inside / inside.sum()) / size
        # The right cut leaves a short arc whose mean is at λ₀².
        return float(length / size + (4 * abs(mean - round(mean)) if centred else 0))

    start, length = min(zip(starts, lengths, strict=True), key=lambda arc: cost(*arc))
    inside = np.roll(density, -start)[:length]
    low, high = start + _half_rise(inside), start + length - 1 - _half_rise(inside[::-1])
    return float(low / size), float(high / size)


def _half_rise(density: Floats) -> float:
    """Return where a blurred edge, rising from index 0, reaches half its height."""
    rise = np.maximum.accumulate(density[: round(1.5 * _BLUR_BINS * _OVERSAMPLING)])
    return float(np.interp(rise[-1] / 2, rise, np.arange(rise.size)))


def _arc_from_main_lobe(lags: Complexes) -> tuple[float, float]:
    """Return the ends of an even band with this main lobe, for an RMSF too short to resolve."""
    widths = np.linspace(1, 0, 2001)
    width = max(float(np.interp(abs(lags[1]), np.sinc(widths), widths)), 1e-4)
    centre = -float(np.angle(lags[1])) / (2 * np.pi)
    return centre - width / 2, centre + width / 2


def stored_span_m2(stored_fwhm_radm2: float | None) -> float:
    """Return the span of the channel list if RM-Tools did not fit its FWHM; NaN without one."""
    return FWHM_TIMES_SPAN / stored_fwhm_radm2 if stored_fwhm_radm2 else float("nan")


def aliased_grid(step_radm2: float) -> AliasedGridError:
    return AliasedGridError(
        f"the Faraday step of {step_radm2:.4g} rad/m^2 is too coarse for the RMSF; repeat the "
        "synthesis with at least 2 samples per FWHM (-s), or fit the channels"
    )
