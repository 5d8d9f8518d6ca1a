"""The columns of the components table, shared by every file and result that holds one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.fields import (
    COMPONENT_FIELDS,
    FLUX,
    ResultField,
    Shown,
    is_given,
    shown_as,
)
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.core.shapes import KIND_NAMES
from rmtools_mlclean.version import VERSIONS

if TYPE_CHECKING:
    from astropy.table import Table


class Column(NamedTuple):
    """A column's name in files, its field in the engine's records, and how it is stored."""

    name: str
    field: str
    dtype: str
    unit: str
    description: str

    @classmethod
    def of(cls, field: ResultField) -> Column:
        return cls(field.key, field.name, field.dtype, field.unit, field.description)


class FilledColumn(NamedTuple):
    """A column with its values, ready to be written."""

    name: str
    values: NDArray[Any]
    unit: str
    description: str


@lru_cache(maxsize=8)
def columns(options: FitOptions) -> tuple[Column, ...]:
    """Return the columns of a run with these options."""
    fields = shown_as(Shown.COLUMN, COMPONENT_FIELDS)
    given = (Column.of(field) for field in fields if is_given(field, options))
    longest = "powerlaw" if options.resolved else KIND_NAMES[-1]
    return tuple(c._replace(dtype=f"U{len(longest)}") if c.name == "shape" else c for c in given)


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
