"""How much emission that is not a source's own may be left in its spectrum, and at which depths."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.channel_widths import default_reach_radm2
from rmtools_mlclean.core.geometry import FWHM_TIMES_SPAN, lambda_squared_m2

STEPS_PER_FWHM = 2
_REACH_FWHM = 100
_MOST_WAVES = 2_000_000  # channels times depths
# Beyond this many FWHM, the sidelobes of an RMSF and of its slope fall as one over the distance.
_SHOULDER_FWHM = 0.4
# Flagged channels raise the far sidelobes to about this RMS, and their peaks to twice as much.
_FAR_SHARE = 0.06
_HARMLESS_SIGMA = 0.3


class Confusion(NamedTuple):
    """Its RMS in each of Q and U, which holds between two depths and falls off outside them.

    Each is a number, or an array with one for each source. NaN says that there is none.
    """

    amp: Floats | float = np.nan
    low_radm2: Floats | float = np.nan
    high_radm2: Floats | float = np.nan

    def at(
        self, phi_radm2: Floats, fwhm_radm2: Floats, reach_radm2: Floats | float = 0.0
    ) -> Floats:
        """Return the highest RMS within reach of a depth, or anywhere if that is NaN."""
        apart_radm2 = np.maximum(self.low_radm2 - phi_radm2, phi_radm2 - self.high_radm2)
        outside = (apart_radm2 - reach_radm2) / fwhm_radm2
        share = _SHOULDER_FWHM / np.fmax(outside, _SHOULDER_FWHM)
        return np.asarray(np.nan_to_num(self.amp * np.maximum(share, _FAR_SHARE)))


class Depths(NamedTuple):
    """A coarse Faraday grid, on which the sky around a source is searched."""

    phi_radm2: Floats
    waves: Complexes  # (channels, depths) of exp(−2iφλ²)
    fwhm_radm2: float
    scaled_lamsq: Floats  # of each channel, from 0 to 1

    @classmethod
    def of_band(cls, freq_hz: Floats) -> Depths | None:
        """Return None if the band resolves nothing."""
        lamsq_m2 = lambda_squared_m2(freq_hz)
        listed = np.isfinite(lamsq_m2)
        if np.unique(lamsq_m2[listed]).size < 3:
            return None
        fwhm_radm2 = FWHM_TIMES_SPAN / float(np.ptp(lamsq_m2[listed]))
        reach = min(default_reach_radm2(np.sort(freq_hz[listed])) / fwhm_radm2, _REACH_FWHM)
        half = min(round(reach * STEPS_PER_FWHM), _MOST_WAVES // (2 * freq_hz.size))
        phi_radm2 = np.arange(-half, half + 1) * fwhm_radm2 / STEPS_PER_FWHM
        lamsq_m2 = np.where(listed, lamsq_m2 - lamsq_m2[listed].min(), 0)
        waves = np.exp(-2j * np.outer(lamsq_m2, phi_radm2)).astype(np.complex64)
        return cls(phi_radm2, waves, fwhm_radm2, lamsq_m2 / lamsq_m2.max())

    def heights(self, pol: Complexes, weights: Floats) -> Floats:
        """Return |FDF| of (spectra, channels). Channels with no weight may be NaN."""
        pulls = np.where(weights > 0, pol * (weights / weights.sum()), 0)
        return np.asarray(np.abs(pulls.astype(np.complex64) @ self.waves))

    def confusion(self, doubts: Complexes, weights: Floats) -> Confusion:
        """Describe the sum of (spectra, channels), each times a random number of unit variance.

        `weights` are inverse variances. The range is the shortest that covers all that matters.
        """
        rms = np.linalg.norm(self.heights(doubts, weights), axis=0)
        matters = rms > max(_HARMLESS_SIGMA * weights.sum() ** -0.5, 2 * _FAR_SHARE * rms.max())
        if not matters.any():
            return Confusion()
        # The highest cell may be a quarter of an FWHM from the peak, and so 15 % below it.
        amp, phi_radm2 = 1.1 * float(rms.max()), self.phi_radm2[matters]
        slack_radm2 = _SHOULDER_FWHM * self.fwhm_radm2 * amp / rms[matters]
        peak_radm2 = self.phi_radm2[rms.argmax()]
        low_radm2 = min(np.min(phi_radm2 + slack_radm2), peak_radm2)
        return Confusion(amp, low_radm2, max(np.max(phi_radm2 - slack_radm2), peak_radm2))
