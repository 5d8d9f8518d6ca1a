"""Results that follow from a finished fit: the debiased amplitude and the moments."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.shapes import moments

# RM-Tools removes the polarisation bias as George et al. (2012) do, above this S/N.
_DEBIAS_SNR, _DEBIAS_VARIANCES = 5.0, 2.3
_NOT_FITTED = int(Flag.NO_DATA | Flag.MASKED | Flag.FAILED)


def debiased(amp: Floats, noise: Floats) -> Floats:
    """Return a peak's amplitude less its bias. `noise` is σ_F."""
    return np.asarray(np.sqrt(amp**2 - _DEBIAS_VARIANCES * noise**2 * (amp >= _DEBIAS_SNR * noise)))


def derived_values(summary: Records, components: Records, first: int = 0) -> dict[str, Floats]:
    """Return `DERIVED_FIELDS` by name. The rows number these spectra from `first`."""
    total_snr, mean_radm2, spread_radm2 = moments(components, len(summary), first)
    noise = summary["noise"].copy()
    total = np.where(total_snr > 0, total_snr * noise, 0)
    return {
        "amp_debiased": debiased(summary["amp"].copy(), noise),
        "moment0": np.where(summary["flags"] & _NOT_FITTED, np.nan, total),
        "moment1_radm2": mean_radm2,
        "moment2_radm2": spread_radm2,
    }
