"""Design the band-limited interpolator that reads the FDF and the RMSF between grid points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, aligned
from rmtools_mlclean.core.likelihood.state import PHASES

ORDERS = 4
MAX_TAPS = 256
_ACCURACY = 3e-9
# Extrapolation amplifies rounding, so it assumes that samples are only this good.
_SAMPLE_ACCURACY = 1e-6

MAX_RADIANS_PER_CELL = 4 * float(np.arctan(_ACCURACY ** (1 / MAX_TAPS)))


@dataclass(frozen=True)
class Interpolator:
    """Weights for a signal whose frequencies lie within ± some radians per cell."""

    taps: Floats  # (PHASES, ORDERS, taps): the value and three derivatives, per cell
    extrapolator: Floats  # (2, pad, samples): cells below and above a row, from those at that end
    edge_error: Floats  # (pad,): relative error of interpolation, by cells from an end

    @property
    def pad(self) -> int:
        """The cells that the taps reach beyond each end of a grid."""
        return int(self.taps.shape[2] // 2)


@lru_cache(maxsize=32)
def design_interpolator(radians_per_cell: float, n_cells: int) -> Interpolator:
    """Fit the weights to every tone in the band, by least squares."""
    # The error of the best n-tap interpolator falls as tan(ω/4)ⁿ.
    needed = np.log(_ACCURACY) / np.log(np.tan(radians_per_cell / 4))
    pad = max(4, 2 * int(np.ceil(needed / 4)))
    count = 4 * pad + 16
    tones = radians_per_cell * np.cos(np.pi * (np.arange(count) + 0.5) / (2 * count))
    taps = _design_taps(tones, pad)
    inside = -np.arange(min(n_cells, 4 * pad), dtype=np.float64)
    beyond = 1.0 + np.arange(pad)
    extrapolator = _fit(tones, inside, np.exp(1j * np.outer(tones, beyond)), _SAMPLE_ACCURACY)
    both_ways = aligned(np.stack([extrapolator, extrapolator[:, ::-1]]))
    return Interpolator(taps, both_ways, _edge_error(tones, inside, pad))


def _design_taps(tones: Floats, pad: int) -> Floats:
    offsets = np.linspace(0, 1, PHASES + 1)
    slopes = (1j * tones[:, None]) ** np.arange(ORDERS)
    wanted = np.exp(1j * np.outer(tones, offsets))[:, :, None] * slopes[:, None, :]
    cells = np.arange(1.0 - pad, pad + 1)
    taps = _fit(tones, cells, wanted.reshape(tones.size, -1), 1e-11).reshape(-1, ORDERS, 2 * pad)
    # Pass exactly through the samples, or the likelihood would jump from cell to cell.
    left, right = (cells == 0) - taps[0, 0], (cells == 1) - taps[-1, 0]
    taps[:, 0] += np.outer(1 - offsets, left) + np.outer(offsets, right)
    taps[:, 1] += right - left
    return aligned(taps[:PHASES])


def _edge_error(tones: Floats, inside: Floats, pad: int) -> Floats:
    wanted = np.exp(-1j * np.outer(tones, 0.5 + np.arange(pad)))
    weights = _fit(tones, inside, wanted, _SAMPLE_ACCURACY)
    misses = np.exp(1j * np.outer(tones, inside)) @ weights.T - wanted
    variance = np.mean(np.abs(misses) ** 2, axis=0)
    return np.asarray(np.sqrt(variance + _SAMPLE_ACCURACY**2 * np.sum(weights**2, axis=1)))


def _fit(tones: Floats, cells: Floats, wanted: Complexes, ridge: float) -> Floats:
    """Return real weights on `cells` for each column of `wanted`, the response to each tone."""
    samples = np.exp(1j * np.outer(tones, cells))
    left, singular, right = np.linalg.svd(
        np.vstack([samples.real, samples.imag]), full_matrices=False
    )
    gain = singular / (singular**2 + tones.size * ridge**2)
    projected = left.T @ np.vstack([wanted.real, wanted.imag])
    return np.ascontiguousarray((right.T @ (gain[:, None] * projected)).T)
