"""Leakage of Stokes I into Q + iU, as part of the likelihood.

Its terms U have Gaussian priors. To integrate them out is to take the noise's covariance as
C = 1 + UUᵀ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.posterior.condense import Condensed
from rmtools_mlclean.core.posterior.leakage_prior import leakage_terms

_LEAST_SHARE = 1e-3  # of a model's power; a direction that loses less is left alone


class Leakage(NamedTuple):
    """C⁻¹ is 1 − Σ share · direction directionᵀ, on the channels times their weights' roots."""

    directions: Floats
    shares: Floats
    root_weights: Floats
    values: Complexes  # of the data

    @classmethod
    def of(cls, spectrum: Observation, size: float, noise: float) -> Leakage:
        """`size` is the level times Stokes I, by whose spectrum the channels have been divided."""
        pol, weights = (each[0] for each in spectrum.channels[:2])
        roots = np.sqrt(weights / weights.sum())
        band = spectrum.calibration.band if spectrum.calibration else None
        terms = leakage_terms(spectrum.axes.channels_hz, band) * roots[:, None] * size / noise
        directions, sizes, _ = np.linalg.svd(terms, full_matrices=False)
        return cls(directions, sizes**2 / (1 + sizes**2), roots, roots * pol)

    def discounted(self, condensed: Condensed) -> tuple[Complexes, Complexes, Floats]:
        """Return the condensed data under C, and how the kernels must shrink a model to match.

        That is by a share of its part along each of some orthonormal rows.
        """
        assert condensed.projector is not None
        seen = condensed.projector @ self.directions
        values = condensed.values - seen @ (self.shares * (self.values @ self.directions))
        rows, roots, _ = np.linalg.svd(seen * np.sqrt(self.shares), full_matrices=False)
        rows, roots = rows[:, roots**2 > _LEAST_SHARE], roots[roots**2 > _LEAST_SHARE]
        kept = np.sqrt(np.maximum(1 - roots**2, 1e-14))
        return values + rows @ ((1 / kept - 1) * (values @ rows.conj())), rows.T, 1 - kept

    def beside(self, model: Complexes, condensed: Condensed) -> Complexes:
        """Return the leakage in each channel that best goes with a condensed model of the sky."""
        assert condensed.projector is not None
        left = self.values - model @ condensed.projector.conj()
        leakage = self.directions @ (self.shares * (left @ self.directions))
        return np.asarray(leakage / np.where(self.root_weights > 0, self.root_weights, np.inf))
