"""Which pixels of a Faraday cube need no fit: the masked ones, and those of plain noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats
from rmtools_mlclean.core.fitting.overstated import OVERSTATED_RATIO
from rmtools_mlclean.core.fitting.unlike import is_quiet
from rmtools_mlclean.core.noise import empty_sky, pooled
from rmtools_mlclean.formats.images.buffers import as_words
from rmtools_mlclean.pipeline.fdf_cubes.pixels import Givens, StoredPixels
from rmtools_mlclean.pipeline.tiling.results import TileResults


@dataclass(frozen=True)
class EmptySky:
    """It serves float32 planes that are fitted as they are stored.

    Attributes:
        dof: How well the fit knows the noise of an empty pixel with the usual RMSF, or NaN.
        pooled_dof: What the map of the noise takes that to be.
    """

    dof: float
    pooled_dof: float

    def own_noise(self, stored: StoredPixels, wanted: Bools, expected: Floats) -> Floats:
        """Return the noise of the wanted pixels that surely hold nothing else, or NaN."""
        wanted = wanted & stored.has_usual_rmsf & ~stored.is_cleaned
        if not (wanted.any() and self.dof > 0):
            return np.full(wanted.size, np.nan)
        real, imag = map(as_words, stored.dirty)
        return empty_sky.measure_empty(real, imag, wanted, expected, self.dof)

    def pass_over(self, stored: StoredPixels, givens: Givens, results: TileResults) -> Bools:
        """Give those pixels the results that a fit would, and return which are left."""
        is_masked, is_unknown = givens.skip != 0, np.isnan(givens.noise)
        is_free = np.ones(is_masked.size, bool)
        if is_unknown.any() and not self.dof >= pooled.AMPLE_DOF:
            # A pixel that measures its own noise draws on its neighbours.
            is_free = ~np.isin(givens.groups, givens.groups[is_unknown & ~is_masked])
        own = self.own_noise(stored, is_free & ~is_masked, givens.noise)
        is_too_quiet = np.where(
            np.isnan(givens.stated),
            is_quiet(own, givens.noise, self.pooled_dof),
            OVERSTATED_RATIO * own < givens.stated,
        )
        is_passed = is_free & (is_masked | (np.isfinite(own) & ~is_too_quiet))
        at = np.flatnonzero(is_passed)
        results.start_from(*stored.dirty)
        results.pass_over(
            at, givens.skip[at], np.where(is_unknown | is_masked, own, givens.noise)[at]
        )
        return np.asarray(~is_passed)
