"""Gathering what a figure of a cube's maps shows: the maps, their crop, vectors and contours."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmtools_mlclean.core.fields import error_key
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.formats.tables.stored import StoredResults

if TYPE_CHECKING:
    from astropy.nddata import CCDData
    from matplotlib.figure import Figure

    from rmtools_mlclean.figures.overlays import Contours, Vectors

logger = logging.getLogger(__name__)

MOST_ERROR_DEG = 10.0
_STOKES_I = "stokesI"
# The intrinsic angle, from the best source first. The last is a column, which every run has.
_ANGLES = ("polAngle0Screen_deg", "polAngle0Fit_deg", "polAngle0_deg")
_NOT_MAPPED = ("x", "y")


def map_names(results: StoredResults) -> list[str]:
    table = results.components
    columns = (name for name in table.colnames if table[name].dtype.kind in "fiub")
    return list(dict.fromkeys([*results.maps, *(c for c in columns if c not in _NOT_MAPPED)]))


def map_of(results: StoredResults, name: str) -> CCDData:
    if not results.maps:
        raise InputError(f"{results.path} has no maps beside it; add maps to --products")
    if name in results.maps:
        return results.maps[name]
    if name not in map_names(results):
        raise InputError(f"choose among the maps {', '.join(map_names(results))}")
    table = results.components
    of_sky = table["x", "y", name][np.asarray(table["flags"]) & int(Flag.LEAKAGE) == 0]
    return stored.column_map(of_sky, name, next(iter(results.maps.values())))


@dataclass(frozen=True)
class MapFigure:
    """The arguments of `Results.plot_maps`, as the user gave them."""

    results: StoredResults
    vectors: Any
    contours: Any
    levels: Any
    scale: str
    crop: Any

    def draw(self, names: Sequence[str]) -> Figure:
        from rmtools_mlclean.figures.maps import draw_maps

        if self.levels is not None and self.contours is False:
            raise InputError("levels are for contours: ask for those too")
        window = _window(self.crop, map_of(self.results, names[0]))
        maps = {name: map_of(self.results, name)[window] for name in names}
        overlays: list[Contours | Vectors] = []
        if self.contours is not False:
            overlays.append(self._contours(window, maps[names[0]]))
        if self.vectors is not False:
            overlays.append(self._vectors(window))
        return draw_maps(maps, overlays=overlays, stretch=self.scale)

    def _vectors(self, window: tuple[slice, slice]) -> Vectors:
        from rmtools_mlclean.figures.overlays import Vectors

        most_deg = MOST_ERROR_DEG if self.vectors is True else self.vectors
        if not (isinstance(most_deg, Real) and float(most_deg) > 0):
            raise InputError(f"the vectors' largest error must be positive, not {most_deg!r}")
        known = set(map_names(self.results))
        name = next(each for each in _ANGLES if {each, error_key(each)} <= known)
        angle, error = (map_of(self.results, each)[window] for each in (name, error_key(name)))
        if not (error.data < most_deg).any():
            logger.warning("there are no vectors: no angle has an error under %g deg", most_deg)
        return Vectors(angle, error.data, float(most_deg))

    def _contours(self, window: tuple[slice, slice], shown: CCDData) -> Contours:
        from rmtools_mlclean.figures.overlays import Contours, usual_levels
        from rmtools_mlclean.pipeline.viewing.contour_image import read_under

        maps, noise = self.results.maps, np.nan
        if isinstance(self.contours, str | os.PathLike):
            image = read_under(Path(self.contours), shown)
        elif self.contours is not True:
            raise InputError(f"contours must be True or an image's path, not {self.contours!r}")
        elif _STOKES_I in maps:
            image, errors = _own_stokes_i(maps)[window], maps.get(error_key(_STOKES_I))
            if errors is not None and np.isfinite(errors.data).any():
                noise = float(np.nanmedian(errors.data))
        else:
            raise InputError("this run has no map of Stokes I: name an image for the contours")
        if min(image.shape) < 2:
            raise InputError("contours need a map of at least 2 pixels a side")
        if self.levels is not None:
            return Contours(image, _as_levels(self.levels))
        if (levels := usual_levels(image.data, noise)).size == 0:
            raise InputError("nothing in the image for contours is above 5 sigma; give the levels")
        return Contours(image, levels)


def _own_stokes_i(maps: Mapping[str, CCDData]) -> CCDData:
    """Return the map with zeros where it is blank for being faint, so that low contours close."""
    image = maps[_STOKES_I].copy()
    if "mom0" in maps:  # which is blank only where nothing was fitted
        image.data[np.isnan(image.data) & np.isfinite(maps["mom0"].data)] = 0
    return image


def _as_levels(levels: Any) -> Any:
    try:
        values = np.unique(np.asarray(levels, np.float64))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.size == 0 or not np.isfinite(values).all():
        raise InputError(f"the contours' levels must be numbers, not {levels!r}")
    return values


def _window(crop: Any, image: CCDData) -> tuple[slice, slice]:
    """Return the rows and the columns that a region file, or a box of pixels, spans."""
    height, width = image.shape
    if crop is None:
        return slice(0, height), slice(0, width)
    if isinstance(crop, str | os.PathLike):
        from rmtools_mlclean.formats.images.region_files import read_region_mask

        y, x = np.nonzero(read_region_mask(Path(crop), image.meta))
        if x.size == 0:
            raise InputError(f"the regions of {os.fspath(crop)} lie off the image")
        crop = x.min(), y.min(), x.max(), y.max()
    corners = list(crop) if np.iterable(crop) else []
    if len(corners) != 4 or not all(isinstance(each, Integral) for each in corners):
        raise InputError(f"a crop is a region file, or the pixels X0 Y0 X1 Y1, not {crop!r}")
    (left, right), (bottom, top) = sorted(corners[::2]), sorted(corners[1::2])
    if right < 0 or top < 0 or left >= width or bottom >= height:
        raise InputError(f"the crop lies off the image, which is {width} x {height} pixels")
    return slice(max(bottom, 0), min(top + 1, height)), slice(max(left, 0), min(right + 1, width))
