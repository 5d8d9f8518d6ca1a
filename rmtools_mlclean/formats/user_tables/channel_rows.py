"""Spectra in a table with a row for each channel: of one source, or of many."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.tables.leakage_levels import StatedLevel
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCE_CHANNELS, Spectrum, typical
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.user_tables import spectrum_columns
from rmtools_mlclean.formats.user_tables.cells import is_missing, is_numeric, numbers_in
from rmtools_mlclean.formats.user_tables.column_order import ORDERS, doubt_of_order
from rmtools_mlclean.formats.user_tables.files import TableFile, open_table
from rmtools_mlclean.formats.user_tables.levels import read_levels
from rmtools_mlclean.formats.user_tables.list_columns import is_name_or_position
from rmtools_mlclean.formats.user_tables.roles import ColumnRoles, Role
from rmtools_mlclean.formats.user_tables.source_rows import source_rows
from rmtools_mlclean.formats.user_tables.spectrum_units import flux_scales, hertz_per_unit
from rmtools_mlclean.formats.user_tables.table import UserTable, as_texts

logger = logging.getLogger(__name__)

_STOKES = ("I", "Q", "U", "dI", "dQ", "dU")  # in the order of a `Spectrum`
_SAMPLE_ROWS = 12
_ADVICE = "name them in a header, or in order as in --columns freq,I,dI,Q,dQ,U,dU"


class ListedSpectrum(NamedTuple):
    name: str  # empty for a file's only source, if the file does not name it
    spectrum: Spectrum
    ra_deg: float = np.nan
    dec_deg: float = np.nan


def open_spectra_table(file: TableFile, said: ColumnRoles) -> UserTable:
    return open_table(file, spectrum_columns.SpectrumVocabulary(said), whole_rows=True)


def has_row_per_source(table: UserTable) -> bool:
    """Tell PolSpectra, whose frequencies are an array in each row."""
    return any(table.columns[place].name.lower() == "freq" for place in table.arrays)


def read_channel_rows(
    table: UserTable, said: ColumnRoles, leakage: StatedLevel = None
) -> tuple[list[ListedSpectrum], str]:
    """Return the spectra, and Jy if the table names a unit of flux, which is then converted."""
    if not table.n_rows:
        raise refusal(table.name, "it holds no rows of numbers")
    given = spectrum_columns.given_roles(table, said)
    is_guessed = not given and spectrum_columns.is_unnamed(table)
    given = _usual_order(table) if is_guessed else given
    roles = spectrum_columns.spectrum_roles(table, given)
    used = {role: roles[role][0] for role in ("freq", *_STOKES, "dQU") if role in roles}
    columns = dict(zip(used, numbers_in(table, list(used.values())), strict=True))
    _check_columns(table, columns, is_guessed=is_guessed)
    taken = {place for place, _ in roles.values()}
    if not columns.keys() & {"dQ", "dU", "dQU"}:
        _warn_of_unused(table, taken | given.keys())
    freq = columns.pop("freq")
    freq_hz = freq * hertz_per_unit(table, freq, roles["freq"][1])
    scales, unit = flux_scales(table, {role: roles[role][1] for role in columns})
    stokes = np.full((len(_STOKES), table.n_rows), np.nan)
    for row, role in zip(stokes, _STOKES, strict=True):
        source = "dQU" if role in ("dQ", "dU") and role not in columns else role
        if source in columns:
            row[:] = columns[source] * scales[source]
    spectra, levels = [], read_levels(table, leakage)
    for name, rows, ra_deg, dec_deg in source_rows(table, given, taken, freq_hz):
        if rows.size > MAX_SOURCE_CHANNELS:
            cause = f"a spectrum has more than the limit of {MAX_SOURCE_CHANNELS:,} rows"
            raise refusal(table.name, cause)
        spectrum = Spectrum(freq_hz[rows], stokes[:, rows], leakage_level=typical(levels[rows]))
        spectra.append(ListedSpectrum(name, spectrum, ra_deg, dec_deg))
    return spectra, unit


def _usual_order(table: UserTable) -> dict[int, Role]:
    """Columns of text, and empty ones, do not count."""
    places = _numeric_columns(table, range(len(table.columns)))
    if len(places) not in ORDERS:
        cause = f"it has {len(places)} columns and no header that names them"
        raise refusal(table.name, f"{cause}; {_ADVICE}")
    return {place: Role(role) for place, role in zip(places, ORDERS[len(places)], strict=True)}


def _numeric_columns(table: UserTable, places: Sequence[int]) -> list[int]:
    def is_of_numbers(cells: list[str]) -> bool:
        said = [cell for cell in cells if not is_missing(cell)]
        return any(map(is_numeric, said)) if said else any(cells) or not table.line_numbers

    sample = table.read(places, range(min(_SAMPLE_ROWS, table.n_rows)))
    return [n for n, cells in zip(places, sample, strict=True) if is_of_numbers(as_texts(cells))]


def _check_columns(table: UserTable, columns: Mapping[str, Floats], *, is_guessed: bool) -> None:
    doubt = doubt_of_order(columns) if is_guessed else None
    if any((values < 0).any() for role, values in columns.items() if role.startswith("d")):
        doubt = "a column that should hold errors has negative values"
    if doubt:
        cause = f"its columns do not look like {', '.join(columns)}: {doubt}"
        raise refusal(table.name, f"{cause}; {_ADVICE}")


def _warn_of_unused(table: UserTable, taken: set[int]) -> None:
    """Errors under names that we do not know would be lost quietly."""
    spare = [
        place
        for place, column in enumerate(table.columns)
        if place not in taken | table.arrays and column.name and not is_name_or_position(column)
    ]
    if names := [table.title(place) for place in _numeric_columns(table, spare)]:
        logger.warning(
            "%s has no errors that we recognise, so its noise is measured; if they are among %s, "
            "say so, as in --columns %s=dQ",
            *(table.name, ", ".join(names[:12]), names[0]),
        )
