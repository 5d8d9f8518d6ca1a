"""A cube's components table, made a tile at a time and written without holding it in memory."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Records, as_bytes
from rmtools_mlclean.core.fields import FLUX
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.formats.images.headers import descriptive_cards
from rmtools_mlclean.formats.images.planes import BLOCK_BYTES
from rmtools_mlclean.formats.images.sky import Sky
from rmtools_mlclean.formats.tables.columns import Column, FilledColumn, column_values, columns
from rmtools_mlclean.formats.tables.fits_rows import file_heading, row_type, table_header

PIXEL_COLUMNS = (
    Column("x", "", "i4", "", "Pixel along axis 1, from 0"),
    Column("y", "", "i4", "", "Pixel along axis 2, from 0"),
)
SKY_COLUMNS = (
    Column("ra_deg", "", "f8", "deg", "Right ascension, ICRS"),
    Column("dec_deg", "", "f8", "deg", "Declination, ICRS"),
)
_ROWS_AT_ONCE = 1024  # they stay in the processor's cache from column to column


def _offset(dtype: np.dtype[np.void], name: str) -> int:
    assert dtype.fields
    return int(dtype.fields[name][1])


class CubeTable:
    """The table's layout for one cube. A component's `spectrum` is its flattened pixel."""

    def __init__(self, header: fits.Header, options: FitOptions) -> None:
        self.width = int(header["NAXIS1"])
        self.sky = Sky.from_header(header)
        self.fit_columns = columns(options)
        # A thin component's amplitude is a flux, and astropy does not know the unit "RMSF".
        self.flux_unit = re.sub(r"/RMSF$", "", str(header.get("BUNIT", "")).strip())
        self.position_columns = PIXEL_COLUMNS + (SKY_COLUMNS if self.sky else ())
        self.columns = self.position_columns + self.fit_columns
        self.dtype = row_type(self._empty_columns(), {})

    def positions(self, components: Records) -> dict[str, Records]:
        """Return the columns that say where each component is."""
        y, x = np.divmod(components["spectrum"], self.width)
        values: list[Records] = [x.astype(np.int32), y.astype(np.int32)]
        if self.sky:
            is_first = np.diff(components["spectrum"], prepend=-1) != 0  # in its pixel
            sky = self.sky.icrs_deg(x[is_first], y[is_first]) if x.size else np.empty((2, 0))
            values += [each[np.cumsum(is_first) - 1] for each in sky]
        return {c.name: value for c, value in zip(self.position_columns, values, strict=True)}

    def encode(self, components: Records) -> memoryview:
        """Return the rows as the file holds them."""
        rows, positions = np.empty(components.size, self.dtype), self.positions(components)
        others = [column for column in self.fit_columns if column.dtype != "f8"]
        words = as_bytes(components).view(np.float64).reshape(-1, COMPONENT.itemsize // 8)
        blocks = list(self._float_blocks())
        for start in range(0, rows.size, _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            for name, values in positions.items():
                rows[name][part] = values[part]
            for column in others:
                rows[column.name][part] = column_values(components[part], column, "S")
            for offset, places in blocks:
                block = np.ndarray(
                    (rows.size, len(places)), ">f8", rows, offset, (rows.itemsize, 8)
                )
                block[part] = words[part].take(places, axis=1)
        return as_bytes(rows).data

    def _float_blocks(self) -> Iterator[tuple[int, list[int]]]:
        """Yield the byte at which each block of floats starts, and their places in a component."""
        for is_float, group in groupby(self.fit_columns, lambda column: column.dtype == "f8"):
            if is_float:
                block = list(group)
                places = [_offset(COMPONENT, column.field) // 8 for column in block]
                yield _offset(self.dtype, block[0].name), places

    def write(self, path: Path, header: fits.Header, n_rows: int, rows: Iterable[bytes]) -> None:
        """Write encoded rows as the first extension of a file, with the cards of `header`."""
        cards = [("EXTNAME", "COMPONENTS"), *descriptive_cards(header)]
        with path.open("wb") as file:
            file.write(file_heading(table_header(self._empty_columns(), {}, n_rows, cards)))
            file.writelines(rows)
            file.write(bytes(-file.tell() % BLOCK_BYTES))

    def _empty_columns(self) -> list[FilledColumn]:
        units = {FLUX: self.flux_unit}
        return [
            FilledColumn(c.name, np.empty(0, c.dtype), units.get(c.unit, c.unit), c.description)
            for c in self.columns
        ]
