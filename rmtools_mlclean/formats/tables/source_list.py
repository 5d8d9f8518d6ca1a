"""The names and positions in a source finder's table, or in any other that has positions."""

from __future__ import annotations

import csv
import logging
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import dropwhile
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.formats.tables.fits_rows import FitsRows, as_ascii
from rmtools_mlclean.formats.tables.headings import headings, is_remark, separator, split_cells
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCES
from rmtools_mlclean.formats.tables.table_files import identify, load_votable
from rmtools_mlclean.formats.text import read_text, refusal

logger = logging.getLogger(__name__)

# Most trusted first, in lower case and without punctuation.
_POSITIONS = (
    "radegcont decdegcont", "radeg decdeg", "radeg dedeg", "ra dec", "raj2000 decj2000",
    "raj2000 dej2000", "raicrs deicrs", "raicrs decicrs", "alphaj2000 deltaj2000", "ra2000 dec2000",
    "rightascension declination", "rahmscont decdmscont", "rahms decdms", "rastr decstr",
    "raj decj", "ra de", "glon glat", "l b",
)  # fmt: skip
_GALACTIC = ("glon", "l")
# Aegean's `source` only counts within an island, and PyBDSF's Gaussians share a Source_id.
_NAMES = (
    "componentid", "gaussianid", "gausid", "sourcename", "name", "catid", "componentname", "uuid",
    "sourceid", "source", "id", "objid", "object", "islandid", "number",
)  # fmt: skip
_SEXAGESIMAL = re.compile(
    r"([-+]?)(\d+)\s*([:hd°.\s])\s*(\d+)\s*"
    r"(?:[:m'\u2032.\s]\s*(\d+(?:\.\d*)?)\s*[s\"\u2033]?|(\.\d*)?[m'\u2032]?)"
)
_UNITS_LINE = re.compile(
    r"\D*(?:[(\[]|\b(?:deg|degrees?|hms|h:m|double|float)\b)\D*", re.IGNORECASE
)
_ROWS_AT_ONCE = 20_000
_HEADER_LINES = 1000


class SourceList(NamedTuple):
    """Positions are ICRS, and NaN where they cannot be read."""

    names: Records  # as FITS holds text
    ra_deg: Floats
    dec_deg: Floats


class _Table(NamedTuple):
    units: Mapping[str, str]  # by the columns' names
    n_rows: int
    read: Callable[[Sequence[str], range], list[list[Any]]]

    def load(self, names: Sequence[str]) -> Iterator[list[list[Any]]]:
        """Yield the cells of these columns, a stretch of rows at a time."""
        for start in range(0, self.n_rows, _ROWS_AT_ONCE):
            yield self.read(names, range(start, min(start + _ROWS_AT_ONCE, self.n_rows)))


def read_source_list(path: Path, scratch: Path) -> SourceList:
    """Read FITS, VOTable, ECSV, or text with a header."""
    kind, plain = identify(path, scratch)
    if kind == "fits":
        table = _fits_table(FitsRows.open(plain, str(path)))
    elif kind == "votable":
        table = _loaded_table(load_votable(plain, str(path)))
    else:
        table = _text_table(read_text(plain), path)
    known = {_key(name): name for name in reversed(list(table.units))}
    lon, lat = _position_keys(known) or _no_positions(path, list(table.units))
    label = [known[key] for key in _NAMES if key in known][:1]
    parts, n_rows, example = [], 0, ""
    for *names, lons, lats in table.load([*label, known[lon], known[lat]]):
        lon_deg = _degrees(lons, table.units[known[lon]], path, hours=lon not in _GALACTIC)
        lat_deg = _degrees(lats, table.units[known[lat]], path, hours=False)
        bad = ~((np.abs(lon_deg) <= 360) & (np.abs(lat_deg) <= 90))
        if bad.any() and not example:
            first = int(bad.argmax())
            example = f"row {n_rows + first + 1} has {lons[first]!r}, {lats[first]!r}"
        lon_deg[bad] = lat_deg[bad] = np.nan
        if lon in _GALACTIC:
            from astropy.coordinates import SkyCoord

            icrs = SkyCoord(lon_deg, lat_deg, unit="deg", frame="galactic").icrs
            lon_deg, lat_deg = icrs.ra.deg, icrs.dec.deg
        texts = enumerate(map(str, names[0] if names else [""] * len(lons)), start=n_rows)
        parts.append((as_ascii(text or str(row) for row, text in texts), lon_deg % 360, lat_deg))
        n_rows += len(lons)
    if not n_rows:
        raise refusal(path, "it lists no sources")
    sources = SourceList(*map(np.concatenate, zip(*parts, strict=True)))
    if n_bad := np.count_nonzero(np.isnan(sources.ra_deg)):
        cause = f"{n_bad:,} of its rows have no usable position ({example})"
        if n_bad == n_rows:
            raise refusal(path, cause)
        logger.warning("%s: %s; they are flagged OFF_IMAGE", path, cause)
    return sources


def _key(name: str) -> str:
    return re.sub(r"^col_|[\W_]", "", name.lower())


