"""RM synthesis in double precision, onto evenly spaced depths."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats

_ACCURACY = 1e-10
# For many spectra on a short grid, a product of matrices is quicker than the non-uniform FFT.
_MIN_DIRECT_SPECTRA = 32
_MAX_DIRECT_DEPTHS = 450
_MAX_DIRECT_TERMS = 2**20


class Transform:
    """Computes Σ value exp(−2iφa) over channels, for φ = start, start + step, ..."""

    def __init__(self, offset_m2: Floats, start_radm2: float, step_radm2: float, size: int):
        self.size = size
        middle_radm2 = start_radm2 + size // 2 * step_radm2
        self._shift = np.exp(-2j * middle_radm2 * offset_m2)
        self._angles = (2 * step_radm2 * offset_m2 + np.pi) % (2 * np.pi) - np.pi
        self._is_short = size <= min(_MAX_DIRECT_DEPTHS, _MAX_DIRECT_TERMS // offset_m2.size)

    def __call__(self, values: Complexes | Floats) -> Complexes:
        """Transform (n, channels) values to (n, size)."""
        if len(values) == 0:
            return np.empty((0, self.size), dtype=np.complex128)
        if self._is_short and len(values) >= _MIN_DIRECT_SPECTRA:
            return self._sum_directly(values)
        if len(values) == 1 and values.size * self.size <= _MAX_DIRECT_TERMS:
            return self._sum_one(values[0])
        import finufft

        strengths = np.ascontiguousarray(values * self._shift)
        result = finufft.nufft1d1(
            self._angles, strengths, self.size, eps=_ACCURACY, isign=-1, nthreads=1
        )
        return np.asarray(result).reshape(len(values), self.size)

    def _sum_one(self, values: Complexes | Floats) -> Complexes:
        """Split each wave into a coarse and a fine factor; planning an FFT would take longer."""
        side = math.isqrt(self.size) + 1
        fine = np.vander(np.exp(-1j * self._angles), side, increasing=True)
        coarse = np.vander(np.exp(-1j * side * self._angles), side, increasing=True)
        strengths = values * self._shift * np.exp(1j * (self.size // 2) * self._angles)
        return np.asarray((coarse.T * strengths) @ fine).reshape(1, -1)[:, : self.size]

    @cached_property
    def _waves(self) -> Floats:
        phases = np.outer(np.arange(self.size // 2 + 1), self._angles)
        return np.vstack([np.cos(phases), np.sin(phases)])

    def _sum_directly(self, values: Complexes | Floats) -> Complexes:
        """Depths on either side of the middle share their cosines and sines."""
        strengths = np.multiply(values.T, self._shift[:, None], order="C")
        even, odd = np.split((self._waves @ strengths.view(np.float64)).view(np.complex128), 2)
        odd *= 1j
        middle = self.size // 2
        result = np.empty((len(values), self.size), np.complex128)
        result[:, middle::-1] = (even + odd).T
        result[:, middle:] = (even - odd)[: self.size - middle].T
        return result
