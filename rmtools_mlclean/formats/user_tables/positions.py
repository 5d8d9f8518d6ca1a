"""A table's positions in ICRS, whatever their unit, frame and equinox."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.user_tables.cells import angle_deg
from rmtools_mlclean.formats.user_tables.list_columns import PositionColumns
from rmtools_mlclean.formats.user_tables.table import Cells, Column, UserTable, as_texts

logger = logging.getLogger(__name__)

_YEAR = r"[BJ]?(?:1[89]|2[01])\d\d(?:\.\d*)?(?!\d)"
_IN_A_NAME = re.compile(r"icrs|fk4|[BJ]?(?:1950|2000)|\b[BJ](?:1[89]|20)\d\d\b", re.IGNORECASE)
_STATED = re.compile(rf"equinox(?: is| of)?\W*({_YEAR})", re.IGNORECASE)
_SYSTEM = re.compile(r"(?:radec?sys|frame|coo(?:rd)?sys)\W*(icrs|fk4)", re.IGNORECASE)
_HOURS = re.compile(r"h|hr|hours?", re.IGNORECASE)
_DEGREES = re.compile(rf"^$|deg|^d$|°|[hd].*m.*s|{_YEAR}|icrs|fk[45]", re.IGNORECASE)
_FIRST_JULIAN_YEAR = 1984  # FITS's rule for an equinox with no letter


@dataclass(frozen=True)
class Positions:
    """Turns the cells of `places` into ICRS."""

    columns: PositionColumns
    units_deg: tuple[float, float]
    frame: Any  # astropy's; None for ICRS, and for J2000, which is within 0.03″ of it

    @classmethod
    def of(cls, table: UserTable, columns: PositionColumns) -> Positions:
        lon, lat = columns.lon.column, columns.lat.column
        stray = [unit for unit in table.stray_units if re.fullmatch(r"(?i)deg\w*|rad\w*", unit)]
        hours = [unit for unit in table.stray_units if _HOURS.fullmatch(unit)]
        units_deg = (_unit_deg(table, lon, hours + stray), _unit_deg(table, lat, stray))
        return cls(columns, units_deg, "galactic" if columns.is_galactic else _frame(table, lon))

    @property
    def places(self) -> list[int]:
        return self.columns.lon.places + self.columns.lat.places

    def texts(self, cells: Sequence[Cells]) -> tuple[list[str], list[str]]:
        n_lon = len(self.columns.lon.places)
        return _joined(cells[:n_lon]), _joined(cells[n_lon:])

    def icrs_deg(self, lons: Sequence[str], lats: Sequence[str]) -> tuple[Floats, Floats]:
        """Return NaN where a position cannot be read."""
        hours = not self.columns.is_galactic
        lon_deg = np.array([angle_deg(text, self.units_deg[0], hours=hours) for text in lons])
        lat_deg = np.array([angle_deg(text, self.units_deg[1], hours=False) for text in lats])
        bad = ~((np.abs(lon_deg) <= 360) & (np.abs(lat_deg) <= 90))
        lon_deg[bad] = lat_deg[bad] = np.nan
        if self.frame is not None:
            from astropy.coordinates import SkyCoord

            icrs = SkyCoord(lon_deg[~bad], lat_deg[~bad], unit="deg", frame=self.frame).icrs
            lon_deg[~bad], lat_deg[~bad] = icrs.ra.deg, icrs.dec.deg
        return lon_deg % 360, lat_deg


def _joined(parts: Sequence[Cells]) -> list[str]:
    if len(parts) == 1:
        return as_texts(parts[0])
    rows = zip(*map(as_texts, parts), strict=True)
    return [re.sub(r"^([-+]?):", r"\1", ":".join(row)).rstrip(":") for row in rows]


def _unit_deg(table: UserTable, column: Column, stray: Sequence[str]) -> float:
    """Numbers are degrees unless their unit says otherwise."""
    unit = column.unit or next(iter(stray), "")
    if _HOURS.fullmatch(unit):
        return 15.0
    if _DEGREES.search(unit):
        return 1.0
    from astropy import units

    try:
        return float(units.Unit(re.sub(r"(?i)^rad(ians?)?$", "rad", unit)).to("deg"))
    except ValueError as error:
        raise refusal(table.name, f"its positions are in {unit!r}; give them in degrees") from error


def _frame(table: UserTable, lon: Column) -> Any:
    """What is said of the column itself comes before what is said of the file."""
    own = _IN_A_NAME.search(f"{lon.name} {lon.unit}")
    said = lon.equinox or (own and own[0])
    equinoxes = {_equinox(said)} if said else _stated_equinoxes(table)
    if len(equinoxes) > 1:
        raise refusal(
            table.name,
            f"it states the equinoxes {' and '.join(sorted(equinoxes))}; say which is meant, as "
            f"in --columns '{lon.name}=ra({min(equinoxes)})'",
        )
    if equinoxes <= {"J2000"}:
        return None
    from astropy.coordinates import FK4, FK5

    [equinox] = equinoxes
    logger.info("the positions of %s are for %s", table.name, equinox)
    return (FK4 if equinox[0] == "B" else FK5)(equinox=equinox)


def _stated_equinoxes(table: UserTable) -> set[str]:
    remarks = "\n".join(table.remarks)
    systems = {system.upper() for system in _SYSTEM.findall(remarks)}
    years = _STATED.findall(remarks)
    places = [place for place, c in enumerate(table.columns) if c.name.lower() == "equinox"]
    for _, columns in table.stretches(places) if places else ():
        years += [text for text in set(as_texts(columns[0])) if re.fullmatch(_YEAR, text)]
    if systems == {"ICRS"} or not years:
        years = list(systems)
    if not years and re.search(r"\b(?:B1950|FK4)\b", remarks) and "2000" not in remarks:
        logger.warning(
            "%s mentions B1950, but its positions are taken as ICRS; if they are not, add the "
            "line `# equinox: B1950`",
            table.name,
        )
    return set(map(_equinox, years))


def _equinox(text: str) -> str:
    """Return it as B1950 or J2000 are written."""
    text = {"ICRS": "J2000", "FK4": "B1950"}.get(text.upper(), text.upper())
    year = float(text.lstrip("BJ"))
    letter = text[0] if text[0] in "BJ" else "B" if year < _FIRST_JULIAN_YEAR else "J"
    return f"{letter}{year:g}"
