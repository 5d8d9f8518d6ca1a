"""The noise of spectra with no component, measured for many pixels side by side in their planes.

These are the sums and tests of `likelihood/noise.py` and `search/verdict.py`, on an empty model.
"""

import math

import numpy as np

from rmtools_mlclean.compiling.big_endian import from_word
from rmtools_mlclean.compiling.jit import entry, kernel
from rmtools_mlclean.core.arrays import Bools, Floats, Records
from rmtools_mlclean.core.likelihood.noise import (
    CLIP,
    CLIP_ROUNDS,
    CLIPPED_MEAN,
    has_settled,
    is_excess,
)
from rmtools_mlclean.core.noise.empty_sky import PLANES_AT_ONCE, EmptyPixels, Strip
from rmtools_mlclean.core.search.thresholds import UNCLEANED_SNR

_LEAST_POWER, _MOST_POWER = 1e-30, 1e30  # that single precision can sum


@kernel
def _fill_powers(real: Records, imag: Records, first: int, count: int, strip: Strip) -> None:
    """Fill the powers, and each pixel's highest and their plain mean."""
    n_planes = real.shape[0]
    for pixel in range(count):
        strip.peak[pixel] = strip.total[pixel] = 0.0
    for plane in range(n_planes):
        real_row, imag_row, powers = real[plane, first:], imag[plane, first:], strip.powers[plane]
        for pixel in range(count):
            q, u = from_word(real_row[pixel]), from_word(imag_row[pixel])
            power = powers[pixel] = q * q + u * u
            strip.total[pixel] += power
            strip.peak[pixel] = max(strip.peak[pixel], power)
    for pixel in range(count):
        strip.mean[pixel] = strip.total[pixel] / n_planes


@kernel
def _clip_once(count: int, strip: Strip) -> int:
    """Improve each mean that is still open, and return how many stay so."""
    zero, one = np.float32(0), np.float32(1)
    for pixel in range(count):
        strip.total[pixel] = strip.kept[pixel] = 0.0
    for first in range(0, strip.powers.shape[0], PLANES_AT_ONCE):
        for pixel in range(count):
            limit, total, kept = np.float32(CLIP) * strip.mean[pixel], zero, zero
            for plane in range(PLANES_AT_ONCE):
                power = strip.powers[first + plane, pixel]
                total += power if power <= limit else zero
                kept += one if power <= limit else zero
            strip.total[pixel] += total
            strip.kept[pixel] += kept
    n_open = 0
    for pixel in range(count):
        if strip.is_open[pixel]:
            mean = strip.total[pixel] / strip.kept[pixel] / CLIPPED_MEAN
            strip.is_open[pixel] = not has_settled(mean, float(strip.mean[pixel]))
            strip.mean[pixel] = mean
            n_open += strip.is_open[pixel]
    return n_open


@kernel
def _open_strip(wanted: Bools, strip: Strip) -> int:
    n_open = 0
    for pixel in range(wanted.size):
        strip.is_open[pixel] = wanted[pixel]
        n_open += wanted[pixel]
    return n_open


@kernel
def _plain_noise(mean: float, peak: float, expected: float, dof: float) -> float:
    """Return the measured σ_F, or NaN where the fit would raise a flag."""
    variance = mean / 2 if math.isnan(expected) else expected**2
    is_plain = peak <= UNCLEANED_SNR**2 * variance and not is_excess(mean / 2 / variance, dof)
    return math.sqrt(mean / 2) if is_plain and _LEAST_POWER < mean < _MOST_POWER else math.nan


@entry
def measure_empty(pixels: EmptyPixels, strip: Strip, measured: Floats) -> int:
    """Fill `measured`, which starts as NaN, for the wanted pixels that hold only noise."""
    for first in range(0, measured.size, strip.mean.size):
        wanted = pixels.wanted[first : first + strip.mean.size]
        if _open_strip(wanted, strip) == 0:
            continue
        _fill_powers(pixels.real, pixels.imag, first, wanted.size, strip)
        for _ in range(CLIP_ROUNDS):
            if _clip_once(wanted.size, strip) == 0:
                break
        for pixel in range(wanted.size):
            if wanted[pixel]:
                mean, peak = float(strip.mean[pixel]), float(strip.peak[pixel])
                expected = pixels.expected[first + pixel]
                measured[first + pixel] = _plain_noise(mean, peak, expected, pixels.dof[0])
    return 0
