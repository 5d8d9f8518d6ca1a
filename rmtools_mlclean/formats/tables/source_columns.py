"""The columns of a catalogue's table of sources, and those that it adds to the components."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.fields import FLUX, SCREEN_FIELDS, Shown, error_key, shown_as
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.formats.tables.columns import Column


def _column(name: str, unit: str, description: str, dtype: str = "f8") -> Column:
    return Column(name, "", dtype, unit, description)


def _with_error(name: str, unit: str, description: str) -> tuple[Column, Column]:
    return _column(name, unit, description), _column(
        error_key(name), unit, f"1-sigma error of {name}"
    )


NAME = _column("source", "", "Name in the input", dtype="O")
ROW = _column("row", "", "Row in the table of sources, from 0", dtype="i8")
POSITION = (
    _column("ra_deg", "deg", "Right ascension, ICRS"),
    _column("dec_deg", "deg", "Declination, ICRS"),
)
REFERENCE = _column("freq0_Hz", "Hz", "Frequency of lambda0^2, and of Stokes I")
FRACTION = _with_error("fracPol", "", "Amplitude over Stokes I")
FRACTION0 = _with_error("fracPol0", "", "amp0 over Stokes I")
MODEL_COLUMNS = (
    NAME,
    ROW,
    _column("model", "", "The shape of each component", dtype="O"),
    _column("probability", "", "Of this model"),
)
_FITTED = {field.key: Column.of(field) for field in shown_as(Shown.COLUMN)}


def _fitted(*keys: str) -> Iterator[Column]:
    return (_FITTED[key] for key in keys)


# These keep their places, and any other result of the fit follows them.
_RELEASED = (
    NAME,
    *POSITION,
    *_fitted("nComp", "flags"),
    _column("model", "", "The shape of each component", dtype="O"),
    _column("rival", "", "The best other model", dtype="O"),
    *_fitted("rivalDeltaBIC", "phiPeakPIfit_rm2", "dPhiPeakPIfit_rm2", "ampPeakPIfit"),
    *_fitted("dAmpPeakPIfit", "polAngle0Fit_deg", "dPolAngle0Fit_deg"),
    REFERENCE,
    *_with_error("stokesI", FLUX, "Stokes I at freq0_Hz"),
    *_with_error("spectralIndex", "", "Slope of ln I against ln frequency at freq0_Hz"),
    *FRACTION,
    *_fitted("noise"),
    _column("chiSqRed", "", "Reduced chi-squared of Q and U"),
    *_fitted("N_channels", "nOutliers"),
    *_with_error("sigmaAdd", "", "Added scatter about a thin fit, in units of the errors"),
    _column("mom2CCFDF", "rad/m2", "Spread in depth of the components"),
    _column("dSigmaAddMinus", "", "From sigmaAdd down to its 16th percentile"),
    _column("dSigmaAddPlus", "", "From sigmaAdd up to its 84th percentile"),
    _column("polyOrd", "", "Order of the Stokes I model; 0 if there is none", dtype="i2"),
    _column("min_freq", "Hz", "Lowest channel fitted"),
    _column("max_freq", "Hz", "Highest channel fitted"),
    _column("median_channel_width", "Hz", "Width of a channel"),
    _column("fwhmRMSF", "rad/m2", "Resolution of the channels fitted"),
    _column("dQU", FLUX, "Median noise of a channel"),
    _column("phiMax_rm2", "rad/m2", "Largest depth searched"),
    *_fitted("phiBeyond_rm2"),
)
_PUBLISHED = (
    _column("snrPIfit", "", "ampPeakPIfit over the noise"),
    _column("ampPeakPIfitEff", FLUX, "ampPeakPIfit less its bias"),
    _column("fracPolEff", "", "fracPol less its bias"),
    _column("ampUpper", FLUX, "95 % upper limit, where nothing is detected"),
    _column("fracPolUpper", "", "95 % upper limit on the fraction"),
    _column("confusion", FLUX, "RMS of diffuse emission and neighbours at the peak"),
    _column("leakageLevel", "", "RMS leakage of Stokes I that was stated"),
    _column("goodRM", "", "Recommended for an RM grid", dtype="bool"),
)
SOURCE_COLUMNS = (
    *_RELEASED,
    *(each for each in _FITTED.values() if each not in _RELEASED),
    *_PUBLISHED,
)
SCREEN_COLUMNS = tuple(Column.of(field) for field in SCREEN_FIELDS)  # only if one is fitted
# No file holds these: the relative errors that Stokes I gives to a fraction and to an amplitude,
# the dirty FDF's highest peak over the noise, and how far a screen leads the components.
_WORKING = ("fraction_share", "amp_share", "highest_snr", "screen_lead")


def blank_sources(count: int, screen: bool = False) -> dict[str, Records]:
    """Return the columns for sources that have no data."""
    blanks = {"f": np.nan, "i": 0, "O": "", "b": False}
    columns = SOURCE_COLUMNS + SCREEN_COLUMNS * screen
    values = {c.name: np.full(count, blanks[c.dtype[0]], c.dtype) for c in columns}
    values["flags"][:] = Flag.NO_DATA
    return values | {name: np.full(count, np.nan) for name in _WORKING}
