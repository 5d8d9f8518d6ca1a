"""The positions and sizes of sources that overlap, as Gaussians fitted to an image of Stokes I.

Places are in units in which the image's beam is round, with an FWHM of 1. An outline is a source's
x and y, and the xx, xy and yy of its own covariance, scaled to the FWHM squared.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats

_FALL = 4 * math.log(2)
_PRIOR = np.array([0.05, 0.05, 0.4, 0.2, 0.4])  # about the listed position, and about a point
_SIZE = _PRIOR.size
_ROUND_BEAM = np.eye(2)
_MOST_STEPS = 40


class Outlines(NamedTuple):
    values: Floats  # (sources, 5)
    covariances: Floats  # (sources, 5, 5)

    @classmethod
    def of_points(cls, listed: Floats) -> Outlines:
        """Return what is known from the (sources, 2) positions alone."""
        values = np.pad(listed, ((0, 0), (0, _SIZE - 2)))
        return cls(values, np.tile(np.diag(_PRIOR**2), (len(listed), 1, 1)))

    @property
    def others(self) -> Floats:
        """Return (10, sources, 5) outlines, a sigma away on either side along each axis."""
        variances, axes = np.linalg.eigh(self.covariances)
        steps = np.moveaxis(axes * np.sqrt(variances.clip(0))[:, None], 2, 0)
        return np.asarray(self.values + np.concatenate([steps, -steps]))


def images(outlines: Floats, places: Floats, beams: Floats) -> Floats:
    """Return (..., sources, places) that peak at 1, under (..., 1, 2, 2) beams."""
    # Noise can make a fitted source narrower than the beam, and Q and U may have a narrower beam.
    sizes, axes = np.linalg.eigh(_own_spread(outlines))
    own = axes * sizes.clip(0)[..., None, :] @ axes.swapaxes(-1, -2)
    return _gaussians(outlines, places, beams + own)[0]


def fit_outlines(listed: Floats, places: Floats, image: Floats, noise: float) -> Outlines:
    """Fit an image's values at (n, 2) places, whose `noise` allows for their correlation."""
    from scipy.optimize import leastsq

    points = Outlines.of_points(listed)
    count, prior = len(listed), np.tile(_PRIOR, len(listed))
    pulls = np.eye(prior.size, prior.size + count + 1) / prior[:, None]

    def model(free: Floats) -> tuple[Floats, Floats, Floats]:
        outlines = free[: prior.size].reshape(count, _SIZE)
        own = _own_spread(outlines)
        # Only a step that goes astray meets this floor, which keeps the Gaussians finite.
        own += (-0.7 - np.linalg.eigvalsh(own)[:, :1, None]).clip(0) * _ROUND_BEAM
        return free[prior.size : -1], *_gaussians(outlines, places, _ROUND_BEAM + own)

    def misses(free: Floats) -> Floats:
        peaks, shapes, _ = model(free)
        off_prior = (free[: prior.size] - points.values.ravel()) / prior
        return np.append(peaks @ shapes + free[-1] - image / noise, off_prior)

    def slopes(free: Floats) -> Floats:
        peaks, shapes, (x, y) = model(free)
        terms = _FALL * np.array([2 * x, 2 * y, x * x, 2 * x * y, y * y]) * peaks[:, None] * shapes
        of_outlines = terms.swapaxes(0, 1).reshape(prior.size, -1)
        return np.vstack([np.vstack([of_outlines, shapes, np.ones(len(places))]).T, pulls])

    peaks = np.linalg.lstsq(images(points.values, places, _ROUND_BEAM).T, image / noise)[0]
    start = np.r_[points.values.ravel(), peaks, 0]
    best, covariance, *_ = leastsq(
        misses, start, Dfun=slopes, full_output=True, ftol=1e-4, maxfev=_MOST_STEPS
    )
    if covariance is None or not np.isfinite(covariance).all():
        return points
    blocks = covariance[: prior.size, : prior.size].reshape(count, _SIZE, count, _SIZE)
    return Outlines(best[: prior.size].reshape(count, _SIZE), np.einsum("iaib->iab", blocks))


def _own_spread(outlines: Floats) -> Floats:
    return outlines[..., [[2, 3], [3, 4]]]


def _gaussians(outlines: Floats, places: Floats, spreads: Floats) -> tuple[Floats, Floats]:
    """Also return, with x and y first, the offsets over the covariance."""
    offsets = places.T - outlines[..., :2, None]
    scaled = np.linalg.inv(spreads) @ offsets
    return np.exp(-_FALL * np.sum(scaled * offsets, axis=-2)), np.moveaxis(scaled, -2, 0)