def _position_keys(keys: Iterable[str]) -> list[str] | None:
    present = set(keys)
    return next((pair for pair in map(str.split, _POSITIONS) if present >= set(pair)), None)


def _no_positions(path: Path, names: Sequence[str]) -> NoReturn:
    found = f"its columns are {', '.join(names[:12])}" if names else "no header names them"
    raise refusal(path, f"it has no positions that we recognise ({found}); call them ra and dec")


def _fits_table(table: FitsRows) -> _Table:
    if table.n_rows > MAX_SOURCES:
        raise refusal(
            table.name, f"it has {table.n_rows:,} rows, over the limit of {MAX_SOURCES:,}"
        )

    def read(names: Sequence[str], rows: range) -> list[list[Any]]:
        stored = table.read(rows)
        return [table.texts(stored, name) for name in names]

    return _Table(table.units, table.n_rows, read)


def _loaded_table(table: Any) -> _Table:
    def read(names: Sequence[str], rows: range) -> list[list[Any]]:
        columns = (table[name][rows.start : rows.stop].tolist() for name in names)
        return [["" if cell is None else cell for cell in column] for column in columns]

    return _Table({c.name: str(c.unit or "") for c in table.itercols()}, len(table), read)


def _text_table(text: str, path: Path) -> _Table:
    """Cells stay text, so that a source called 007 or 1E5 keeps its name."""
    if text.count("\n") > MAX_SOURCES + _HEADER_LINES:
        raise refusal(path, f"it has more than the limit of {MAX_SOURCES:,} rows")
    lines = text.split("\n")
    if text.startswith("# %ECSV"):
        from astropy.table import Table

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return _loaded_table(Table.read(lines, format="ascii.ecsv"))
        except ValueError as error:
            raise refusal(path, f"it is not a whole ECSV table ({error})") from error
    place = _header_line(lines[:_HEADER_LINES])
    if place is None:
        first = next((line for line in lines if line.strip() and not is_remark(line)), "")
        _no_positions(path, [name for name, _ in headings(first)])
    heads = headings(lines[place])
    order = [name for name, _ in heads]
    below = (
        line for line in lines[place + 1 :] if re.search(r"[^\W_]", line) and not is_remark(line)
    )
    rows = list(dropwhile(_UNITS_LINE.fullmatch, below))
    mark = separator(lines[place])
    if rows and mark not in rows[0]:
        mark = separator(rows[0])

    def read(names: Sequence[str], wanted: range) -> list[list[Any]]:
        places = [order.index(name) for name in names]
        columns: list[list[Any]] = [[] for _ in names]
        for line in rows[wanted.start : wanted.stop]:
            try:
                cells = split_cells(line, mark)
            except csv.Error as error:
                raise refusal(path, f"{line[:40]!r} cannot be read ({error})") from error
            # Only Selavy's closing comment may be several words, or none.
            if len("".join(cells[len(order) :])) and order[-1] != "comment":
                raise refusal(
                    path,
                    f"the row {line.strip()[:60]!r} has {len(cells)} cells, and the header names "
                    f"{len(order)}; quote any that holds a space, or part them with commas",
                )
            for column, at in zip(columns, places, strict=True):
                column.append(cells[at] if at < len(cells) else "")
        return columns

    return _Table(dict(reversed(heads)), len(rows), read)


def _header_line(lines: Sequence[str]) -> int | None:
    """Return the last line that names positions before the first row of the table."""
    found = None
    for place, line in enumerate(lines):
        if _position_keys(_key(name) for name, _ in headings(line)):
            found = place
        elif found is not None and re.search(r"\d[.,:]\d", line) and not is_remark(line):
            break
    return found


def _degrees(cells: Sequence[Any], unit: str, path: Path, *, hours: bool) -> Floats:
    """Numbers are degrees unless their unit says otherwise. Sexagesimal RA is in hours."""
    scale = {"h": 15.0, "hour": 15.0, "hours": 15.0, "hr": 15.0}.get(unit.lower(), 1.0)
    if scale == 1 and not re.search(r"^$|deg|^d$|°|[hd].*m.*s|2000|icrs|fk5", unit, re.IGNORECASE):
        from astropy import units

        try:
            scale = float(units.Unit(unit).to("deg"))
        except ValueError as error:
            raise refusal(path, f"its positions are in {unit!r}; give them in degrees") from error
    return np.array([_angle_deg(str(cell).strip(), scale, hours) for cell in cells])


def _angle_deg(text: str, scale: float, hours: bool) -> float:
    text = text.replace(",", ".")
    try:
        return float(text.removesuffix("deg").removesuffix("°")) * scale
    except ValueError:
        parts = _SEXAGESIMAL.fullmatch(text)
    if parts is None:
        return np.nan
    sign, whole, mark, minutes, seconds, fraction = parts.groups()
    minute, second = float(minutes + (fraction or "")), float(seconds or 0)
    if minute >= 60 or second > 60:
        return np.nan
    value = (int(whole) + minute / 60 + second / 3600) * (-1 if sign == "-" else 1)
    return value * (15 if mark == "h" or (hours and mark not in "d°") else 1)
