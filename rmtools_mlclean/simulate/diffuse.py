"""The Galaxy's polarised emission, behind a survey's sources."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.geometry import lambda_squared_m2

DEPTH_RADM2 = 20.0
_INDEX = -0.7


class Diffuse(NamedTuple):
    """Maps, of which the first two are in the middle of the band."""

    total_jy: Floats
    amp_jy: Floats
    phi_radm2: Floats
    angle0_rad: Floats

    @classmethod
    def smooth(
        cls, side: int, amp_jy: float, wave_pixels: float, rng: np.random.Generator
    ) -> Diffuse:
        """Return emission that is nowhere faint, and changes a little in waves this long."""
        y, x = np.indices((side,) * 2, np.float32) / wave_pixels
        waves = [
            np.sin(2 * np.pi * (x * np.cos(direction) + y * np.sin(direction)) + phase)
            for direction, phase in rng.uniform(0, 2 * np.pi, (3, 2)).tolist()
        ]
        amp = amp_jy * (1 + 0.3 * waves[0])
        return cls(3 * amp, amp, DEPTH_RADM2 + 3 * waves[1], 0.3 * waves[2])

    @classmethod
    def clouds(
        cls, side: int, rms_jy: float, fwhm_pixels: float, rng: np.random.Generator
    ) -> Diffuse:
        """Return Gaussian clouds of this width, at random, whose depth wanders by 8 rad/m²."""
        from scipy.ndimage import gaussian_filter

        sigma = fwhm_pixels / np.sqrt(8 * np.log(2))
        maps = gaussian_filter(rng.standard_normal((4, side, side)), (0, sigma, sigma), mode="wrap")
        total, q, u, depth = (maps * 2 * np.sqrt(np.pi) * sigma).astype(np.float32)
        amp_jy = rms_jy * np.hypot(q, u) / 2**0.5
        return cls(rms_jy * (3 + total), amp_jy, DEPTH_RADM2 + 8 * depth, np.arctan2(u, q) / 2)

    def at(self, freq_hz: float, middle_hz: float) -> tuple[Floats, Complexes]:
        """Return Stokes I, and Q + iU."""
        turn = 2 * (self.angle0_rad + self.phi_radm2 * float(lambda_squared_m2(np.array(freq_hz))))
        scale = float(freq_hz / middle_hz) ** _INDEX
        return scale * self.total_jy, scale * self.amp_jy * (np.cos(turn) + 1j * np.sin(turn))
