"""How each of a cube's maps is titled, scaled and thinned, in every picture of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.fields import MAP_FIELDS

_STRIP_PIXELS = 2**18


class Panel(NamedTuple):
    title: str
    scale: str  # range, diverging, angle, count or bits


PANELS = {
    **{field.key: Panel(field.title, field.scale) for field in MAP_FIELDS},
    "RMSF_FWHM": Panel("RMSF FWHM", "range"),
}
_COLUMN_SCALES = {
    **dict.fromkeys(("phi_rm2", "phiNear_rm2", "phiRival_rm2"), "diverging"),
    **dict.fromkeys(("polAngle_deg", "polAngle0_deg"), "angle"),
}
# Its ends meet, and no part of it is like the grey of blanks.
CYCLIC = ((60, 30, 90), (50, 140, 190), (235, 235, 170), (205, 95, 70), (60, 30, 90))
USUAL_MAPS = (
    *("ampPeakPIfit", "phiPeakPIfit_rm2", "dPhiPeakPIfit_rm2"),
    *("polAngle0Fit_deg", "nComp", "noise"),
)


def panel_of(name: str) -> Panel:
    """Return that of a map, or of a column of the components."""
    return PANELS.get(name) or Panel(name, _COLUMN_SCALES.get(name, "range"))


def limits(values: Floats, scale: str) -> tuple[float, float]:
    """Return the ends of a colour scale. Depths of both signs have zero in its middle."""
    finite = values[np.isfinite(values)]
    if scale == "angle":
        return 0.0, 180.0
    if finite.size == 0:
        return 0.0, 1.0
    if scale in ("count", "bits"):
        return 0.0, max(float(finite.max()), 1.0)
    # The few components that noise gives lie anywhere in the Faraday range.
    tail = 2.0 if scale == "diverging" else 0.5
    low, high = map(float, np.percentile(finite, [tail, 100 - tail]))
    if scale == "diverging" and low < 0 < high:
        return -max(-low, high), max(-low, high)
    spread = abs(low) / 10 or 1.0
    return (low, high) if high - low > 1e-5 * spread else (low - spread, high + spread)


def thinning(shape: tuple[int, int], side: int) -> tuple[int, int]:
    """Return how many rows and how many columns one value stands for."""
    return -(-shape[0] // side), -(-shape[1] // side)


def thinned(
    read_rows: Callable[[slice], Records], shape: tuple[int, int], side: int, scale: str
) -> Floats:
    """Return at most `side` values a side, reading a few rows at a time."""
    step_y, step_x = thinning(shape, side)
    n_rows = step_y * max(1, _STRIP_PIXELS // (step_y * shape[1]))
    # Counts have no blanks, so the highest stands for its neighbours.
    thin = _highest if scale in ("count", "bits") else _first_valid
    strips = []
    for y in range(0, shape[0], n_rows):
        strip = read_rows(slice(y, min(y + n_rows, shape[0])))
        if scale == "bits":
            strip = count_bits(strip)
        strips.append(thin(thin(strip.astype(np.float64, copy=False), step_y).T, step_x).T)
    return np.concatenate(strips)


def count_bits(flags: Records) -> Records:
    bits = np.unpackbits(flags.astype(np.uint32)[..., None].view(np.uint8), axis=-1)
    return np.asarray(bits.sum(axis=-1, dtype=np.int16))


def _first_valid(rows: Floats, step: int) -> Floats:
    """Take one value from each `step` rows: the first that is not blank, so lone sources stay."""
    kept = rows[::step].copy()
    for offset in range(1, step):
        later = rows[offset::step]
        np.copyto(kept[: len(later)], later, where=np.isnan(kept[: len(later)]))
    return kept


def _highest(rows: Floats, step: int) -> Floats:
    return np.maximum.reduceat(rows, range(0, len(rows), step))
