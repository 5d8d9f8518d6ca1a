"""File names, as users have them."""

import os
from pathlib import Path


def is_there(path: Path) -> bool:
    """Tell whether a name is taken, even by a broken link; False where we may not look."""
    return os.path.lexists(path)


def plain_name(path: str | Path) -> str:
    """Return a path as text that can be written, with escapes for bytes that are not UTF-8."""
    return os.fsencode(path).decode("utf-8", "backslashreplace")
