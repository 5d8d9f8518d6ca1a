"""The names of sources as they are shown: readable, and without the folders of their files."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.formats.tables import stored

_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5})")


def titles_of(names: Records, meta: Mapping[str, Any]) -> Records:
    titles = [_ESCAPE.sub(_unescaped, name) for name in names.tolist()]
    if meta["kind"] == stored.BATCH or "ML_INDIR" in meta:
        # Beside tables, whose sources may have a slash in their names, files are known by endings.
        paths = {each for each in titles if "ML_IN1" not in meta or PurePath(each).suffix}
        short = _file_names(paths)
        titles = [short.get(each, each) for each in titles]
    return np.array(titles, str)


def _unescaped(escape: re.Match[str]) -> str:
    """Undo what FITS needed, for the characters that can be read."""
    character = chr(int(escape[1][1:], 16))
    return character if character.isprintable() and not character.isascii() else escape[0]


def _file_names(paths: set[str]) -> dict[str, str]:
    """Return each path's last part, with as few folders as tell it from the others."""
    short: dict[str, str] = {}
    for n_parts in range(1, 2 + max((path.count("/") for path in paths), default=0)):
        tails = {path: "/".join(path.split("/")[-n_parts:]) for path in paths - set(short)}
        counts = Counter(tails.values())
        short |= {path: tail for path, tail in tails.items() if counts[tail] == 1}
    return short
