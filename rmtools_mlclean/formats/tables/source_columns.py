"""The columns of a catalogue's table of sources, and those that it adds to the components."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.formats.tables.columns import FLUX, Column


def _column(name: str, unit: str, description: str, field: str = "", dtype: str = "f8") -> Column:
    return Column(name, field, dtype, unit, description)


def _with_error(name: str, unit: str, description: str, *fields: str) -> tuple[Column, Column]:
    value, error = fields or ("", "")
    return (
        _column(name, unit, description, value),
        _column(f"d{name[0].upper()}{name[1:]}", unit, f"1-sigma error of {name}", error),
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
# These mean something only for a detection. Their fields are those of the engine's summary.
HEADLINE_COLUMNS = (
    _column("rivalDeltaBIC", "", "How far the rival is behind", "rival_delta_bic"),
    *_with_error("phiPeakPIfit_rm2", "rad/m2", "Headline depth", "phi_radm2", "phi_error_radm2"),
    *_with_error("ampPeakPIfit", FLUX, "Its polarised amplitude", "amp", "amp_error"),
    *_with_error("polAngle0Fit_deg", "deg", "Derotated angle", "angle0_deg", "angle0_error_deg"),
)
SOURCE_COLUMNS = (
    NAME,
    *POSITION,
    _column("nComp", "", "Number of components", dtype="i2"),
    _column("flags", "", "Quality bits", dtype="i4"),
    _column("model", "", "The shape of each component", dtype="O"),
    _column("rival", "", "The best other model", dtype="O"),
    *HEADLINE_COLUMNS,
    REFERENCE,
    *_with_error("stokesI", FLUX, "Stokes I at freq0_Hz"),
    *_with_error("spectralIndex", "", "Slope of ln I against ln frequency at freq0_Hz"),
    *FRACTION,
    _column("noise", FLUX, "Noise in the real part of the FDF"),
    _column("chiSqRed", "", "Reduced chi-squared of Q and U"),
    _column("N_channels", "", "Channels fitted", dtype="i4"),
    _column("nOutliers", "", "Channels dropped for standing out from the fit", dtype="i4"),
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
    _column("phiBeyond_rm2", "rad/m2", "Depth of strong signal outside that range"),
)
# The relative errors that Stokes I gives to a fraction and to an amplitude. No file holds them.
_SHARES = ("fraction_share", "amp_share")


def blank_sources(count: int) -> dict[str, Records]:
    """Return the columns for sources that have no data."""
    blanks = {"f": np.nan, "i": 0, "O": ""}
    values = {c.name: np.full(count, blanks[c.dtype[0]], c.dtype) for c in SOURCE_COLUMNS}
    values["flags"][:] = Flag.NO_DATA
    return values | {name: np.full(count, np.nan) for name in _SHARES}
