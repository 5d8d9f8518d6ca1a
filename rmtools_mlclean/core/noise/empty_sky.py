"""Pass over the pixels in which CLEAN found nothing, and in which the fit would see only noise.

Most of a survey's sky is like that. Any pixel that is in doubt is left to the engine.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Records, aligned
from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.observation import Axes, FdfData, Observation
from rmtools_mlclean.core.options import FitOptions

PLANES_AT_ONCE = 8
_STRIP_VOXELS = 45_000  # keeps their powers in the processor's cache
_LANES, _WIDEST_STRIP = 8, 256
_measure_empty = EntryPoint("rmtools_mlclean.core.noise.empty_kernels", "measure_empty")


class EmptyPixels(NamedTuple):
    """Dirty FDFs as (planes, pixels) of big-endian words, and each one's σ_F or NaN."""

    real: Records
    imag: Records
    wanted: Bools
    expected: Floats
    dof: Floats  # one value, for a measured noise


class Strip(NamedTuple):
    """Single-precision memory for some pixels side by side."""

    powers: Floats  # (planes, pixels), filled up with infinite planes to whole PLANES_AT_ONCE
    peak: Floats
    mean: Floats
    total: Floats
    kept: Floats
    is_open: Bools


def empty_dof(axes: Axes, options: FitOptions, rmsf_lags: Complexes) -> float:
    """Return how well the fit knows the noise of an empty spectrum; NaN if the RMSF is no use."""
    flat = np.ones((1, axes.grid.size), np.complex128)
    observation = Observation(axes, FdfData(flat, rmsf_lags), clean=flat == 0)
    return float(fit_observation(observation, options).summary["measured_dof"][0])


def measure_empty(
    real: Records, imag: Records, wanted: Bools, expected: Floats, dof: float
) -> Floats:
    """Return the σ_F of each wanted pixel, or NaN if it is blank, too loud or has a peak.

    The dirty FDFs are (planes, at least pixels) of big-endian float32 words. `expected` is the σ_F
    that the fit would be given.
    """
    if real.shape != imag.shape or not real.shape[1] >= wanted.size == expected.size:
        raise ValueError("the planes and the pixels do not match")
    width = min(max(_STRIP_VOXELS // len(real) // _LANES, 1) * _LANES, _WIDEST_STRIP)
    n_planes = len(real) + -len(real) % PLANES_AT_ONCE
    rows = aligned(np.full((n_planes + 4, width), np.inf, np.float32))
    strip = Strip._make((rows[:n_planes], *rows[n_planes:], np.empty(width, bool)))
    measured = np.full(wanted.size, np.nan)
    pixels = EmptyPixels(real, imag, wanted, np.asarray(expected, np.float64), np.array([dof]))
    _measure_empty(pixels, strip, measured)
    return measured


def load_kernel() -> None:
    """Compile it, or load it from the cache."""
    words = np.zeros((1, 1), np.uint32)
    measure_empty(words, words, np.zeros(1, bool), np.ones(1), 1.0)
