"""The names and units in the lines of text above a table."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rmtools_mlclean.formats.user_tables.cells import SPREADSHEET_ERROR, is_missing, is_numeric
from rmtools_mlclean.formats.user_tables.rows import BLANKS, MARKS, split_cells
from rmtools_mlclean.formats.user_tables.table import Column

_BRACKETED = re.compile(r"\s*[(\[]\s*([^)\]]*?)\s*[)\]]")
_REMARK = re.compile(rf"^(?!{SPREADSHEET_ERROR})(?:\s*(?:[#%!\\]|//))+ *")
_LEAD = re.compile(r"^\s*(?:columns?|units?|format)\s*[:=]", re.IGNORECASE)
_TWO_WORDS = re.compile(r"\b(stokes(?= [iquv]\b)|source(?= name\b)) ", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:col(?:umn)?\.?\s*)?\(?(\d+)[\s:.)=-]+(\S.*)", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*|[kmg]?hz|[muµμ]?jy\b.*|m?k|deg(?:rees?)?|rad(?:ians?)?|h(?:ours?|r)?|[hd]:?m:?s"
    r"|hh:mm.*|dd:mm.*|arc(?:sec|min)|'+|%",
    re.IGNORECASE,
)
_TYPE = re.compile(r"double|float|char|int")
_GRAMMAR = {"of", "and", "the", "with", "from", "for", "by", "in", "on", "at", "is", "are"}
_OF_A_TITLE = re.compile(r"(?:spectrum|data)$|\d|.*(?:\d{3}|[:=])", re.IGNORECASE)


def is_remark(line: str) -> bool:
    return _REMARK.match(line) is not None


def own_mark(line: str) -> str:
    """Return what seems to part the names of a header."""
    return next((mark for mark in MARKS if mark in _BRACKETED.sub("", line).strip()), BLANKS)


def heading(text: str) -> Column:
    """Return a name, and any unit that follows it in brackets."""
    unit = _BRACKETED.search(text)
    if unit is None or unit[1].upper() in ("I", "Q", "U", "V"):  # as in err(Q)
        return Column(text.strip())
    return Column(_BRACKETED.sub("", text).strip(), unit[1])


def headings(line: str, mark: str) -> list[Column]:
    """Return what a line would name, if this mark parted it."""
    line = _TWO_WORDS.sub(r"\1_", _bare(line)) if mark == BLANKS else _bare(line)
    line = _BRACKETED.sub(lambda unit: f"({re.sub(r'[ ,;|]', '', unit[1])})", line)
    return [heading(cell) for cell in split_cells(line, mark)]


def numbered_headings(lines: Sequence[str]) -> list[Column]:
    """Return the columns of a header that gives each a line, as in `# 1: freq (MHz)`."""
    columns: list[Column] = []
    for line in lines:
        parts = _NUMBERED.fullmatch(_bare(line).strip())
        if parts and int(parts[1]) == len(columns) + 1:
            columns.append(heading(parts[2]))
    return columns


def units_in(line: str, mark: str) -> list[str] | None:
    """Return the cells of a row of units, or None if the line is something else."""
    line = _BRACKETED.sub(lambda unit: f" [{unit[1].replace(' ', '')}]", _bare(line))
    return as_units(split_cells(line, mark if mark in line else own_mark(line)))


def as_units(cells: Sequence[str]) -> list[str] | None:
    """A row of types counts as one of blank units."""
    said = [cell for cell in cells if not is_missing(cell)]
    n_units = sum(bool(_UNIT.fullmatch(cell) or _TYPE.fullmatch(cell)) for cell in said)
    if not n_units or 2 * n_units < len(said) or any(map(is_numeric, said)):
        return None
    return ["" if is_missing(c) or _TYPE.fullmatch(c) else c.strip("[]()") for c in cells]


def is_prose(columns: Sequence[Column]) -> bool:
    """Tell a title from names, where it happens to have a word for each column."""
    return has_grammar(columns) or any(_OF_A_TITLE.match(column.name) for column in columns)


def has_grammar(columns: Sequence[Column]) -> bool:
    return any(column.name.lower() in _GRAMMAR for column in columns)


def _bare(line: str) -> str:
    return _LEAD.sub("", _REMARK.sub("", line))
