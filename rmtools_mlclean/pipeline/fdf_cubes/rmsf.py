"""The RMSF cube, read from zero lag upwards and on even lags."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Complexes
from rmtools_mlclean.core.band.uneven import on_even_lags
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube


@dataclass(frozen=True)
class RmsfReader:
    """`planes` start at zero lag. Past the first `n_even`, their step is `drift` too long."""

    cube: FaradayCube
    planes: range
    n_even: int
    drift: float

    def stored(self, runs: list[range]) -> Complexes:
        """Return (pixels, lags) as the files hold them."""
        return self.cube.spectra(runs, self.planes)

    def spectra(self, runs: list[range]) -> Complexes:
        return self.evened(self.stored(runs))

    def evened(self, stored: Complexes) -> Complexes:
        cells = np.arange(len(self.planes))
        return on_even_lags(stored, cells + self.drift * np.maximum(cells + 1 - self.n_even, 0))
