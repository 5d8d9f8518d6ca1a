"""What the sky around a source means for its fit: wider errors, and flags."""

from __future__ import annotations

import re

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.fields import COMPONENT_FIELDS, error_field
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.noise.confusion import Confusion
from rmtools_mlclean.formats.tables.polspectra import CONFUSION_LABELS, Labels
from rmtools_mlclean.pipeline.sources.fit import Measurements

# In errors that include the confusion. With less, a component or its shape may be the confusion's.
_SURE_COMPONENT, _SURE_SHAPE = 4.0, 3.0
_MATTERS = 0.7  # of the noise; below it, the noise is the likelier cause
# The power of each shape's parameter that the spectrum follows, while it is small.
_SHAPE_POWERS = {"alpha": 1, "sigma_phi_radm2": 2, "width_phi_radm2": 2, "sigma_internal_radm2": 2}
_ROW_ERRORS = [each.name for each in COMPONENT_FIELDS if "_error" in each.name]
_SOURCE_ERROR = re.compile("d(Phi|Amp|PolAngle|FracPol|SigmaScreen)")


def allow_for_confusion(found: Measurements, labels: Labels) -> None:
    """Add to the noise, at each fitted depth, what extraction may have left there."""
    sources, rows = found.sources, found.components
    owners, noise, fwhm_radm2 = rows["spectrum"], sources["noise"], sources["fwhmRMSF"]
    at_peak, at_rows = np.zeros(noise.size), np.zeros(rows.size)
    half_radm2 = np.abs(np.nan_to_num(rows["width_phi_radm2"])) / 2
    is_any = np.zeros(rows.size, bool)
    for cause, names in CONFUSION_LABELS.items():
        confusion = Confusion(*(labels[name] for name in names))
        at_peak = np.hypot(at_peak, confusion.at(sources["phiPeakPIfit_rm2"], fwhm_radm2))
        of_rows = Confusion(*(labels[name][owners] for name in names))
        in_sigmas = of_rows.at(rows["phi_radm2"], fwhm_radm2[owners], half_radm2) / noise[owners]
        is_doubtful = _is_doubtful(rows, sources["N_channels"][owners], in_sigmas)
        rows["flags"][is_doubtful] |= Flag[cause]
        sources["flags"][owners[is_doubtful]] |= Flag[cause]
        at_rows, is_any = np.hypot(at_rows, in_sigmas), is_any | is_doubtful
    from_noise = _errors_from_noise(found)
    for name in _ROW_ERRORS:
        rows[name] = np.hypot(rows[name], at_rows * from_noise[name])
    _cover_slabs(rows, half_radm2 * is_any, sources["freq0_Hz"][owners])
    for name in filter(_SOURCE_ERROR.match, sources):
        sources[name] *= np.hypot(1, np.nan_to_num(at_peak / noise))
    sources["confusion"] += at_peak
    found.parts = [rows]


def _errors_from_noise(found: Measurements) -> Records:
    """Return the rows without the doubt about their model, which more noise would not multiply."""
    rows = found.components
    owners = rows["spectrum"].copy()
    for place, posterior in found.posteriors.items():
        is_own = owners == place
        rows[is_own] = posterior.bare_rows
        for name in ("amp_error", "amp0_error"):
            rows[name][is_own] *= posterior.gain
    return rows


def _cover_slabs(rows: Records, half_radm2: Floats, reference_hz: Floats) -> None:
    """A slab may join the source to the confusion, so put its edges within two errors."""
    added_radm2 = half_radm2 / 2 * (rows["phi_error_radm2"] > 0)
    added_deg = np.degrees(added_radm2 * lambda_squared_m2(reference_hz))
    for name, added in (("phi_error_radm2", added_radm2), ("angle0_error_deg", added_deg)):
        rows[name] = np.hypot(rows[name], added)


def _is_doubtful(rows: Records, n_channels: Records, in_sigmas: Floats) -> Records:
    # The two parts of a blend can both be bright, though the data hardly need the second.
    needed = np.sqrt(np.abs(rows["delta_bic"] + 3 * np.log(n_channels)))
    sureness = np.fmin(rows["snr"], needed) / _SURE_COMPONENT
    with np.errstate(divide="ignore", invalid="ignore"):
        for name, power in _SHAPE_POWERS.items():
            of_shape = np.abs(rows[name]) / (power * rows[error_field(name)])
            sureness = np.fmin(sureness, of_shape / _SURE_SHAPE)
    return np.asarray((in_sigmas > _MATTERS) & (sureness < np.hypot(1, in_sigmas)))
