"""The value at the centre of an annulus, of a map whose scale and brightness are not known.

The map is a plane, plus a Gaussian process, plus noise that is correlated as the beam. The
prediction is averaged over the process's scale and variance, so its error covers their doubt.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats

_NEAREST_SAMPLES = 64  # those further out add little, and the cost grows as the cube
_SCALES_BEAMS = np.array([1.2, 2.2, 4.0, 7.0, 12.0])
_VARIANCES = np.geomspace(1e-2, 1e9, 45)  # over the noise's
_WHITE_SHARE = 0.05  # of the noise, which is never quite as smooth as the beam
_PLANE_TERMS = 3
# Of what is added to the plane. A lone cloud peaks more sharply than its outskirts suggest.
_CURVATURE_ERROR = 0.06


class Prediction(NamedTuple):
    value: Floats  # (maps, parts)
    error: Floats  # (maps,), in each part


class Kriging:
    """For maps of (samples, 2) offsets from the centre, in beams, of which some may be used."""

    def __init__(self, offsets_beams: Floats, is_usable: Bools):
        by_radius = np.argsort(np.hypot(*offsets_beams[is_usable].T))
        self.is_usable = is_usable
        self._nearest = np.flatnonzero(is_usable)[by_radius[:_NEAREST_SAMPLES]]
        places = np.vstack([offsets_beams[self._nearest], np.zeros(2)])
        distance_sq = np.sum((places[:, None] - places) ** 2, axis=2)
        noise = (1 - _WHITE_SHARE) * 0.5 ** (4 * distance_sq[:-1, :-1])
        noise += _WHITE_SHARE * np.eye(len(noise))
        # This law has a longer tail of small scales than a Gaussian, as the sky does.
        sky = 1 / (1 + distance_sq / _SCALES_BEAMS[:, None, None] ** 2)
        self._by_plane, contrasts = _apart_from_plane(places[:-1], noise)
        self._plane_variance = self._by_plane @ noise @ self._by_plane
        miss = np.append(-self._by_plane, 1)  # the centre, less the plane's value there
        powers, axes = np.linalg.eigh(contrasts @ sky[:, :-1, :-1] @ contrasts.T)
        self._contrasts = axes.swapaxes(1, 2) @ contrasts  # now independent in the sky too
        coupling = np.einsum("sci,si->sc", self._contrasts, (sky @ miss)[:, :-1])[:, None]
        # These are (scales, variances, contrasts), and the last (scales, variances).
        self._variances = 1 + _VARIANCES[:, None] * powers.clip(0)[:, None]
        self._gains = _VARIANCES[:, None] * coupling / self._variances
        explained = np.sum(self._gains * coupling, axis=2)
        self._unseen = (_VARIANCES * ((sky @ miss @ miss)[:, None] - explained)).clip(0)

    def predict(self, maps: Floats) -> Prediction:
        """Predict (samples, maps, parts) with unit noise. A map's parts, as Q and U, are alike."""
        maps = maps[self._nearest].astype(np.float64)
        data = self._contrasts @ maps.reshape(len(maps), -1)
        shape = (*self._unseen.shape, *maps.shape[1:])
        values = (self._gains @ data).reshape(shape)
        cost = ((1 / self._variances) @ data**2).reshape(shape).sum(axis=3)
        cost += maps.shape[2] * np.log(self._variances).sum(axis=2, keepdims=True)
        odds = np.exp((cost.min(axis=(0, 1)) - cost) / 2)
        odds /= odds.sum(axis=(0, 1))
        mean = np.einsum("svm,svmp->mp", odds, values)
        spread = self._unseen[..., None] + np.mean((values - mean) ** 2, axis=3)
        variance = np.sum(odds * spread, axis=(0, 1)) + self._plane_variance
        variance += _CURVATURE_ERROR**2 * np.sum(mean**2, axis=1)
        return Prediction(mean + np.tensordot(self._by_plane, maps, 1), np.sqrt(variance))


def _apart_from_plane(offsets: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the weights that give a plane's centre, and rows that no plane reaches.

    Each of those rows has unit noise, which is independent of the others' and of the plane's.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(noise))
    plane = whitening @ np.column_stack([np.ones(len(offsets)), offsets])
    others = np.linalg.qr(plane, mode="complete")[0][:, _PLANE_TERMS:]
    return np.linalg.pinv(plane)[0] @ whitening, others.T @ whitening
