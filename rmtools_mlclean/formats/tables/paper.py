"""A table for a paper, as LaTeX or CSV. Values are rounded to their errors, and names stay text."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from string import ascii_letters
from typing import Any, NamedTuple

from astropy.table import Table

from rmtools_mlclean.core.fields import ANGLE, DEPTH, error_key
from rmtools_mlclean.core.flags import Flag, decode_flags
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.atomic import staged
from rmtools_mlclean.formats.images.headers import ascii_text
from rmtools_mlclean.formats.rounding import Rounded
from rmtools_mlclean.version import FORMAT_VERSION, __version__

_WRITER = "Written by rmtools_mlclean"
# A journal's page is about 18 cm wide, and there may be 14 columns.
_COMPACT = (
    r"\centering\scriptsize\setlength{\tabcolsep}{2.5pt}\setlength{\medmuskip}{1mu}"
    r"\renewcommand{\arraystretch}{1.25}"
)
_LATEX_UNITS = {DEPTH: r"rad\,m$^{-2}$", ANGLE: "deg"}
_LATEX_TEXT = {
    **{each: f"\\{each}" for each in "#%&_{}"},
    # A bracket or a star that starts a row would be read as part of the line break before it.
    **{each: f"{{{each}}}" for each in "[*`'"},
    "$": r"\$",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}


class PaperColumn(NamedTuple):
    """A column, with a cell for each component: text, a `Rounded`, a `Flag`, or None.

    Attributes:
        key: Its heading in CSV.
        symbol: Its heading in LaTeX, which leaves out a column that has none.
        is_of_source: Whether LaTeX shows it only in a source's first row.
    """

    key: str
    symbol: str
    unit: str
    cells: Sequence[str | Rounded | Flag | None]
    has_errors: bool = False
    is_of_source: bool = False


class PaperTable(NamedTuple):
    columns: Sequence[PaperColumn]
    starts_source: Sequence[bool]
    caption: str  # in LaTeX


def write_paper_table(path: Path, table: PaperTable) -> None:
    """Write the format that the name ends in. Only an earlier table of ours is replaced."""
    ending = path.suffix.lower()
    if ending not in (".tex", ".csv"):
        raise InputError(f"cannot write the table {path}: its name must end in .tex or .csv")
    mark, body = ("%", _as_latex(table)) if ending == ".tex" else ("#", _as_csv(table))
    with staged() as stage:
        temporary = stage(path)
        if path.is_file() and path.stat().st_size:
            with path.open("rb") as earlier:
                if _WRITER.encode() not in earlier.readline(200):
                    raise InputError(
                        f"{path} exists, and is not a table of ours; choose another name"
                    )
        comment = f"{mark} {_WRITER} {__version__} in formatVersion {FORMAT_VERSION}\n"
        temporary.write_text(comment + body, encoding="utf-8")


def _as_csv(table: PaperTable) -> str:
    """Astropy's writer cannot quote every text, which is what marks 007 as a name."""
    columns: dict[str, list[Any]] = {}
    for column in table.columns:
        unit = f" ({column.unit})" * bool(column.unit)
        columns[column.key + unit] = [_csv_cell(cell) for cell in column.cells]
        if column.has_errors:
            columns[error_key(column.key) + unit] = [
                _decimal(cell.error, cell.power) if isinstance(cell, Rounded) else None
                for cell in column.cells
            ]
    fixed = [
        " ".join(c.key for c in table.columns if _is_fixed(c.cells[row]))
        for row in range(len(table.starts_source))
    ]
    columns |= {"fixed": fixed} if any(fixed) else {}
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([list(columns), *zip(*columns.values(), strict=True)])
    return text.getvalue()


def _is_fixed(cell: object) -> bool:
    return isinstance(cell, Rounded) and cell.is_fixed


def _csv_cell(cell: str | Rounded | Flag | None) -> Any:
    if isinstance(cell, Rounded):
        return _decimal(cell.value, cell.power)
    if isinstance(cell, Flag):
        return " ".join(decode_flags(cell))
    # A spreadsheet would run such a name as a formula, even between quotes.
    return f"'{cell}" if cell and re.match(r"\s*[=+\-@]", cell) else cell


def _decimal(digits: str, power: int) -> Decimal | None:
    """A Decimal is written without quotes, and keeps its last zeros."""
    return Decimal(digits).scaleb(power) if digits else None


def _as_latex(table: PaperTable) -> str:
    columns = [column for column in table.columns if column.symbol]
    flags = Flag(0)
    for cell in (cell for column in columns for cell in column.cells if isinstance(cell, Flag)):
        flags |= cell
    letters = dict(zip(decode_flags(flags), ascii_letters, strict=False))
    cells = {
        column.symbol: [
            _latex_cell(cell, letters) if is_first or not column.is_of_source else ""
            for cell, is_first in zip(column.cells, table.starts_source, strict=True)
        ]
        for column in columns
    }
    legend = "; ".join(f"{letter}, {_escaped(name)}" for name, letter in letters.items())
    layout = {
        "tabletype": "table*",
        "caption": table.caption + f" Flags: {legend}." * bool(legend),
        "preamble": _COMPACT,
        "col_align": "l" + "c" * (len(columns) - 1),
        "units": {each.symbol: f"({_latex_unit(each.unit)})" for each in columns if each.unit},
        "header_start": r"\hline\hline",
        "header_end": r"\hline",
        "data_end": r"\hline",
    }
    text = io.StringIO()
    Table(cells).write(text, format="ascii.latex", latexdict=layout)
    return text.getvalue()


def _latex_cell(cell: str | Rounded | Flag | None, letters: dict[str, str]) -> str:
    if cell is None:
        return r"\ldots"
    if isinstance(cell, Flag):
        return "".join(letters[name] for name in decode_flags(cell))
    if isinstance(cell, str):
        return _escaped(cell)
    value = _latex_number(cell.value)
    if cell.is_fixed:
        return f"${value}$ (fixed)"
    text = rf"{value} \pm {_latex_number(cell.error)}" if cell.error else value
    return rf"$({text}) \times 10^{{{cell.power}}}$" if cell.power else f"${text}$"


def _latex_number(digits: str) -> str:
    if math.isinf(float(digits)):
        return digits.replace("inf", r"\infty")
    figures, _, power = digits.partition("e")
    return rf"{figures} \times 10^{{{int(power)}}}" if power else figures


def _latex_unit(unit: str) -> str:
    return _LATEX_UNITS.get(unit) or r"$\mu$".join(map(_escaped, unit.split("µ")))


def _escaped(text: str) -> str:
    """What is not ASCII is spelt as in our FITS tables, since LaTeX may have no font for it."""
    escaped = "".join(_LATEX_TEXT.get(each, each) for each in ascii_text(text))
    return re.sub("-(?=-)", "-{}", escaped)
