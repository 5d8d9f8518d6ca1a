"""The tables of a FITS file. A plain binary one is never loaded whole."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.formats.tables.fits_rows import FitsRows
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.user_tables.astropy_tables import from_astropy, refusing
from rmtools_mlclean.formats.user_tables.table import Cells, Column, UserTable, keyword_remarks

_OF_THE_FRAME = ("EQUINOX", "RADESYS", "RADECSYS")


def read_fits_tables(path: Path, name: str) -> list[UserTable]:
    with refusing(name, "FITS table"), fits.open(path, memmap=False) as hdus:
        kinds = (fits.BinTableHDU, fits.TableHDU)
        tables = [_table(hdu, hdus[0].header, path, name) for hdu in hdus if type(hdu) in kinds]
    if not tables:
        raise refusal(name, "it holds no table; cubes are given as --sources LIST Q U")
    return tables


def _table(hdu: Any, primary: fits.Header, path: Path, name: str) -> UserTable:
    stated = hdu.header if any(key in hdu.header for key in _OF_THE_FRAME) else primary
    remarks = keyword_remarks({key: stated[key] for key in _OF_THE_FRAME if key in stated})
    has_sky_coord = "SkyCoord" in "".join(hdu.header.get("COMMENT", ()))
    if type(hdu) is fits.TableHDU or has_sky_coord:
        from astropy.table import Table

        table = Table.read(hdu)
        if type(hdu) is fits.TableHDU:
            _mask_blanks(table, hdu)
        return from_astropy(table, name, remarks)
    rows = FitsRows.describe(hdu, path.absolute(), name)
    keys, nulls = list(rows.units), [column.null for column in hdu.columns]

    def read(places: Sequence[int], wanted: range) -> list[Cells]:
        stored = rows.read(wanted)
        return [_cells(rows, stored, keys[place], nulls[place]) for place in places]

    return UserTable(
        name=name,
        columns=[
            Column(*pair) for pair in zip(hdu.columns.names, rows.units.values(), strict=True)
        ],
        n_rows=rows.n_rows,
        read=read,
        remarks=remarks,
        arrays=frozenset(
            place
            for place, key in enumerate(keys)
            if rows.holds_numbers(key) and rows.dtype[key].shape
        ),
    )


def _mask_blanks(table: Any, hdu: fits.TableHDU) -> None:
    """astropy reads an empty cell of an ASCII table as 0, which would be a position or a flux."""
    stored = np.asarray(hdu.data).view(np.ndarray)
    for column, key in zip(hdu.columns, stored.dtype.names or (), strict=True):
        text = np.char.strip(stored[key])
        is_blank = (text == b"") | (text == str(column.null or "").strip().encode())
        table[column.name] = table.MaskedColumn(table[column.name], mask=is_blank)


def _cells(rows: FitsRows, stored: Any, key: str, null: int | None) -> Cells:
    if stored[key].ndim == 1 and stored[key].dtype.kind == "f" and key not in rows.scaling:
        return np.asarray(stored[key], np.float64)
    texts = [text.strip() for text in rows.texts(stored, key)]
    if null is not None and stored[key].ndim == 1:
        return np.where(stored[key] == null, "", texts).tolist()  # type: ignore[no-any-return]
    return texts
