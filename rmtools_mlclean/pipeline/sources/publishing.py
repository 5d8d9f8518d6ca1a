"""What a published catalogue adds to the fits: debiased values, upper limits and `goodRM`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.derived import debiased
from rmtools_mlclean.core.flags import Flag

_GOOD_SNR = 8.0
_GOOD_OVER_LEAKAGE = 2.0
_LEAKAGE_FWHM = 2.0  # further from zero depth, smooth leakage leaves only sidelobes
_NOT_GOOD = (
    Flag.NOT_CONVERGED | Flag.BLENDED | Flag.AT_LIMIT | Flag.NEAR_EDGE | Flag.POOR_FIT
    | Flag.MAX_COMPONENTS | Flag.BAD_STOKES_I | Flag.UNCLEANED_PEAK | Flag.BEYOND_RANGE
    | Flag.AMBIGUOUS_DEPTH | Flag.UNCONSTRAINED | Flag.NEIGHBOUR
)  # fmt: skip
_UPPER_SIGMA = 1.645  # 95 %, on one side


def published_values(sources: Mapping[str, Records]) -> dict[str, Records]:
    """Return the columns that follow from the others."""
    amp, noise, flux = sources["ampPeakPIfit"], sources["noise"], sources["stokesI"]
    amp_debiased = debiased(amp, noise)
    values = {"snrPIfit": amp / noise, "ampPeakPIfitEff": amp_debiased}
    values |= {"fracPolEff": amp_debiased / flux, "goodRM": _is_good(sources)}
    return values | _upper_limits(sources)


def _is_good(sources: Mapping[str, Records]) -> Records:
    phi_radm2, level = sources["phiPeakPIfit_rm2"], sources["leakageLevel"]
    is_good = np.isfinite(phi_radm2) & np.isfinite(sources["dPhiPeakPIfit_rm2"])
    is_good &= sources["ampPeakPIfit"] >= _GOOD_SNR * _noise_and_confusion(sources)
    is_good &= (
        ~(level > 0)
        | (sources["fracPol"] >= _GOOD_OVER_LEAKAGE * level)
        | (np.abs(phi_radm2) >= _LEAKAGE_FWHM * sources["fwhmRMSF"])
    )
    return np.asarray(is_good & (sources["flags"] & _NOT_GOOD == 0))


def _upper_limits(sources: Mapping[str, Records]) -> dict[str, Records]:
    """A source is no brighter than the FDF's highest peak, but for what may have cancelled it."""
    flux = sources["stokesI"]
    leaked = np.nan_to_num(sources["leakageLevel"] * flux) / 2**0.5  # in each of Q and U
    highest = sources["highest_snr"] * sources["noise"]
    highest = np.where(np.isnan(sources["ampPeakPIfit"]), highest, np.nan)
    hidden = np.hypot(_noise_and_confusion(sources), leaked)
    of_fraction = np.hypot(hidden, highest * sources["fraction_share"])
    return {
        "ampUpper": highest + _UPPER_SIGMA * hidden,
        "fracPolUpper": (highest + _UPPER_SIGMA * of_fraction) / flux,
    }


def _noise_and_confusion(sources: Mapping[str, Records]) -> Records:
    return np.asarray(np.hypot(sources["noise"], sources["confusion"]))
