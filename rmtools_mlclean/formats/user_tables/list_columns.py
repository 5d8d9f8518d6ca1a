"""Which columns hold the sources' names and positions."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rmtools_mlclean.formats.text import refusal, to_number
from rmtools_mlclean.formats.user_tables.roles import ColumnRoles, Role
from rmtools_mlclean.formats.user_tables.table import Column, UserTable, as_texts

logger = logging.getLogger(__name__)

# Most trusted first, in lower case and without punctuation.
_EQUATORIAL = (
    "radegcont decdegcont", "radeg decdeg", "radeg dedeg", "ra dec", "raj2000 decj2000",
    "raj2000 dej2000", "raicrs deicrs", "raicrs decicrs", "alphaj2000 deltaj2000", "ra2000 dec2000",
    "ra2000 de2000", "rightascension declination", "rahmscont decdmscont", "rahms decdms",
    "rastr decstr", "raj decj", "ra de",
)  # fmt: skip
_GALACTIC = ("glon glat", "l b")
_OF_1950 = (
    "rab1950 deb1950", "rab1950 decb1950", "ra1950 de1950", "ra1950 dec1950",
    "alphab1950 deltab1950",
)  # fmt: skip
_AEGEAN_GALACTIC = "lon lat"
_PAIRS = (*_EQUATORIAL, *_GALACTIC, *_OF_1950, "rah ded", _AEGEAN_GALACTIC)
# The journals' tables give each part of an angle a column. "de" is the sign, DE-.
_PARTS = {"rah": ("rah", "ram", "ras"), "ded": ("de", "ded", "dem", "des")}
# Aegean's `source` only counts within an island, and PyBDSF's Gaussians share a Source_id.
_NAMES = (
    "componentid", "gaussianid", "gausid", "sourcename", "name", "catid", "componentname", "uuid",
    "sourceid", "source", "id", "objid", "object", "islandid", "number", "islsrc", "sourcenumber",
    "src", "srcname", "target",
)  # fmt: skip
_KNOWN = {*_NAMES, *" ".join(_PAIRS).split()}


class Angle(NamedTuple):
    places: list[int]  # of one column, or of the parts of a sexagesimal angle
    column: Column


class PositionColumns(NamedTuple):
    lon: Angle
    lat: Angle
    is_galactic: bool


@dataclass(frozen=True)
class ListVocabulary:
    given: ColumnRoles

    def knows(self, column: Column) -> bool:
        return is_name_or_position(column) or self.given.mentions(column)

    def is_header(self, columns: Sequence[Column]) -> bool:
        keys = {_key(column) for column in columns}
        is_placed = any(role.name in ("ra", "glon") for role in self.given.roles)
        if self.given.names and is_placed:
            return self.given.are_among(columns)
        return any(keys >= set(pair.split()) for pair in _PAIRS)


def is_name_or_position(column: Column) -> bool:
    return _key(column) in _KNOWN


def position_roles(columns: Sequence[Column]) -> dict[int, str]:
    """Return the columns that are right ascension or declination by their names."""
    pairs = (zip(pair.split(), ("ra", "dec"), strict=True) for pair in _EQUATORIAL)
    roles = {key: role for pair in pairs for key, role in pair}
    return {place: roles[_key(c)] for place, c in enumerate(columns) if _key(c) in roles}


def name_columns(table: UserTable, given: Mapping[int, Role]) -> list[int]:
    """Return the columns that may name the sources, the likeliest first."""
    if named := [place for place, role in given.items() if role.name == "name"]:
        return named
    keys = _free_keys(table, given)
    return [place for name in _NAMES for place, key in keys.items() if key == name]


def position_columns(table: UserTable, given: Mapping[int, Role]) -> PositionColumns | None:
    stated = {role.name: place for place, role in given.items()}
    recognised = _recognised(table, _free_keys(table, given), position_roles(table.columns), stated)
    if recognised is None:
        return None
    lon, lat, is_galactic = recognised
    angles = []
    for places in (lon, lat):
        column, role = table.columns[places[0]], given.get(places[0], Role(""))
        if re.fullmatch(r"(?i)[BJ]\d{4}(\.\d*)?|icrs", role.unit):
            column = column._replace(equinox=role.unit)
        elif role.unit:
            column = column._replace(unit=role.unit)
        angles.append(Angle(places, column if len(places) == 1 else column._replace(unit="")))
    return PositionColumns(angles[0], angles[1], is_galactic)


def _recognised(
    table: UserTable, keys: Mapping[int, str], plain: Mapping[int, str], stated: Mapping[str, int]
) -> tuple[list[int], list[int], bool] | None:
    for roles in (["ra", "dec"], ["glon", "glat"]):
        if stated.keys() & roles:
            found = {plain.get(place, key): place for place, key in reversed(list(keys.items()))}
            found |= stated
            if missing := [role for role in roles if role not in found]:
                raise refusal(table.name, f"--columns must also say which column is {missing[0]}")
            return [found[roles[0]]], [found[roles[1]]], roles[0] == "glon"
    present = set(keys.values())
    pair = next((pair for pair in _PAIRS if present >= set(pair.split())), None)
    if pair is None:
        return None
    if pair == _AEGEAN_GALACTIC and not present & {"island", "islsrc"}:
        logger.warning("taking lon and lat of %s to be Galactic; --columns can say", table.name)
    lon, lat = (
        [_best(table, keys, part) for part in _PARTS.get(key, (key,)) if part in present]
        for key in pair.split()
    )
    return lon, lat, pair in (*_GALACTIC, _AEGEAN_GALACTIC)


def _best(table: UserTable, keys: Mapping[int, str], key: str) -> int:
    """Of columns with one name, a decimal is the more exact, and `b` is not the magnitude `B`."""
    places = [place for place, each in keys.items() if each == key]
    if len(places) == 1 or not table.n_rows:
        return places[0]
    firsts = dict(zip(places, table.read(places, range(1)), strict=True))

    def doubt(place: int) -> tuple[bool, bool]:
        is_capital = len(key) == 1 and table.columns[place].name != key
        return is_capital, to_number(as_texts(firsts[place])[0]) is None

    return min(places, key=doubt)


def _free_keys(table: UserTable, given: Mapping[int, Role]) -> dict[int, str]:
    taken = given.keys() | table.arrays
    return {place: _key(c) for place, c in enumerate(table.columns) if place not in taken}


def _key(column: Column) -> str:
    return re.sub(r"^col_|[\W_]", "", column.name.lower())
