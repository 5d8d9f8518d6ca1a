"""What to suggest after a run. A step is named only if it was seen to help."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.options import FitOptions

SHAPES_HINT = "Components with shapes fit better, or with fewer of them: try --shapes all."
WIDTH_HINT = "Depolarisation within a channel lowers the amplitudes: try --channel-width auto."

_MISFIT = int(Flag.POOR_FIT | Flag.EXCESS_NOISE | Flag.MAX_COMPONENTS)
_RANGE_MARGIN = 1.25


def with_shapes(options: FitOptions) -> FitOptions | None:
    """Return the options that the hint names, or None if they are on or cannot be."""
    if options.has_shapes or options.method != "joint":
        return None
    return dataclasses.replace(options, shapes="all")


def is_doubtful(summary: Records) -> Bools:
    """Tell which spectra are worth a trial with shapes."""
    flagged = summary["flags"] & (_MISFIT | int(Flag.BLENDED)) > 0
    in_range = summary["flags"] & Flag.BEYOND_RANGE == 0
    return np.asarray(flagged & in_range & (summary["n_components"] > 0))


def shapes_helped(thin: Records, shaped: Records) -> Bools:
    """Tell from two summaries where shapes gave the only good fit, or a simpler one."""
    fewer = shaped["n_components"] < thin["n_components"]
    return np.asarray((shaped["flags"] & _MISFIT == 0) & (fewer | (thin["flags"] & _MISFIT > 0)))


def range_hint(beyond_radm2: float) -> list[str]:
    """Name the range that holds a signal found at this depth, which is NaN if there is none."""
    if math.isnan(beyond_radm2):
        return []
    return [
        f"Strong signal lies near {beyond_radm2:.0f} rad/m^2, outside the Faraday range: "
        f"synthesise with -l {range_to_reach(beyond_radm2):.0f}."
    ]


def range_to_reach(phi_radm2: float) -> float:
    """Return a round Faraday range that holds this depth with room to spare."""
    return float(f"{_RANGE_MARGIN * abs(phi_radm2):.2g}")
