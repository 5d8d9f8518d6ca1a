"""Leakage of Stokes I into Q + iU: a smooth complex function of frequency, of a known size.

It is a sum of Legendre's polynomials across each band, whose terms U have Gaussian priors. To
integrate them out is to take the noise's covariance as C = 1 + UUᵀ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.posterior.condense import Condensed

TERM_SIZES = np.array([1, 0.3, 0.1, 0.03, 0.01])  # RMS, over the stated level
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
        terms = _polynomials(spectrum) * roots[:, None] * size / (np.sqrt(2) * noise)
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


def _polynomials(spectrum: Observation) -> Floats:
    """Return (channels, terms). Each of several joined bands has terms of its own."""
    freq_hz, calibration = spectrum.axes.channels_hz, spectrum.calibration
    bands = (
        np.zeros(freq_hz.size)
        if calibration is None or calibration.band is None
        else calibration.band
    )
    terms = []
    for inside in bands == np.unique(bands)[:, None]:
        ends_hz = freq_hz[inside].min(), freq_hz[inside].max()
        places = np.interp(freq_hz, ends_hz, (-1, 1))
        terms.append(legvander(places, TERM_SIZES.size - 1) * TERM_SIZES * inside[:, None])
    return np.hstack(terms)
