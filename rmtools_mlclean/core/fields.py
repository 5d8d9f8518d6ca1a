"""The one table of results. Records, keys, columns, maps and their panels are all made from it.

To add a result, give it a row here and fill it in a report. Released columns keep their places, so
new rows go last.
"""

from __future__ import annotations

import enum
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.options import FitOptions

FLUX = "flux"  # stands for the unit of the FDF; such values scale with Stokes I
DEPTH, ANGLE = "rad/m2", "deg"


class Shown(enum.Flag):
    """Where a result appears, beyond the engine's records."""

    NOWHERE = 0
    KEY = enum.auto()  # of mlclean1d
    COLUMN = enum.auto()  # of the components, or of a catalogue's sources
    MAP = enum.auto()
    # Only in some runs: a column of the components, or a map.
    WITH_CHANNELS = enum.auto()
    WITH_ONE_SHAPE = enum.auto()  # `--resolved`, `--shapes` or `--model`
    WITH_ANY_SHAPES = enum.auto()
    WITH_RIVALS = enum.auto()  # where the search chooses among shapes
    WITH_POSTERIOR = enum.auto()


class ResultField(NamedTuple):
    """One result.

    Attributes:
        name: In the engine's records.
        key: In every file.
        dtype: In a table. Records hold 64 bits, and maps single precision.
        needs_source: Whether it is blank in maps and tables where nothing is detected.
        title, scale: Of its map's panel; see `figures/scales.py`.
    """

    name: str
    key: str = ""
    unit: str = ""
    description: str = ""
    shown: Shown = Shown.NOWHERE
    dtype: str = "f8"
    needs_source: bool = False
    title: str = ""
    scale: str = "range"


def error_key(key: str) -> str:
    return f"d{key[0].upper()}{key[1:]}"


def error_field(name: str) -> str:
    return re.sub(r"(_radm2|_deg)?$", r"_error\1", name, count=1)


def _error(value: ResultField, description: str = "", **changes: Any) -> ResultField:
    """Return a value's 1σ error, which has its unit and is shown beside it."""
    description = f"1-sigma error{description or f' of {value.key}'}"
    return value._replace(
        name=error_field(value.name), key=error_key(value.key), description=description, **changes
    )


def _with_error(
    value: ResultField, description: str = "", **changes: Any
) -> tuple[ResultField, ResultField]:
    return value, _error(value, description, **changes)


def interval_fields(name: str) -> tuple[str, str]:
    """Name the distances from a median down to its 16th percentile, and up to its 84th."""
    return f"{name}_minus", f"{name}_plus"


def _with_interval(median: ResultField) -> tuple[ResultField, ...]:
    stem, unit = re.fullmatch("(.*?)(_rm2|_deg|)", error_key(median.key)).groups()  # type: ignore[union-attr]
    sides = ("Minus", "down to its 16th"), ("Plus", "up to its 84th")
    return median, *(
        median._replace(
            name=name,
            key=f"{stem}{side}{unit}",
            description=f"From {median.key} {way} percentile",
            title=f"{median.title}, error {way.split()[0]}",
            scale="range",
        )
        for name, (side, way) in zip(interval_fields(median.name), sides, strict=True)
    )


_ROW = partial(ResultField, shown=Shown.COLUMN)
_SHAPED = partial(ResultField, shown=Shown.COLUMN | Shown.WITH_ONE_SHAPE)
_THICK = partial(ResultField, shown=Shown.COLUMN | Shown.WITH_ANY_SHAPES)
_ANGLES = (
    _ROW("angle_deg", "polAngle_deg", ANGLE, "Angle at lambda0^2"),
    _ROW("angle0_deg", "polAngle0_deg", ANGLE, "Derotated angle"),
)
_RIVAL_DEPTH = "Another peak of the RMSF that fits nearly as well"

