"""`--columns`: what the user says that a table's columns are."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.user_tables.headings import heading
from rmtools_mlclean.formats.user_tables.table import Column, UserTable

SKIP = "skip"
LIST_ROLES = ("name", "ra", "dec", "glon", "glat", SKIP)
SPECTRUM_ROLES = ("freq", "I", "Q", "U", "V", "dI", "dQ", "dU", "dV", "dQU", *LIST_ROLES)
_BY_LOWER_CASE = {role.lower(): role for role in SPECTRUM_ROLES}


class Role(NamedTuple):
    name: str  # one of `SPECTRUM_ROLES`
    unit: str = ""


@dataclass(frozen=True)
class ColumnRoles:
    """The roles of the columns that are named, or of all the columns in order."""

    text: str = ""
    names: tuple[str, ...] = ()
    roles: tuple[Role, ...] = ()

    @classmethod
    def parse(cls, text: str | None) -> ColumnRoles:
        """Read `NAME=ROLE,...` or `ROLE,...`. A role may have a unit, as in `freq(MHz)`."""
        if not text:
            return cls()
        items = [item.rpartition("=") for item in text.split(",")]
        names = tuple(heading(name).name for name, _, _ in items if name.strip())
        if len(names) != any(sign for _, sign, _ in items) * len(items):
            raise InputError(
                f"--columns must be like Upol=U,Qpol=Q or like freq,Q,U,dQ,dU, not {text!r}"
            )
        roles = tuple(_role(word) for _, _, word in items)
        for words in (names, [role.name for role in roles if role.name != SKIP]):
            if twice := [word for word in words if words.count(word) > 1]:
                raise InputError(f"--columns gives {twice[0]} twice")
        return cls(text, names, roles)

    def mentions(self, column: Column) -> bool:
        return any(_folded(name) == _folded(column.name) for name in self.names)

    def are_among(self, columns: Sequence[Column]) -> bool:
        """Tell whether some columns are named, and all of them are here."""
        present = {_folded(column.name) for column in columns}
        return bool(self.names) and present >= set(map(_folded, self.names))

    def places(self, table: UserTable, recognised: Mapping[int, str]) -> dict[int, Role]:
        """Return the roles by the places of their columns.

        Roles in order must agree with those that are `recognised` from the table's header.
        """
        if self.names:
            fix = "correct --columns, or give it every column's role in order"
            places = (named_place(table, name, fix) for name in self.names)
            return dict(zip(places, self.roles, strict=True))
        if self.roles and len(self.roles) != len(table.columns):
            raise refusal(
                table.name,
                f"it has {len(table.columns)} columns, and --columns lists {len(self.roles)}; "
                f"write {SKIP} for one that is not wanted",
            )
        for place, role in enumerate(self.roles):
            if role.name not in (SKIP, recognised.get(place, role.name)):
                title = table.title(place)
                raise refusal(
                    table.name,
                    f"its header has {title} where --columns has {role.name}; to overrule the "
                    f"header, write --columns {title}={role.name}",
                )
        return dict(enumerate(self.roles))


def _role(word: str) -> Role:
    name, unit, _ = heading(word)
    if name.lower() not in _BY_LOWER_CASE:
        raise InputError(
            f"--columns has no role {word.strip()!r}; choose among {', '.join(SPECTRUM_ROLES)}"
        )
    return Role(_BY_LOWER_CASE[name.lower()], unit)


def _folded(name: str) -> str:
    return re.sub(r"\s+", "_", name.lower())


def named_place(table: UserTable, name: str, fix: str) -> int:
    """A name may be in any case, unless that is all that tells two columns apart."""
    names = [column.name for column in table.columns]
    found = [place for place, each in enumerate(names) if each == name]
    found = found or [place for place, each in enumerate(names) if _folded(each) == _folded(name)]
    if len(found) != 1:
        how_many = "several columns" if found else "no column"
        raise refusal(table.name, f"it has {how_many} called {name} ({table.listing()}); {fix}")
    return found[0]
