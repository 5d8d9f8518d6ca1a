"""What an ionosphere and a band's calibration do to I, Q and U, beyond what the fit assumes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.geometry import lambda_squared_m2

_TIMES = 49


def ionosphere_response(freq_hz: Floats, mean_radm2: float, swing_radm2: float = 0.0) -> Complexes:
    """Return θ(ν) of an RM that rises by `swing_radm2` in a track, fastest near its end."""
    rise = np.linspace(0, 1, _TIMES) ** 3
    rm_radm2 = mean_radm2 + swing_radm2 * (rise - rise.mean())
    return np.asarray(np.exp(2j * np.outer(lambda_squared_m2(freq_hz), rm_radm2)).mean(axis=1))


@dataclass(frozen=True, kw_only=True)
class BandFaults:
    """One band's errors of calibration.

    Attributes:
        gain: Of Stokes I, Q and U alike.
        swing_radm2: How far the ionosphere changes in time, which depolarises.
        patchiness_radm2: Its RMS change from one source to the next.
        ripple: The RMS of a standing wave in the gain, with a period of 25 MHz.
    """

    gain: float = 1.0
    angle_deg: float = 0.0
    ionosphere_radm2: float = 0.0
    swing_radm2: float = 0.0
    patchiness_radm2: float = 0.0
    ripple: float = 0.0

    def responses(
        self, freq_hz: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Complexes]:
        """Return what multiplies Stokes I and Q + iU, each as (sources, channels)."""
        phases = 2 * np.pi * (freq_hz / 25e6 + rng.uniform(size=(count, 1)))
        gain = self.gain * (1 + 2**0.5 * self.ripple * np.sin(phases))
        own_radm2 = self.patchiness_radm2 * rng.normal(size=(count, 1))
        turn_rad = np.radians(self.angle_deg) + own_radm2 * lambda_squared_m2(freq_hz)
        theta = ionosphere_response(freq_hz, self.ionosphere_radm2, self.swing_radm2)
        return gain, gain * theta * np.exp(2j * turn_rad)
