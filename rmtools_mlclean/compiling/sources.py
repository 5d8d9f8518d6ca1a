"""The fingerprint of the code that a kernel is built from, in whatever folders that lies."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# Importing the modules would import numba, and parsing them would take ten times as long as this.
_IMPORT = re.compile(rb"^ *from (rmtools_mlclean[\w.]*) import (\([^)]*|.*)", re.M)


@cache
def source_digest(*modules: str) -> str:
    """Fingerprint these modules, and all of ours that they import, however indirectly."""
    sources: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in sources:
            sources[module] = _source(module)
            waiting += _imported(sources[module])
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


@cache
def _source(module: str) -> bytes:
    return _path(module).read_bytes()


def _path(module: str) -> Path:
    return _ROOT.joinpath(*module.split(".")).with_suffix(".py")


def _imported(source: bytes) -> Iterator[str]:
    for parent, names in _IMPORT.findall(source):
        if _path(module := parent.decode()).exists():
            yield module
        else:  # a folder, so the names are its modules
            for name in re.findall(r"(?:^|[(,])\s*(\w+)", names.decode()):
                yield f"{module}.{name}"
