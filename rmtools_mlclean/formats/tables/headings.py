"""The names and units in a line of text that may head a table."""

from __future__ import annotations

import csv
import re
from typing import NamedTuple

_UNIT = re.compile(r"\s*[(\[]\s*([^)\]]*?)\s*[)\]]")
_REMARK = re.compile(r"^\s*(?:[#%!\\]|//)+")


class Heading(NamedTuple):
    name: str  # in lower case
    unit: str


def separator(line: str) -> str:
    """Return what parts the cells of a line; a space stands for any run of blanks."""
    return next((mark for mark in ";,|\t" if mark in _UNIT.sub("", line)), " ")


def split_cells(line: str, mark: str) -> list[str]:
    if mark == " ":
        line = line.replace("\t", " ").strip()
    [cells] = csv.reader([line], delimiter=mark, skipinitialspace=True)
    return [cell.strip() for cell in cells]


def is_remark(line: str) -> bool:
    return _REMARK.match(line) is not None


def headings(line: str) -> list[Heading]:
    """Return what a line would name, with any unit that follows a name in brackets."""
    line = re.sub(r"^\s*columns?\s*:", "", _REMARK.sub("", line), flags=re.IGNORECASE)
    mark = separator(line)
    line = _UNIT.sub(lambda unit: f"({re.sub(r'[ ,;|]', '', unit[1])})", line)
    try:
        cells = split_cells(line, mark)
    except csv.Error:
        return []
    units = [_UNIT.search(cell) for cell in cells]
    return [
        Heading(_UNIT.sub("", cell).strip().lower(), unit[1] if unit else "")
        for cell, unit in zip(cells, units, strict=True)
    ]
