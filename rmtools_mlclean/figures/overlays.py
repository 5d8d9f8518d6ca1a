"""What is drawn over a map: the magnetic field's direction, and contours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.nddata import CCDData
from astropy.wcs import WCS
from matplotlib import patheffects
from matplotlib.collections import LineCollection

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.figures.style import handy_unit, unit_text
from rmtools_mlclean.formats.images.celestial import beam_width_pixels
from rmtools_mlclean.formats.images.local_scale import local_to_sky_deg

_MOST_VECTORS_A_SIDE = 48
_VECTORS_A_BEAM = 1.5
_LENGTH = 0.85  # of the spacing
_LOWEST_SIGMA, _DYNAMIC_RANGE, _MOST_LEVELS = 5, 1000, 7
_MEDIAN_SIGMA = 0.6745  # of a Gaussian's absolute values


@dataclass(frozen=True)
class Vectors:
    """The field lies across `angle`, the electric vector's intrinsic angle in degrees."""

    angle: CCDData
    error_deg: Floats
    most_error_deg: float

    @property
    def caption(self) -> str:
        is_galactic = self.angle.wcs is not None and self.angle.wcs.wcs.lngtyp == "GLON"
        origin = ", with angles taken from Galactic north" * is_galactic
        origin += ", with north taken to be up" * (self.angle.wcs is None)
        return (
            f"Lines: the magnetic field where its error is under {self.most_error_deg:g}°{origin}."
        )

    def segments(self) -> Floats:
        """Return the ends of each line in pixels, as (lines, 2 ends, x and y)."""
        by_beam = round(beam_width_pixels(self.angle.meta, self.angle.wcs) / _VECTORS_A_BEAM)
        step = max(-(-max(self.angle.shape) // _MOST_VECTORS_A_SIDE), by_beam)
        x, y = self._places(step)
        field_rad = np.radians(self.angle.data[y, x].astype(np.float64) + 90)
        half = _LENGTH * step / 2 * _directions(self.angle.wcs, x, y, field_rad)
        middles = np.column_stack([x, y])
        return np.stack([middles - half, middles + half], axis=1)

    def draw(self, panel: Any) -> None:
        lines = LineCollection(list(self.segments()), colors="k", lw=0.7, gid="vectors", zorder=2.5)
        lines.set_path_effects([patheffects.withStroke(linewidth=1.3, foreground="w")])
        panel.add_collection(lines, autolim=False)

    def _places(self, step: int) -> tuple[Ints, Ints]:
        """Return a lattice of good pixels, and the best pixel of each source that it misses."""
        from scipy.ndimage import binary_dilation

        y, x = np.nonzero((self.error_deg < self.most_error_deg) & np.isfinite(self.angle.data))
        cell_y, cell_x = y // step, x // step
        on_lattice = (y % step == step // 2) & (x % step == step // 2)
        is_drawn = np.zeros(np.floor_divide(self.angle.shape, step) + 1, bool)
        is_drawn[cell_y[on_lattice], cell_x[on_lattice]] = True
        missed = np.flatnonzero(~binary_dilation(is_drawn, np.ones((3, 3)))[cell_y, cell_x])
        missed = missed[np.argsort(self.error_deg[y[missed], x[missed]], kind="stable")]
        first = np.unique((cell_y * is_drawn.shape[1] + cell_x)[missed], return_index=True)[1]
        chosen = np.append(np.flatnonzero(on_lattice), missed[first])
        return x[chosen], y[chosen]


def _directions(wcs: WCS | None, x: Ints, y: Ints, angle_rad: Floats) -> Floats:
    """Return unit steps in pixels, for angles that run from the local north through east."""
    east_north = np.column_stack([np.sin(angle_rad), np.cos(angle_rad)])
    if wcs is None or x.size == 0:
        return np.asarray(east_north * [-1, 1])
    to_sky_deg = local_to_sky_deg(wcs, x.astype(np.float64), y.astype(np.float64))
    steps = np.linalg.solve(to_sky_deg, east_north[..., None])[..., 0]
    return np.asarray(steps / np.linalg.norm(steps, axis=1, keepdims=True))


@dataclass(frozen=True)
class Contours:
    """An image, which may have other pixels than the map's, and its levels in its own unit."""

    image: CCDData
    levels: Floats

    @property
    def caption(self) -> str:
        factor, unit = handy_unit(unit_text(self.image.unit), 10 * self.levels[0])
        levels = ", ".join(f"{factor * level:.5g}" for level in self.levels).replace("-", "−")
        return f"Contours: {levels} {unit}".strip() + "."

    def draw(self, panel: Any) -> None:
        wcs = self.image.wcs
        placing = {} if wcs is None else {"transform": panel.get_transform(wcs)}
        # A pale rim keeps dark lines in sight on dark colours.
        for colour, width, alpha in (("w", 1.0, 0.6), ("0.15", 0.45, 1.0)):
            panel.contour(
                self.image.data, levels=self.levels, colors=colour, linewidths=width, alpha=alpha,
                **placing,
            )  # fmt: skip


def usual_levels(values: Floats, noise: float = np.nan) -> Floats:
    """Return levels from 5σ up in factors of 2, or of 4 if those would be many.

    Without `noise`, it is measured from the negative values, which hold no emission.
    """
    values = values[np.isfinite(values)]
    if not noise > 0:
        below = values[values < 0]
        noise = -float(np.median(below)) / _MEDIAN_SIGMA if below.size else 0.0
    peak = values.max(initial=0)
    lowest = float(f"{max(_LOWEST_SIGMA * noise, peak / _DYNAMIC_RANGE):.1g}")
    if not 0 < lowest < peak:
        return np.empty(0)
    ratio = 2.0 if peak < lowest * 2**_MOST_LEVELS else 4.0
    levels = lowest * ratio ** np.arange(_MOST_LEVELS)
    return np.asarray(levels[levels < peak])
