"""How a table's header names the run's inputs, so that a figure can read them again.

Paths are relative to the results, so a tree can be moved whole. They are percent-encoded,
because a header holds only ASCII.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, unquote_to_bytes

KEYWORDS = {
    "fdf": "ML_INFDF",
    "rmsf": "ML_INRMS",
    "cc": "ML_INCC",
    "q": "ML_INQ",
    "u": "ML_INU",
    "i_model": "ML_INI",
    "stokes_i": "ML_INSI",
    "frequencies": "ML_INFRQ",
    "channel_noise": "ML_INERR",
    "ionosphere": "ML_INION",
}
_COLUMNS = "ML_COLS"
_READ = "rmtools_mlclean read "


def origin_text(path: Path, folder: Path) -> str:
    """Spell the way from the results' folder to an input."""
    # A link keeps its own name, by which its siblings are found.
    return quote(os.fsencode(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())))


def origin_cards(origins: Mapping[str, Path | None], folder: Path) -> dict[str, str]:
    return {KEYWORDS[role]: origin_text(path, folder) for role, path in origins.items() if path}


def columns_cards(columns: str) -> dict[str, tuple[str, str]]:
    """Record `--columns`, without which the spectra might be read in another way."""
    return {_COLUMNS: (quote(columns, safe=",=()/"), "")} if columns else {}


def recorded_columns(meta: Mapping[str, Any]) -> str:
    return unquote(str(meta.get(_COLUMNS, "")))


def find_origin(text: str, folder: Path, moved_to: Path | None = None) -> Path:
    """Return where an input is: in `moved_to`, where it was, or else beside the results."""
    relative = Path(os.fsdecode(unquote_to_bytes(text)))
    recorded = folder.resolve() / relative
    places = [recorded, folder / relative.name]
    if moved_to is not None:
        places = [moved_to / relative.name, moved_to / relative.parent.name / relative.name]
    found = (path for path in places if os.path.lexists(path) or _matches_any(path))
    return Path(os.path.normpath(next(found, places[0])))


def recorded_origins(meta: Mapping[str, Any]) -> dict[str, str]:
    """Return a cube's inputs by role. Release 0.1.0 gave only their names, in order."""
    named = {role: str(meta[key]) for role, key in KEYWORDS.items() if key in meta}
    history = (str(line) for line in meta.get("HISTORY", ()))
    names = [quote(line.removeprefix(_READ)) for line in history if line.startswith(_READ)]
    if named or not names:
        return named
    return _stokes_roles(names, meta) if "ML_CHRMS" in meta else _faraday_roles(names, meta)


def _matches_any(pattern: Path) -> bool:
    """A cube may have been a pattern of channel images."""
    top = Path(pattern.absolute().anchor)
    is_pattern = any(sign in str(pattern) for sign in "*?[")
    return is_pattern and any(top.glob(str(pattern.absolute().relative_to(top))))


def _faraday_roles(names: list[str], meta: Mapping[str, Any]) -> dict[str, str]:
    roles = {"fdf": names[0]}
    for role, mark in (("rmsf", "RMSF"), ("cc", "FDF_CC")):
        if marked := [name for name in names if mark in name]:
            roles[role] = marked[0]
    lists = [name for name in names if ".fit" not in name.lower()]
    return roles | ({"frequencies": lists[0]} if lists and meta.get("ML_BAND") == "list" else {})


def _stokes_roles(names: list[str], meta: Mapping[str, Any]) -> dict[str, str]:
    n_maps = sum(meta.get(key) == "map" for key in ("ML_NOISE", "ML_MASK"))
    names, roles = names[: len(names) - n_maps], {}
    if meta["ML_CHRMS"] != "measured" and len(names) > 1:
        roles["channel_noise"] = names.pop()
    if len(names) > 1 and ".fit" not in names[-1].lower():
        roles["frequencies"] = names.pop()
    if meta.get("ML_IMOD") and len(names) > 1:
        roles["i_model"] = names.pop()
    return roles | dict(zip(("q", "u"), names, strict=False))
