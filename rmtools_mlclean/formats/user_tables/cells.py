"""What the text of one cell means: a number, an angle, or nothing."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.text import refusal, to_number
from rmtools_mlclean.formats.user_tables.table import Cells, UserTable

SPREADSHEET_ERROR = r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)"  # which starts no comment
_MISSING = re.compile(rf"(?i){SPREADSHEET_ERROR}|n/?a|null|none|indef|masked|[-\u2013\u2014.*?]*")
_SEXAGESIMAL = re.compile(
    r"([-+]?)(\d+)\s*([:hd°.\s])\s*(\d+)\s*"
    r"(?:[:m'\u2032.\s]\s*(\d+(?:\.\d*)?)\s*[s\"\u2033]?|(\.\d*)?[m'\u2032]?)"
)


class NotANumberError(ValueError):
    """Its arguments are the place of a cell, and its text."""


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_numeric(cell: str) -> bool:
    """Tell whether a cell is a number or an angle."""
    if cell.endswith(","):  # a separator, and no decimal comma
        return False
    return _decimal(cell) is not None or _SEXAGESIMAL.fullmatch(cell.replace(",", ".")) is not None


def as_numbers(cells: Cells) -> Floats:
    """Return NaN for cells that are empty, or say `n/a` or the like."""
    try:
        return np.array(cells, np.float64)
    except ValueError:
        # Beside decimal points, a comma would part the thousands.
        comma = "," if any("." in cell and not is_missing(cell) for cell in cells) else "."
    numbers = np.full(len(cells), np.nan)
    for place, cell in enumerate(cells):
        if (number := to_number(cell.replace(",", comma))) is not None:
            numbers[place] = number
        elif not is_missing(cell):
            raise NotANumberError(place, cell)
    return numbers


def numbers_in(table: UserTable, places: Sequence[int]) -> Floats:
    """Return some columns as (columns, rows)."""
    if arrays := table.arrays.intersection(places):
        raise refusal(
            table.name,
            f"its column {table.title(min(arrays))} holds arrays, but it is not a PolSpectra "
            "table, whose columns are freq, stokesQ and stokesU",
        )
    numbers = np.empty((len(places), table.n_rows))
    for rows, columns in table.stretches(places):
        for values, cells in zip(numbers, columns, strict=True):
            try:
                values[rows.start : rows.stop] = as_numbers(cells)
            except NotANumberError as error:
                row, text = error.args
                cause = f"{table.where(rows[row])}: {text!r} is not a number"
                raise refusal(table.name, cause) from error
    return numbers


def angle_deg(cell: str, unit_deg: float, *, hours: bool) -> float:
    """Return NaN if it is no angle. `hours` is for sexagesimal text that names no unit."""
    if (number := _decimal(cell)) is not None:
        return number * unit_deg
    parts = _SEXAGESIMAL.fullmatch(cell.replace(",", "."))
    if parts is None:
        return np.nan
    sign, whole, mark, minutes, seconds, fraction = parts.groups()
    minute, second = float(minutes + (fraction or "")), float(seconds or 0)
    if minute >= 60 or second > 60:
        return np.nan
    value = (int(whole) + minute / 60 + second / 3600) * (-1 if sign == "-" else 1)
    return value * (15 if mark == "h" or (hours and mark not in "d°") else 1)


def _decimal(cell: str) -> float | None:
    text = cell.replace(",", ".").removesuffix("deg").removesuffix("°")
    try:
        return float(text)
    except ValueError:
        # 45d15 is an angle, though Fortran would read it as a number.
        return to_number(text) if "." in text.lower().partition("d")[0] else None
