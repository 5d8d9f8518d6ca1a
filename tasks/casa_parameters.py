"""Checks of a task's parameters, which may hold whatever another task left in the shell."""

import os
from collections.abc import Iterable, Mapping, Sized
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.errors import InputError

Name: TypeAlias = str | os.PathLike[str]
_HINTED = {
    "--shapes all": "shapes='all'",
    "--channel-width auto": "channelwidth='auto'",
    "--screen": "screen=True",
    "--leakage-level ": "leakagelevel=",
    " -l ": " phimax=",
}


def refuse_set(kind: str, **parameters: object) -> None:
    """A variable left over from another task must not look as if it had been used."""
    if names := [name for name, value in parameters.items() if value]:
        raise InputError(f"{', '.join(names)} cannot be used with {kind}; restore the default")


def as_path(name: str, value: object) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the name of a file, not {value!r}")
    return Path(value).expanduser() if value else None


def as_paths(name: str, value: object) -> list[Path]:
    names = value if isinstance(value, list | tuple) else [value]
    return [path for each in names if (path := as_path(name, each))]


def as_images(imagename: object) -> tuple[Path, Path | None]:
    paths = as_paths("imagename", imagename)
    if len(paths) not in (1, 2):
        raise InputError(f"imagename must name one image, or Q and U in a list, not {imagename!r}")
    return paths[0], paths[1] if len(paths) == 2 else None


def as_prefix(outfile: Name) -> str:
    """Part `outfile` from what follows it, unless it already ends in a separator."""
    text = os.path.expanduser(outfile) if as_path("outfile", outfile) else ""  # noqa: PTH111
    return text if text[-1:] in "._-/" else f"{text}_"


def as_words(name: str, value: object) -> str:
    """Return text, or a list of it, as an option's words with commas between."""
    words = value if isinstance(value, list | tuple) else [value or ""]
    if not all(isinstance(word, str) for word in words):
        raise InputError(f"{name} must be text, or a list of it, not {value!r}")
    return ",".join(map(str, words))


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


def as_fit_options(given: Mapping[str, Any]) -> FitOptions:
    """Read the parameters that all tasks share."""
    width, posterior = given["channelwidth"], given["posterior"]
    level = given.get("leakagelevel")
    return FitOptions(
        method=given["method"],
        max_components=given["maxcomponents"],
        false_alarm=as_number("falsealarm", given["falsealarm"]),
        resolved=as_switch("resolved", given["resolved"]),
        bic_only=as_switch("biconly", given["biconly"]),
        keep_outliers=as_switch("keepoutliers", given["keepoutliers"]),
        shapes=given["shapes"] or None,
        model=given["model"] or None,
        posterior=None if posterior is None else as_switch("posterior", posterior),
        channel_width_hz=None if isinstance(width, str) and not width else width,
        leakage_radm2=as_range("leakage", given["leakage"]),
        leakage_level=None if isinstance(level, str) else as_number("leakagelevel", level),
    )


def in_task_words(hint: str) -> str:
    for option, parameter in _HINTED.items():
        hint = hint.replace(option, parameter)
    return hint