# fmt: off
COMPONENT_FIELDS = (
    ResultField("spectrum", dtype="i8"),  # its place in the batch
    ResultField("part", dtype="i8"),  # its place in a chosen model
    _ROW("rank", "component", "", "0 for the brightest", dtype="i2"),
    *_with_error(_ROW("phi_radm2", "phi_rm2", DEPTH, "Faraday depth"), " of the depth"),
    *_with_error(_ROW("amp", "amp", FLUX, "Polarised amplitude at lambda0^2"), " of the amplitude"),
    _ROW("q", "Q", FLUX, "Stokes Q at lambda0^2"),
    _ROW("u", "U", FLUX, "Stokes U at lambda0^2"),
    *_ANGLES, _error(_ANGLES[0], " of the angle"), _error(_ANGLES[1], ", derotated"),
    _ROW("snr", "snr", "", "RMS amplitude in the band, over the noise of the FDF"),
    _ROW("delta_bic", "deltaBIC", "", "Rise in BIC without this component"),
    _ROW("false_alarm", "falseAlarm", "", "Chance of as much from noise, at any depth"),
    _ROW("flags", "flags", "", "Quality bits", dtype="i4"),
    _SHAPED("shape", "shape", "", "thin, or the shapes that are on", dtype="i8"),  # a bit mask
    *_with_error(
        _SHAPED("sigma_phi_radm2", "sigmaPhi_rm2", DEPTH, "Width in depth of a Gaussian"),
        " of the width",
    ),
    *_with_error(
        _SHAPED("alpha", "alpha", "", "Index of a power law in frequency"), " of the index"
    ),
    _ROW("group", "group", "", "Shared by the parts of a feature; 0 is the peak's", dtype="i2"),
    *_with_error(
        _SHAPED("amp0", "amp0", FLUX, "Amplitude at nu0 with no depolarisation"),
        " of that amplitude",
    ),
    *_with_error(
        _THICK("width_phi_radm2", "widthPhi_rm2", DEPTH, "Full width in depth of a slab"),
        " of the width",
    ),
    *_with_error(
        _THICK("sigma_internal_radm2", "sigmaInternal_rm2", DEPTH, "Internal dispersion"),
        " of the dispersion",
    ),
    *_with_error(
        _THICK("phi_near_radm2", "phiNear_rm2", DEPTH, "Depth of a slab's near edge"),
        " of the edge",
    ),
    _ROW("rival_phi_radm2", "phiRival_rm2", DEPTH, _RIVAL_DEPTH),
    ResultField("p_complex", "pComplex", "", "Probability that its source is complex",
                Shown.COLUMN | Shown.WITH_POSTERIOR),
)

_LISTED = Shown.KEY | Shown.COLUMN
_MAPPED = _LISTED | Shown.MAP
_KEY = partial(ResultField, shown=Shown.KEY)
_PEAK = partial(ResultField, shown=_MAPPED, needs_source=True)

_AVERAGED = partial(ResultField, shown=_MAPPED | Shown.WITH_POSTERIOR)
# What each draw of the posterior defines by itself.
DRAWN_FIELDS = (
    _AVERAGED("main_phi_radm2", "phiMain_rm2", DEPTH, "Depth of the brightest component",
              title="Main depth", scale="diverging"),
    _AVERAGED("main_amp0", "amp0Main", FLUX, "Its amplitude with no depolarisation",
              title="Main amplitude"),
    _AVERAGED("main_fraction0", "fracPol0Main", "", "That over Stokes I", title="Main fraction"),
    _AVERAGED("main_angle0_deg", "polAngle0Main_deg", ANGLE, "Its derotated angle",
              title="Main angle", scale="angle"),
    _AVERAGED("mean_phi_radm2", "phiMean_rm2", DEPTH, "Mean depth, by amplitude in the band",
              title="Mean depth", scale="diverging"),
    _AVERAGED("spread_radm2", "phiSpread_rm2", DEPTH, "Spread in depth, own widths included",
              title="Spread in depth"),
)

# Maps are drawn in this order.
SUMMARY_FIELDS = (
    *_with_error(
        _PEAK("amp", "ampPeakPIfit", FLUX, "Its polarised amplitude", title="Polarised intensity"),
        title="Intensity error",
    ),
    *_with_error(
        _PEAK("phi_radm2", "phiPeakPIfit_rm2", DEPTH, "Peak depth",
              title="Faraday depth", scale="diverging"),
        title="Depth error", scale="range",
    ),
    *_with_error(
        _PEAK("angle0_deg", "polAngle0Fit_deg", ANGLE, "Derotated angle",
              title="Derotated angle", scale="angle"),
        title="Angle error", scale="range",
    ),
    *_with_error(_KEY("angle_deg", "polAngleFit_deg", ANGLE, "Angle at lambda0^2")),
    _KEY("q", "peakFDFrealFit", FLUX, "Stokes Q of the peak"),
    _KEY("u", "peakFDFimagFit", FLUX, "Stokes U of the peak"),
    ResultField("n_components", "nComp", "", "Number of components", _MAPPED, "i2",
                title="Components", scale="count"),
    ResultField("noise", "noise", FLUX, "Noise in the real part of the FDF", _MAPPED,
                title="Noise"),
    ResultField("flags", "flags", "", "Quality bits", _MAPPED, "i4",
                title="Flags raised", scale="bits"),
    ResultField("n_outliers", "nOutliers", "", "Channels dropped for standing out from the fit",
                _MAPPED | Shown.WITH_CHANNELS, "i4", title="Dropped channels", scale="count"),
    ResultField("rival_delta_bic", "rivalDeltaBIC", "", "How far the rival is behind",
                _MAPPED | Shown.WITH_RIVALS, title="Lead over the rival, in BIC"),
    _KEY("delta_bic", "deltaBIC", "", "BIC of no components, less that of these"),
    _KEY("measured_noise", "noiseMeasured", FLUX, "Noise of the residual FDF"),
    ResultField("n_channels", "N_channels", "", "Channels fitted", _LISTED, "i4"),
    ResultField("beyond_radm2", "phiBeyond_rm2", DEPTH, "Depth of strong signal outside that range",
                _LISTED),
    ResultField("rival_phi_radm2", "phiRival_rm2", DEPTH, _RIVAL_DEPTH, _LISTED),
    ResultField("bic", "bic", "", "Chi-squared + parameters x ln(channels)", _LISTED),
    _AVERAGED("p_model", "pModel", "", "Probability of the reported model",
              title="Probability of the model"),
    _AVERAGED("p_multiple", "pMultiple", "", "Probability of several components of S/N 5",
              title="Probability of several"),
    _AVERAGED("p_complex", "pComplex", "", "Probability that it is not one thin component",
              title="Probability of complexity"),
    *(each for median in DRAWN_FIELDS for each in _with_interval(median)),
    ResultField("chi_sq"),  # NaN without channels
    ResultField("across_share"),  # of the noise, that can move the peak; if that was measured
    ResultField("measured_dof"),  # of `measured_noise`
    ResultField("n_parameters", dtype="i8"),  # that were free
    ResultField("n_sky", dtype="i8"),  # components that are not leakage
    ResultField("rival_count", dtype="i8"),  # of its components, or -1
)

