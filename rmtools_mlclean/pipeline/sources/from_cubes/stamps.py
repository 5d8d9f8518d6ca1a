"""A square of pixels at a source: how a beam falls on it, and the value between its pixels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints

FEWEST_BEAM_PIXELS = 2.0  # a narrower beam cannot be interpolated
CUBIC_SIDE = 4


class Stamp(NamedTuple):
    """Pixels are known by y × width + x, and are −1 off the image."""

    pixels: Ints
    offsets: Floats  # (x and y, pixels), from the source
    to_sky_deg: Floats  # from steps in (x, y) to steps (east, north)

    @property
    def nearest(self) -> int:
        """The place among `pixels` of the one that holds the source."""
        return int((np.ceil(self.offsets - 0.5) == 0).all(axis=0).argmax())

    def profile(self, beams_deg: Floats) -> Floats:
        """Return, as (beams, pixels), the image of a point source that peaks at 1."""
        return _gaussian(self.to_sky_deg @ self.offsets, beams_deg)

    def interpolation(self, beams_deg: Floats) -> Floats:
        """Return, as (beams, pixels), the weights that give the value at the source.

        They are a cubic's, which cuts up to 8 % off a peak 2.5 pixels wide. So just enough of the
        beam's curvature is added to make a point source exact, and a plane stays exact.
        """
        cubic = _cubic_weights(self.offsets[0]) * _cubic_weights(self.offsets[1])
        profile = self.profile(beams_deg)
        # On a full square, these are orthogonal to each other and to a constant.
        slopes = self.offsets - self.offsets.mean(axis=1, keepdims=True)
        slopes /= np.linalg.norm(slopes[0])
        bump = profile - profile.mean(axis=1, keepdims=True) - profile @ slopes.T @ slopes
        needed = (1 - profile @ cubic) / np.sum(bump**2, axis=1)
        return np.asarray(cubic + needed[:, None] * bump)

    def noise_gain(self, weights: Floats, beam_deg: Floats) -> float:
        """Return the noise of a weighted sum over a pixel's, if it is correlated as the beam."""
        lags = (self.offsets[:, :, None] - self.offsets[:, None, :]).reshape(2, -1)
        correlation = _gaussian(self.to_sky_deg @ lags, beam_deg[None]).reshape(weights.size, -1)
        return math.sqrt(weights @ correlation @ weights)


def _gaussian(east_north_deg: Floats, beams_deg: Floats) -> Floats:
    east, north = east_north_deg
    major, minor, angle_deg = beams_deg.T[:, :, None]
    turned = (north + 1j * east) * np.exp(-1j * np.radians(angle_deg))
    radius_sq = (turned.real / major) ** 2 + (turned.imag / minor) ** 2
    return np.asarray(np.exp(-4 * math.log(2) * radius_sq))


def _cubic_weights(offsets: Floats) -> Floats:
    """Return Lagrange's weights for the two pixels on each side, from their offsets."""
    far = np.abs(offsets)
    return np.asarray((1 - far) * (2 - far) * np.where(far <= 1, (1 + far) / 2, (3 - far) / 6))
