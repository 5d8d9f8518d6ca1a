"""The columns of the components table, shared by every file and result that holds one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.core.shapes import KIND_NAMES
from rmtools_mlclean.version import VERSIONS

if TYPE_CHECKING:
    from astropy.table import Table

FLUX = "flux"  # stands for the unit of the FDF


class Column(NamedTuple):
    """A column's name in files, its field in `core.results.COMPONENT`, and how it is stored."""

    name: str
    field: str
    dtype: str
    unit: str
    description: str


class FilledColumn(NamedTuple):
    """A column with its values, ready to be written."""

    name: str
    values: NDArray[Any]
    unit: str
    description: str


THIN_COLUMNS = (
    Column("component", "rank", "i2", "", "0 for the brightest"),
    Column("phi_rm2", "phi_radm2", "f8", "rad/m2", "Faraday depth"),
    Column("dPhi_rm2", "phi_error_radm2", "f8", "rad/m2", "1-sigma error of the depth"),
    Column("amp", "amp", "f8", FLUX, "Polarised amplitude at lambda0^2"),
    Column("dAmp", "amp_error", "f8", FLUX, "1-sigma error of the amplitude"),
    Column("Q", "q", "f8", FLUX, "Stokes Q at lambda0^2"),
    Column("U", "u", "f8", FLUX, "Stokes U at lambda0^2"),
    Column("polAngle_deg", "angle_deg", "f8", "deg", "Angle at lambda0^2"),
    Column("polAngle0_deg", "angle0_deg", "f8", "deg", "Derotated angle"),
    Column("dPolAngle_deg", "angle_error_deg", "f8", "deg", "1-sigma error of the angle"),
    Column("dPolAngle0_deg", "angle0_error_deg", "f8", "deg", "1-sigma error, derotated"),
    Column("snr", "snr", "f8", "", "Amplitude over the noise of the FDF"),
    Column("deltaBIC", "delta_bic", "f8", "", "Rise in BIC without this component"),
    Column("falseAlarm", "false_alarm", "f8", "", "Chance of as much from noise, at any depth"),
    Column("flags", "flags", "i4", "", "Quality bits"),
)
ONE_SHAPE = Column("shape", "shape", "U8", "", "thin, gaussian or powerlaw")
ANY_SHAPES = Column(
    "shape", "shape", f"U{len(KIND_NAMES[-1])}", "", "thin, or the shapes that are on"
)
RESOLVED_COLUMNS = (
    Column("sigmaPhi_rm2", "sigma_phi_radm2", "f8", "rad/m2", "Width in depth of a Gaussian"),
    Column("dSigmaPhi_rm2", "sigma_phi_error_radm2", "f8", "rad/m2", "1-sigma error of the width"),
    Column("alpha", "alpha", "f8", "", "Index of a power law in frequency"),
    Column("dAlpha", "alpha_error", "f8", "", "1-sigma error of the index"),
)
GROUP = Column("group", "group", "i2", "", "Shared by the parts of a feature; 0 is the headline's")
AMP0_COLUMNS = (
    Column("amp0", "amp0", "f8", FLUX, "Amplitude at nu0 with no depolarisation"),
    Column("dAmp0", "amp0_error", "f8", FLUX, "1-sigma error of that amplitude"),
)
SLAB_COLUMNS = (
    Column("widthPhi_rm2", "width_phi_radm2", "f8", "rad/m2", "Full width in depth of a slab"),
    Column("dWidthPhi_rm2", "width_phi_error_radm2", "f8", "rad/m2", "1-sigma error of the width"),
    Column("sigmaInternal_rm2", "sigma_internal_radm2", "f8", "rad/m2", "Internal dispersion"),
    Column(
        "dSigmaInternal_rm2",
        "sigma_internal_error_radm2",
        "f8",
        "rad/m2",
        "1-sigma error of the dispersion",
    ),
    Column("phiNear_rm2", "phi_near_radm2", "f8", "rad/m2", "Depth of a slab's near edge"),
    Column("dPhiNear_rm2", "phi_near_error_radm2", "f8", "rad/m2", "1-sigma error of the edge"),
)


def columns(options: FitOptions) -> tuple[Column, ...]:
    """Return the columns of a run with these options."""
    # Released columns keep their places, so new ones go last.
    if options.shapes is not None:
        return (*THIN_COLUMNS, ANY_SHAPES, *RESOLVED_COLUMNS, GROUP, *AMP0_COLUMNS, *SLAB_COLUMNS)
    if options.resolved:
        return (*THIN_COLUMNS, ONE_SHAPE, *RESOLVED_COLUMNS, GROUP, *AMP0_COLUMNS)
    return (*THIN_COLUMNS, GROUP)


def column_values(components: Records, column: Column, text: str = "U") -> NDArray[Any]:
    """Return one column of the engine's component rows. `text` is NumPy's U or S."""
    values, dtype = components[column.field], column.dtype.replace("U", text)
    if column.name == "shape":
        return np.asarray(np.array(KIND_NAMES, dtype)[values])
    return np.asarray(values, dtype)


def component_columns(
    components: Records, options: FitOptions, flux_unit: str
) -> list[FilledColumn]:
    """Return the engine's component rows, column by column."""
    return [
        FilledColumn(
            column.name,
            column_values(components, column),
            flux_unit if column.unit == FLUX else column.unit,
            column.description,
        )
        for column in columns(options)
    ]


def component_table(
    components: Records,
    *,
    options: FitOptions,
    flux_unit: str = "",
    leading: Mapping[str, NDArray[Any]] | None = None,
) -> Table:
    """Return the engine's component rows as a table, after any `leading` columns."""
    if leading:
        first = [FilledColumn(name, values, "", "") for name, values in leading.items()]
        return as_table(first + component_columns(components, options, flux_unit))
    table = _blank_row(options, flux_unit)[np.zeros(components.size, np.int64)]
    for column, filled in zip(columns(options), table.itercols(), strict=True):
        filled.view(np.ndarray)[:] = column_values(components, column)
    return table


@lru_cache(maxsize=8)
def _blank_row(options: FitOptions, flux_unit: str) -> Table:
    """Astropy repeats a row in half the time that it takes to make a table."""
    return as_table(component_columns(np.zeros(1, COMPONENT), options, flux_unit))


def as_table(filled: Sequence[FilledColumn]) -> Table:
    """Return the columns as an astropy table that carries the format version."""
    from astropy.table import Table

    table = Table({each.name: each.values for each in filled}, meta=dict(VERSIONS), copy=False)
    # A table copies the columns it is given, so describing them afterwards is quicker.
    for each, column in zip(filled, table.itercols(), strict=True):
        column.description = each.description or None
        if each.unit:
            column.unit = _parsed_unit(each.unit)
    return table


@cache
def _parsed_unit(name: str) -> Any:
    """Parsing a unit takes longer than fitting a spectrum."""
    from astropy import units

    return units.Unit(name, parse_strict="silent")
