"""Each row's level of leakage, in a source list or a table with a row for each channel."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.tables.leakage_levels import StatedLevel, check_levels, level_scale
from rmtools_mlclean.formats.user_tables.cells import numbers_in
from rmtools_mlclean.formats.user_tables.roles import named_place
from rmtools_mlclean.formats.user_tables.table import UserTable


def read_levels(table: UserTable, stated: StatedLevel) -> Floats:
    """Return NaN for the rows that have none."""
    if not isinstance(stated, str):
        return np.broadcast_to(np.nan if stated is None else stated, table.n_rows)
    place = named_place(table, stated, "give --leakage-level one of them, or a fraction")
    levels = numbers_in(table, [place])[0] * level_scale(table.columns[place].unit)
    return check_levels(levels, table.name, stated)
