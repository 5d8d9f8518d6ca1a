"""The names and positions in a source finder's table, or in any other that has positions."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables.fits_rows import as_ascii
from rmtools_mlclean.formats.tables.leakage_levels import StatedLevel
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCES
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.user_tables import list_columns
from rmtools_mlclean.formats.user_tables.files import identify, open_table
from rmtools_mlclean.formats.user_tables.levels import read_levels
from rmtools_mlclean.formats.user_tables.positions import Positions
from rmtools_mlclean.formats.user_tables.roles import LIST_ROLES, ColumnRoles
from rmtools_mlclean.formats.user_tables.table import UserTable, as_texts

logger = logging.getLogger(__name__)


class SourceList(NamedTuple):
    """Positions are ICRS, and NaN where they cannot be read."""

    names: Records  # as FITS holds text
    ra_deg: Floats
    dec_deg: Floats
    leakage_level: Floats


def read_source_list(
    path: Path, scratch: Path, columns: str = "", leakage: StatedLevel = None
) -> SourceList:
    """Read a table in any format, or regions. `columns` is the text of `--columns`."""
    said = ColumnRoles.parse(columns)
    if others := [role.name for role in said.roles if role.name not in LIST_ROLES]:
        raise InputError(
            f"a source list has no {others[0]}; in --columns, choose among {', '.join(LIST_ROLES)}"
        )
    table = open_table(identify(path, scratch), list_columns.ListVocabulary(said))
    if table.n_rows > MAX_SOURCES:
        raise refusal(path, f"it has {table.n_rows:,} rows, over the limit of {MAX_SOURCES:,}")
    if not table.n_rows:
        raise refusal(path, "it lists no sources")
    given = said.places(table, list_columns.position_roles(table.columns))
    found = list_columns.position_columns(table, given)
    if found is None:
        is_named = any(column.name for column in table.columns)
        raise refusal(
            path,
            f"it has no positions that we recognise ({table.listing()}); say which they are, as "
            f"in --columns {'X=ra,Y=dec' if is_named else 'name,ra,dec'}",
        )
    label = list_columns.name_columns(table, given)[:1]
    return _sources(table, label, Positions.of(table, found), read_levels(table, leakage))


def _sources(
    table: UserTable, label: list[int], positions: Positions, levels: Floats
) -> SourceList:
    parts, example = [], ""
    for rows, cells in table.stretches([*label, *positions.places]):
        lons, lats = positions.texts(cells[len(label) :])
        ra_deg, dec_deg = positions.icrs_deg(lons, lats)
        if np.isnan(ra_deg).any() and not example:
            first = int(np.isnan(ra_deg).argmax())
            example = f"row {rows[first] + 1} has {lons[first]!r}, {lats[first]!r}"
        texts = zip(rows, as_texts(cells[0]) if label else [""] * len(rows), strict=True)
        parts.append((as_ascii(text or str(row) for row, text in texts), ra_deg, dec_deg))
    sources = SourceList._make([*map(np.concatenate, zip(*parts, strict=True)), levels])
    if n_bad := np.count_nonzero(np.isnan(sources.ra_deg)):
        cause = f"{n_bad:,} of its rows have no usable position ({example})"
        if n_bad == table.n_rows:
            raise refusal(table.name, cause)
        logger.warning("%s: %s; they are flagged OFF_IMAGE", table.name, cause)
    return sources
