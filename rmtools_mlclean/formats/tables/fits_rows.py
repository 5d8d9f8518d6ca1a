"""FITS tables, written and read a few rows at a time. A cell may be an array of any length.

astropy converts a whole column of such arrays at once, which a survey's spectra would not allow.
"""

from __future__ import annotations

import itertools
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.formats.images.headers import ascii_text
from rmtools_mlclean.formats.images.planes import BLOCK_BYTES
from rmtools_mlclean.formats.tables.columns import FilledColumn
from rmtools_mlclean.formats.text import refusal

_TYPES = {"B": "u1", "I": "i2", "J": "i4", "K": "i8", "E": "f4", "D": "f8"}
_LETTERS = {name: letter for letter, name in _TYPES.items()}
_SPARE_BYTES = 2**12  # between two cells, that are quicker to read than to skip


def as_ascii(texts: Iterable[str]) -> Records:
    """Return text as FITS holds it, with escapes for what it cannot."""
    plain = (t if t.isascii() and t.isprintable() else ascii_text(t) for t in texts)
    return np.array(list(plain), dtype="S")


def write_rows(
    path: Path,
    chunks: Iterable[Sequence[FilledColumn]],
    n_rows: int,
    widths: Mapping[str, int],
    cards: Iterable[Any] = (),
) -> None:
    """Write a table as a file's first extension. There must be a chunk, if only an empty one.

    Text is ASCII, and as wide as `widths` says or else as its first chunk. A column of objects
    holds an array in each cell; cells in a row that are the same object are stored once.
    """
    chunks = iter(chunks)
    first = next(chunks)
    dtype, header = row_type(first, widths), table_header(first, widths, n_rows, cards)
    cell_types = {c.name: c.values[0].dtype.str[1:] for c in first if c.values.dtype == object}
    place = len(file_heading(header))
    heap = end = place + n_rows * dtype.itemsize
    with path.open("wb") as file:
        for chunk in itertools.chain([first], chunks):
            rows = np.empty(len(chunk[0].values), dtype)
            file.seek(end)
            for name, values, _, _ in chunk:
                if values.dtype == object:
                    values = _write_cells(file, values, cell_types[name], heap)
                rows[name] = as_stored(values)
            end = file.tell()
            file.seek(place)
            place += file.write(rows.tobytes())
        if place != heap:
            raise AssertionError(f"{path} was not given the {n_rows} rows that it was promised")
        header["PCOUNT"] = end - heap
        file.seek(0)
        file.write(file_heading(header))
        file.truncate(end + -end % BLOCK_BYTES)


def as_stored(values: Records) -> Records:
    """FITS holds truth as the letters T and F."""
    return np.where(values, ord("T"), ord("F")) if values.dtype == bool else values


def row_type(columns: Sequence[FilledColumn], widths: Mapping[str, int]) -> np.dtype[np.void]:
    """Return a row as the file holds it."""
    return np.dtype([(column.name, _storage(column, widths)[0]) for column in columns])


