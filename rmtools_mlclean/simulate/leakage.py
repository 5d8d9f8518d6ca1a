"""Leakage of Stokes I into Q + iU, as a power law whose phase turns across the band."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats

LEVELS = (0.003, 0.015)  # at the centre of the field, and in its corners


def leakage_levels(east: Floats, north: Floats) -> Floats:
    """Return its RMS over the band, at places that are −1 to 1 across the field."""
    return np.asarray(LEVELS[0] + np.ptp(LEVELS) * (east**2 + north**2) / 2)


def draw_leakage(
    freq_hz: Floats, east: Floats, north: Floats, rng: np.random.Generator
) -> Complexes:
    """Return it as (sources, channels). Its angle goes round the field, as a dish's does."""
    index = rng.uniform(0.5, 2.5, (east.size, 1))
    across = (freq_hz - freq_hz.mean()) / np.ptp(freq_hz)
    phase = 2 * np.arctan2(east, north)[:, None] + rng.normal(0, 0.3, index.shape)
    phase = phase + rng.uniform(-1.5, 1.5, index.shape) * across
    size = (freq_hz / freq_hz.mean()) ** index
    size /= np.sqrt(np.mean(size**2, axis=1, keepdims=True))
    return np.asarray(leakage_levels(east, north)[:, None] * size * np.exp(1j * phase))
