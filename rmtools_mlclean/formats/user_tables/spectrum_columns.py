"""Which columns hold a spectrum's frequencies, fluxes and errors."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.user_tables.list_columns import is_name_or_position
from rmtools_mlclean.formats.user_tables.roles import SKIP, ColumnRoles, Role
from rmtools_mlclean.formats.user_tables.table import Column, UserTable

NEEDED = ("freq", "Q", "U")

_UNIT_SUFFIX = re.compile(
    r"(.+?)[ _/]*(?:in )?([kmg]hz|(?<![kmg])hz|(?:m|(?<=[ _/])[uµμ])?jy)(?:[/_]?(?:beam|bm))?"
)
_ERROR = "d|e|s|err|errs|error|sig|sigma|rms|noise|std|stdev|stddev|sd|unc|uncertainty|delta"
_KIND = "peak|pk|obs|observed|pol|int|total|tot|mean|val|value|data|meas|measured|nu|density"
_FREQ = re.compile(
    r"(?P<before>obs|chan|channel|cent(?:re|er|ral))?(?:f|nu|ν|freqs?|frequency|frequencies|freqarr)"
    r"(?P<after>obs|cent(?:re|er|ral))?"
)
_STOKES = re.compile(
    rf"(?P<lead>(?:{_ERROR})s?)??(?P<before>(?:{_KIND})*?)(?:stokes|flux)*(?P<letter>[iquv])"
    rf"(?:flux|arr)?(?P<after>(?:{_KIND})*)(?:flux)?(?P<trail>{_ERROR})?"
)
_TOTAL = re.compile(rf"({_ERROR})?(?:flux(?:density)?|(?:total)?intensity)({_ERROR})?")
_SHARED_ERROR = re.compile(r"err|error|sigma|rms|noise|dqu|quc?(?:err|error|rms)|(?:rms|sigma)qu")
_GENERIC = re.compile(r"(?:col(?:umn)?_?\d+)?", re.IGNORECASE)


class _Spelling(NamedTuple):
    role: Role
    is_plain: bool = True  # `Q` is taken before `Q_peak`


@dataclass(frozen=True)
class SpectrumVocabulary:
    given: ColumnRoles

    def knows(self, column: Column) -> bool:
        return _spelling(column) is not None or self.given.mentions(column)

    def is_header(self, columns: Sequence[Column]) -> bool:
        roles = {each.role.name for each in _spellings(columns).values()}
        return self.given.are_among(columns) or roles >= {"Q", "U"}


def is_unnamed(table: UserTable) -> bool:
    """Tell whether there is no header, or only one that numbers the columns."""
    return all(_GENERIC.fullmatch(column.name) for column in table.columns)


def given_roles(table: UserTable, said: ColumnRoles) -> dict[int, Role]:
    recognised = {place: each.role.name for place, each in _spellings(table.columns).items()}
    # One name among unknown ones may match by chance.
    return said.places(table, recognised if len(recognised) > 1 else {})


def spectrum_roles(table: UserTable, given: Mapping[int, Role]) -> dict[str, tuple[int, str]]:
    """Return the place and the unit of each role. Those that are given overrule the header."""
    spellings = _spellings(table.columns)
    units = {place: column.unit for place, column in enumerate(table.columns)}
    units |= {place: each.role.unit for place, each in spellings.items()}
    found = {
        role.name: (n, role.unit or units[n]) for n, role in given.items() if role.name != SKIP
    }
    free = {place: each for place, each in spellings.items() if place not in given}
    recognised = dict.fromkeys(each.role.name for each in free.values())
    if missing := [name for name in NEEDED if name not in found | recognised]:
        raise refusal(
            table.name,
            f"it is not a PolSpectra table, and we cannot tell which column is {missing[0]} "
            f"({table.listing()}); say so, as in --columns NAME={missing[0]}, or give a source "
            "list with --sources",
        )
    for name in recognised:
        places = [place for place, each in free.items() if each.role.name == name]
        places = [place for place in places if free[place].is_plain] or places
        if len(places) > 1 and name not in found and name not in ("V", "dV"):
            first, second = map(table.title, places[:2])
            raise refusal(
                table.name,
                f"both {first} and {second} could be {name}; choose one, as in --columns "
                f"{first}={name}",
            )
        found.setdefault(name, (places[0], units[places[0]]))
    return found


def _spellings(columns: Sequence[Column]) -> dict[int, _Spelling]:
    found = {place: each for place, column in enumerate(columns) if (each := _spelling(column))}
    if not any(each.role.name == "Q" for each in found.values()):
        # Beside Q, sQ is its σ. Without it, S_Q is the flux density.
        for place, (role, _) in found.items():
            if re.match(
                r"(?i)s[\W_]*[iquv](?![a-z])(?![\W_]*(?:err|rms|sig))", columns[place].name
            ):
                found[place] = _Spelling(role._replace(name=role.name[-1]))
    return found


@lru_cache(maxsize=1024)
def _spelling(column: Column) -> _Spelling | None:
    if is_name_or_position(column):
        return None
    name, unit = column.name.lower().replace("σ", "d").replace("δ", "d"), column.unit
    if re.fullmatch(r"[kmg]?hz", name):
        return _Spelling(Role("freq", name))
    if suffixed := _UNIT_SUFFIX.fullmatch(name):
        name, unit = suffixed[1], unit or suffixed[2]
    name = re.sub(r"[\W_]", "", name)
    if freq := _FREQ.fullmatch(name):
        return _Spelling(Role("freq", unit), not any(freq.groups()))
    if _SHARED_ERROR.fullmatch(name):
        return _Spelling(Role("dQU", unit))
    if stokes := _STOKES.fullmatch(name):
        role = "d" * bool(stokes["lead"] or stokes["trail"]) + stokes["letter"].upper()
        return _Spelling(Role(role, unit), not (stokes["before"] or stokes["after"]))
    if total := _TOTAL.fullmatch(name):
        return _Spelling(Role("d" * any(total.groups()) + "I", unit), is_plain=False)
    return None