def table_header(
    columns: Sequence[FilledColumn], widths: Mapping[str, int], n_rows: int, cards: Iterable[Any]
) -> fits.Header:
    """Return the header of a table with an empty heap."""
    row_bytes = row_type(columns, widths).itemsize
    header = fits.Header(
        {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": row_bytes}
        | {"NAXIS2": n_rows, "PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(columns)}
    )
    for number, column in enumerate(columns, start=1):
        header[f"TTYPE{number}"] = column.name
        header[f"TFORM{number}"] = _storage(column, widths)[1]
        for keyword, text in (("TCOMM", column.description), ("TUNIT", column.unit)):
            if text:
                header[f"{keyword}{number}"] = ascii_text(text)
    header.extend(cards)
    return header


def file_heading(header: fits.Header) -> bytes:
    """Return all that comes before the rows of a file's first extension."""
    return str(fits.PrimaryHDU().header.tostring() + header.tostring()).encode()


def cells(arrays: Sequence[Records]) -> Records:
    """Return a column that holds these arrays, even if they are all of one length."""
    return np.fromiter(arrays, object, len(arrays))


def _storage(column: FilledColumn, widths: Mapping[str, int]) -> tuple[str, str]:
    """Return NumPy's name for how a column is stored, and its TFORM."""
    dtype = column.values.dtype
    if dtype.kind in "SU":
        width = max(widths.get(column.name, dtype.itemsize // (4 if dtype.kind == "U" else 1)), 1)
        return f"S{width}", f"{width}A"
    if dtype.kind == "b":
        return "i1", "L"
    if dtype.kind == "O":
        return "2>i8", f"Q{_LETTERS[column.values[0].dtype.str[1:]]}"
    return f">{dtype.str[1:]}", _LETTERS[dtype.str[1:]]


def _write_cells(file: IO[bytes], arrays: Records, dtype: str, heap: int) -> Records:
    """Append arrays to the heap, and return the length and the offset of each."""
    places, last, start, end = [], None, 0, file.tell() - heap
    for array in arrays:
        if array is not last:
            start, last = end, array
            end += file.write(array.astype(f">{dtype}").tobytes())
        places.append((array.size, start))
    return np.array(places)


@dataclass(frozen=True)
class FitsRows:
    """Where the first table of a file lies. Columns are known by their names in lower case."""

    name: str  # of the input, for messages
    path: Path
    offset: int
    n_rows: int
    dtype: np.dtype[Any]
    heap: range
    cell_types: Mapping[str, str]  # the TFORM letter of each column whose cells are in the heap
    scaling: Mapping[str, tuple[float, float]]
    units: Mapping[str, str]

    @classmethod
    def open(cls, path: Path, name: str) -> FitsRows:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                with fits.open(path, memmap=False) as hdus:
                    table = next((hdu for hdu in hdus if type(hdu) is fits.BinTableHDU), None)
                    if table is not None:
                        return cls.describe(table, path.absolute(), name)
        except (OSError, ValueError, KeyError, TypeError, fits.VerifyError) as error:
            raise refusal(name, f"it is not a whole FITS table ({error})") from error
        raise refusal(name, "it holds no binary table; cubes are given as --sources LIST Q U")

    @classmethod
    def describe(cls, table: fits.BinTableHDU, path: Path, name: str) -> FitsRows:
        header, offset = table.header, table.fileinfo()["datLoc"]
        n_bytes = header["NAXIS1"] * header["NAXIS2"]
        end = offset + n_bytes + header.get("PCOUNT", 0)
        if end > path.stat().st_size:
            raise ValueError("it is cut off")
        lowered = [name.lower() for name in table.columns.names]
        # Names that differ only in case, such as e_S and E_S, keep it.
        keys = {n: n if lowered.count(n.lower()) > 1 else n.lower() for n in table.columns.names}
        columns = {keys[column.name]: column for column in table.columns}
        stored = table.columns.dtype.newbyteorder(">")
        dtype = np.dtype([(keys[key], stored[key]) for key in stored.names])
        if dtype.itemsize != header["NAXIS1"]:
            raise ValueError("its columns do not fill its rows")
        return cls(
            name,
            path,
            offset,
            header["NAXIS2"],
            dtype,
            range(offset + header.get("THEAP", n_bytes), end),
            {key: c.format.p_format for key, c in columns.items() if c.format.p_format},
            {
                key: (c.bscale or 1, c.bzero or 0)
                for key, c in columns.items()
                if c.bscale or c.bzero
            },
            {key: str(c.unit or "").strip() for key, c in columns.items()},
        )

    def read(self, rows: range) -> Records:
        """Return the rows as they are stored."""
        start = self.offset + rows.start * self.dtype.itemsize
        return np.frombuffer(self._bytes([(start, len(rows) * self.dtype.itemsize)])[0], self.dtype)

    def lengths(self, stored: Records, column: str) -> Records:
        if column in self.cell_types:
            return np.asarray(stored[column][:, 0], np.int64)
        return np.full(len(stored), np.prod(self.dtype[column].shape, dtype=np.int64))

    def arrays(self, stored: Records, column: str) -> list[Records]:
        """Return a column's cells as numbers. One that points outside the file is empty."""
        if column not in self.cell_types:
            arrays = list(stored[column].reshape(len(stored), -1))
            is_logical = self.dtype[column].base == np.int8
        else:
            is_logical = self.cell_types[column] == "L"
            arrays = self._heap_cells(stored, column)
        if is_logical:
            return [array == ord("T") for array in arrays]
        if column in self.scaling:
            scale, zero = self.scaling[column]
            return [array * float(scale) + float(zero) for array in arrays]
        return arrays

    def texts(self, stored: Records, column: str) -> list[str]:
        """Return a column as text, whatever it holds."""
        if self.cell_types.get(column) == "A":
            raw = [cell.tobytes() for cell in self._heap_cells(stored, column)]
        elif self.dtype[column].kind == "S":
            raw = stored[column].tolist()
        else:
            return ["".join(map(str, cell.tolist())) for cell in self.arrays(stored, column)]
        return [text.decode("utf-8", "backslashreplace").rstrip("\0 ") for text in raw]

    def holds_numbers(self, column: str) -> bool:
        if column in self.cell_types:
            return self.cell_types[column] in (*_TYPES, "L")
        return column in self.units and self.dtype[column].base.kind in "iuf"

    def _heap_cells(self, stored: Records, column: str) -> list[Records]:
        dtype = np.dtype(">" + _TYPES.get(self.cell_types[column], "u1"))
        counts, starts = stored[column].astype(np.int64).T
        room = (len(self.heap) - starts) // dtype.itemsize
        sound = (counts > 0) & (starts >= 0) & (counts <= room)
        sizes = counts * dtype.itemsize
        order = np.flatnonzero(sound)[np.argsort(starts[sound], kind="stable")]
        ends = np.maximum.accumulate((starts + sizes)[order])
        cells = [np.empty(0, dtype)] * len(stored)
        # Cells that lie close together are read in one go.
        breaks = np.flatnonzero(starts[order[1:]] - ends[:-1] > _SPARE_BYTES) + 1
        runs = [run for run in np.split(order, breaks) if run.size]
        spans = [(int(starts[run[0]]), int((starts[run] + sizes[run]).max())) for run in runs]
        parts = self._bytes([(self.heap.start + low, high - low) for low, high in spans])
        for run, (low, _), part in zip(runs, spans, parts, strict=True):
            places = run.tolist(), counts[run].tolist(), (starts[run] - low).tolist()
            for row, count, offset in zip(*places, strict=True):
                cells[row] = np.frombuffer(part, dtype, count, offset)
        return cells

    def _bytes(self, places: Sequence[tuple[int, int]]) -> list[bytes]:
        try:
            with self.path.open("rb", buffering=0) as file:
                parts = [os.pread(file.fileno(), size, start) for start, size in places]
        except OSError as error:
            raise refusal(self.name, str(error.strerror).lower()) from error
        if sum(map(len, parts)) < sum(size for _, size in places):
            raise refusal(self.name, "it was cut short while in use")
        return parts