# The rest are worked out after the fit, and are not in the engine's records.
_MAP = partial(ResultField, shown=Shown.MAP)
DERIVED_FIELDS = (
    _MAP("amp_debiased", "ampPeakPIfitEff", FLUX, "The peak's amplitude, less its bias",
         needs_source=True, title="Debiased intensity"),
    _MAP("moment0", "mom0", FLUX, "Sum of the components' amplitudes", title="Moment 0"),
    _MAP("moment1_radm2", "mom1", DEPTH, "Their mean depth", title="Moment 1", scale="diverging"),
    _MAP("moment2_radm2", "mom2", DEPTH, "Their spread in depth", title="Moment 2"),
)
CHI_SQ_FIELD = _MAP("chi_sq_reduced", "chiSqRed", "", "Reduced chi-squared of Q and U",
                    title="Reduced chi-squared")
STOKES_I_FIELDS = (
    *_with_error(
        _MAP("stokes_i", "stokesI", FLUX, "Stokes I at freq0_Hz", title="Stokes I"),
        title="Stokes I error",
    ),
    *_with_error(
        _MAP("spectral_index", "spectralIndex", "",
             "Slope of ln I against ln frequency at freq0_Hz", title="Spectral index"),
        title="Spectral index error",
    ),
    *_with_error(
        _MAP("fraction", "fracPol", "", "Amplitude over Stokes I", needs_source=True,
             title="Polarised fraction"),
        title="Fraction error",
    ),
)
SCREEN_FIELDS = (
    *_with_error(
        _MAP("screen_phi_radm2", "phiScreen_rm2", DEPTH, "Mean depth of a screen across the beam",
             title="Screen's depth", scale="diverging"),
        title="Screen's depth error", scale="range",
    ),
    *_with_error(
        _MAP("screen_sigma_radm2", "sigmaScreen_rm2", DEPTH, "Its dispersion across the beam",
             title="Screen's dispersion"),
        title="Dispersion error",
    ),
    *_with_error(
        _MAP("screen_angle0_deg", "polAngle0Screen_deg", ANGLE, "Angle behind the screen",
             title="Intrinsic angle", scale="angle"),
        title="Intrinsic angle error", scale="range",
    ),
    *_with_error(
        _MAP("screen_fraction0", "fracPol0Screen", "", "Polarised fraction behind the screen",
             title="Intrinsic fraction"),
        title="Intrinsic fraction error",
    ),
)
# fmt: on


def shown_as(
    place: Shown, fields: Iterable[ResultField] = SUMMARY_FIELDS
) -> tuple[ResultField, ...]:
    return tuple(each for each in fields if place in each.shown)


# Every map that some run writes.
MAP_FIELDS = (*shown_as(Shown.MAP), *DERIVED_FIELDS, CHI_SQ_FIELD, *STOKES_I_FIELDS, *SCREEN_FIELDS)


def is_given(field: ResultField, options: FitOptions, has_channels: bool = False) -> bool:
    """Tell whether such a run has this map, or this column of the components."""
    needs = {
        Shown.WITH_CHANNELS: has_channels,
        Shown.WITH_POSTERIOR: options.uses_posterior,
        Shown.WITH_RIVALS: options.has_shapes and options.model is None,
        Shown.WITH_ONE_SHAPE: options.has_shapes,
        Shown.WITH_ANY_SHAPES: options.has_shapes and not options.resolved,
    }
    return all(is_met for need, is_met in needs.items() if need in field.shown)


def is_averaged_as(field: ResultField, options: FitOptions) -> bool:
    """Keys and the columns of sources are always given, but for those of the posterior."""
    return options.uses_posterior or Shown.WITH_POSTERIOR not in field.shown


def values_of(
    field: ResultField, summary: Records, more: Mapping[str, Records] | None = None
) -> Records:
    """Return a field of some summaries, or of `more`, as maps and tables of sources hold it."""
    values = more[field.name] if more and field.name in more else summary[field.name]
    return np.where(summary["n_sky"] > 0, values, np.nan) if field.needs_source else values
