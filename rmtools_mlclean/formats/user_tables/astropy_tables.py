"""The formats that astropy reads. Each is known by its content, since guesses go wrong quietly."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.errors import MLCleanError
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.user_tables.headings import as_units, heading
from rmtools_mlclean.formats.user_tables.table import Cells, Column, UserTable, keyword_remarks

MAX_VOTABLE_BYTES = 2**29

_TEXT_FORMATS = {
    "ecsv": r"\A\s*# %ECSV",
    # Other tables have bars in their rows too.
    "ipac": r"\A(?:\\.*\n|\s*\n)*(?:\|.*\|[ \t]*\n)+(?:\s*\n)*[^|\n]*\w[^|\n]*$",
    "mrt": r"^Byte-by-byte Description of file",
    "sextractor": r"\A#\s+1 [A-Z]\w+ .*\n(?:#\s+\d+ .*\n)*#\s+\d+ (?:ALPHA|X)_[A-Z]",
    "rdb": r"\A(?:#.*\n)*.*\n\d*[NS](?:\t\d*[NS])+$",
    "aastex": r"^\s*\\begin\{deluxetable",
    "latex": r"^\s*\\begin\{tabular",
    "html": r"(?i)\A\s*<(?:!doctype html|html|table)",
    "tdat": r"^<HEADER>",
}
_UNTYPED = ("aastex", "latex", "html")
_HEAD_CHARACTERS = 200_000


def text_format(text: str) -> str | None:
    """Return astropy's name for a text's format, if it is more than a plain table."""
    if text[:1].isdigit():
        return None
    head = text[:_HEAD_CHARACTERS]
    return next((form for form, sign in _TEXT_FORMATS.items() if re.search(sign, head, re.M)), None)


def read_formatted_text(text: str, form: str, name: str) -> UserTable:
    from astropy.table import Table

    # Without declared types, a name such as 007 would become a number.
    is_untyped = form in _UNTYPED or (form == "ipac" and text.count("\n|") + (text[0] == "|") == 1)
    options = {"converters": {"*": str}} if is_untyped else {}
    lines = text.rstrip("\n").split("\n")
    with refusing(name, f"{form.upper()} table"):
        table = Table.read(lines, format=f"ascii.{form}", guess=False, **options)
    if form in _UNTYPED and len(table) and (units := as_units(list(map(_plain, table[0])))):
        table = table[1:]
        for column, unit in zip(table.itercols(), units, strict=True):
            column.meta["unit"] = unit
    return from_astropy(table, name)


def read_binary(path: Path, form: str, name: str) -> UserTable:
    from astropy.table import Table

    with refusing(name, f"{form} table"):
        return from_astropy(Table.read(path, format=form), name)


def read_votables(path: Path, name: str) -> list[UserTable]:
    """Return the tables of a VOTable, which can only be parsed whole."""
    from astropy.io import votable

    if path.stat().st_size > MAX_VOTABLE_BYTES:
        raise refusal(
            name,
            f"it is larger than the {MAX_VOTABLE_BYTES // 2**20} MiB allowed for a VOTable; "
            "save it as FITS, or in parts",
        )
    with refusing(name, "VOTable"), path.open("rb") as file:
        parsed = votable.parse(file, verify="ignore")
        systems = {system.ID: _equinox(system) for system in parsed.iter_coosys()}
        remarks = [f"EQUINOX = {equinox}" for equinox in systems.values() if equinox]
        tables = []
        for table in parsed.iter_tables():
            equinoxes = {field.name: systems.get(field.ref, "") for field in table.fields}
            stated = keyword_remarks({each.name: each.value for each in table.params})
            loaded = table.to_table(use_names_over_ids=True)
            tables.append(from_astropy(loaded, name, [*remarks, *stated], equinoxes))
        return tables


def from_astropy(
    table: Any, name: str, remarks: Sequence[str] = (), equinoxes: Mapping[str, str] | None = None
) -> UserTable:
    """A SkyCoord becomes two columns in ICRS."""
    columns: list[Column] = []
    values: list[Any] = []
    for title, column in table.columns.items():
        if hasattr(column, "icrs"):
            columns += [Column("ra", "deg", "ICRS"), Column("dec", "deg", "ICRS")]
            values += [column.icrs.ra.deg, column.icrs.dec.deg]
            continue
        unit = getattr(column, "unit", None) or (column.info.meta or {}).get("unit", "")
        named = Column(title, str(unit)) if str(unit).strip("-") else heading(title)
        columns.append(named._replace(equinox=(equinoxes or {}).get(title, "")))
        values.append(getattr(column, "value", column))

    def read(places: Sequence[int], rows: range) -> list[Cells]:
        return [_cells(values[place][rows.start : rows.stop]) for place in places]

    keywords = {key: each["value"] for key, each in _ipac_keywords(table.meta).items()}
    plain = {key: each for key, each in table.meta.items() if isinstance(each, str | int | float)}
    comments = map(str, table.meta.get("comments", ()))
    return UserTable(
        name=name,
        columns=columns,
        n_rows=len(table),
        read=read,
        remarks=[*remarks, *keyword_remarks(keywords | plain), *comments],
        arrays=frozenset(n for n, each in enumerate(values) if len(each) and _is_array(each[0])),
        loaded=table,
    )


@contextmanager
def refusing(name: str, what: str) -> Iterator[None]:
    """Turn whatever astropy trips over into a refusal."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (MLCleanError, MemoryError):
        raise
    except Exception as error:  # its parsers have no common type of error
        if isinstance(error, ImportError) or re.search(r"(?i)required|install", str(error)):
            raise refusal(name, f"astropy cannot read this {what}: {error}") from error
        raise refusal(name, f"it is not a whole {what} ({error})") from error


def _plain(cell: object) -> str:
    """Return a unit without LaTeX's markup."""
    text = re.sub(r"\\mathrm|[${}]", "", str(cell)).replace("^\\circ", "deg")
    return re.sub(r"\\mu\s*", "u", text).replace("\\,", " ")


def _equinox(system: Any) -> str:
    frame = str(system.system or "")
    return "ICRS" if frame == "ICRS" else str(system.equinox or "B1950" * ("FK4" in frame))


def _ipac_keywords(meta: Mapping[str, Any]) -> dict[str, Any]:
    keywords = meta.get("keywords")
    listed = keywords.items() if isinstance(keywords, dict) else ()
    return {key: each for key, each in listed if isinstance(each, dict) and "value" in each}


def _is_array(cell: Any) -> bool:
    return np.ndim(cell) > 0 or (isinstance(cell, str) and re.match(r"\[[-\d\s]", cell) is not None)


def _cells(values: Any) -> Cells:
    stored = np.ma.asanyarray(values)
    if stored.ndim == 1 and stored.dtype.kind == "f":
        return np.asarray(stored.filled(np.nan))
    texts = (
        cell.decode("utf-8", "backslashreplace") if isinstance(cell, bytes) else cell
        for cell in stored.tolist()
    )
    return ["" if text is None else str(text).strip() for text in texts]
