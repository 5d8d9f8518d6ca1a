"""RM synthesis in double precision, onto evenly spaced depths."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats

_ACCURACY = 1e-10


class Transform:
    """Computes Σ value exp(−2iφa) over channels, for φ = start, start + step, ..."""

    def __init__(self, offset_m2: Floats, start_radm2: float, step_radm2: float, size: int):
        self.size = size
        middle_radm2 = start_radm2 + size // 2 * step_radm2
        self._shift = np.exp(-2j * middle_radm2 * offset_m2)
        self._angles = (2 * step_radm2 * offset_m2 + np.pi) % (2 * np.pi) - np.pi

    def __call__(self, values: Complexes | Floats) -> Complexes:
        """Transform (n, channels) values to (n, size)."""
        import finufft

        if len(values) == 0:
            return np.empty((0, self.size), dtype=np.complex128)
        strengths = np.ascontiguousarray(values * self._shift)
        result = finufft.nufft1d1(
            self._angles, strengths, self.size, eps=_ACCURACY, isign=-1, nthreads=1
        )
        return np.asarray(result).reshape(len(values), self.size)
