"""Checks of a task's parameters, which may hold whatever another task left in the shell."""

import os
from collections.abc import Iterable, Sized
from numbers import Real
from pathlib import Path

from rmtools_mlclean.errors import InputError


def refuse_set(kind: str, **parameters: object) -> None:
    """A variable left over from another task must not look as if it had been used."""
    if names := [name for name, value in parameters.items() if value]:
        raise InputError(f"{', '.join(names)} cannot be used with {kind}; restore the default")


def as_path(name: str, value: object) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the name of a file, not {value!r}")
    return Path(value).expanduser() if value else None


def as_number(name: str, value: object) -> float | None:
    if value is None or (isinstance(value, str) and not value):
        return None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number without a unit, not {value!r}")
    return float(value)


def as_switch(name: str, value: object) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def as_range(name: str, value: object) -> tuple[float, float] | None:
    if value is None or (isinstance(value, Sized) and len(value) == 0):
        return None
    ends = [as_number(name, end) for end in value] if isinstance(value, Iterable) else []
    if len(ends) != 2 or ends[0] is None or ends[1] is None:
        raise InputError(f"{name} must be two numbers in a list, not {value!r}")
    return ends[0], ends[1]
