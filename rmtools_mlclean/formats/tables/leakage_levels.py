"""The level of leakage that a user, or a column of a table, states for each source."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.text import refusal

# A fraction for every source, or the name of a column. None takes a PolSpectra's `leakage`.
StatedLevel: TypeAlias = float | str | None


def level_scale(unit: str) -> float:
    """Return what makes a fraction of a column in this unit."""
    return 0.01 if unit.strip().lower() in ("%", "percent", "pct") else 1.0


def check_levels(levels: Floats, table: str, column: str) -> Floats:
    """Return them if each is a fraction, or is NaN for a source that has none."""
    if (wrong := levels[(levels < 0) | (levels >= 1)]).size:
        raise refusal(
            table,
            f"its column {column} holds {wrong[0]:g}, and a level of leakage is a fraction of "
            "Stokes I, as in 0.01",
        )
    return np.asarray(levels)
