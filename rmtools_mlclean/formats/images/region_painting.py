"""The pixels that one region holds.

`regions` gives a sky region one shape in pixels, which is wrong where the projection stretches
them. So a region with a size is drawn on a chart of its own, and the pixels are taken there.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from astropy import units
from astropy.wcs import WCS
from astropy.wcs.utils import celestial_frame_to_wcs, wcs_to_celestial_frame
from regions import PixCoord, PointSkyRegion, PolygonSkyRegion, RegionMeta, SkyRegion

from rmtools_mlclean.core.arrays import Bools, Floats
from rmtools_mlclean.formats.images.local_scale import pixel_sides_deg

_PIXELS_AT_ONCE = 2**18
_RIM_PIXELS = 1e-4 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
_OUTLINE_STEPS = 16
_POINT_PIXELS = 3


class _Chart(NamedTuple):
    """A projection that keeps distances and directions from a region's centre."""

    own: WCS
    image: WCS

    @classmethod
    def around(cls, centre: Any, image: WCS) -> _Chart:
        middle, own = centre.spherical, celestial_frame_to_wcs(centre.frame, projection="ARC")
        own.wcs.crval, own.wcs.crpix = (middle.lon.deg, middle.lat.deg), (1, 1)
        own.wcs.cdelt = pixel_sides_deg(image.pixel_scale_matrix) * np.array([-1, 1])
        return cls(own, image)

    def from_image(self, x: Floats, y: Floats) -> Any:
        world = self.image.pixel_to_world_values(x, y)
        return self.own.world_to_pixel_values(world[self.image.wcs.lng], world[self.image.wcs.lat])

    def to_image(self, x: Floats, y: Floats) -> Any:
        lon_lat = self.own.pixel_to_world_values(x, y)
        return self.image.world_to_pixel_values(*lon_lat[:: -1 if self.image.wcs.lng else 1])


def is_included(region: Any) -> bool:
    return bool(region.meta.get("include", True))


def paint(mask: Bools, region: Any, image_wcs: Callable[[], WCS], *, with_rim: bool) -> None:
    """Set or clear a region's pixels. `with_rim` takes those whose centres are on its outline."""
    value, chart, found = is_included(region), None, False
    region = region.copy(meta=RegionMeta())  # some releases invert an excluded one's `contains`
    if isinstance(region, PointSkyRegion | PolygonSkyRegion):
        region = region.to_pixel(image_wcs())
    elif isinstance(region, SkyRegion):
        region = _in_frame(region, wcs_to_celestial_frame(image_wcs()))
        chart = _Chart.around(region.center, image_wcs())
        region = region.to_pixel(chart.own)
    middle = region.center if hasattr(region, "center") else region.vertices
    centre = np.array([np.mean(middle.x), np.mean(middle.y)])
    centre = np.array(chart.to_image(*centre)) if chart else centre
    if not np.isfinite(centre).all():
        return  # on the far side of the sky
    columns, rows = _spans(region, chart, mask.shape)
    step = max(_PIXELS_AT_ONCE // max(columns.size, 1), 1)
    for start in range(0, rows.size * bool(columns.size), step):
        x, y = (each.ravel() for each in np.meshgrid(columns, rows[start : start + step]))
        own_x, own_y = chart.from_image(x, y) if chart else (x, y)
        inside = np.zeros(x.size, bool)
        for dx, dy in _RIM_PIXELS if with_rim else [(0, 0)]:
            inside |= region.contains(PixCoord(own_x + dx, own_y + dy))
        mask[y[inside], x[inside]] = value
        found |= bool(inside.any())
    # A point, or a region between the pixels' centres, stands for the pixel that it lies in.
    column, row = map(round, centre)
    is_on = 0 <= column < mask.shape[1] and 0 <= row < mask.shape[0]
    if is_on and not found and max(region.bounding_box.shape) <= _POINT_PIXELS:
        mask[row, column] = value


def _in_frame(region: Any, frame: Any) -> Any:
    """A region's angle starts from the north of its own frame, which `regions` may not heed."""
    changes = {"center": region.center.transform_to(frame, merge_attributes=False)}
    if hasattr(region, "angle"):
        north = region.center.directional_offset_by(0 * units.deg, 1 * units.arcsec)
        north = north.transform_to(frame, merge_attributes=False)
        changes["angle"] = region.angle + changes["center"].position_angle(north)
    return region.copy(**changes)


def _spans(region: Any, chart: _Chart | None, shape: tuple[int, ...]) -> list[Any]:
    """Return the image's columns and rows that the region may reach."""
    left, right, bottom, top = region.bounding_box.extent
    grid = np.meshgrid(*np.linspace((left, bottom), (right, top), _OUTLINE_STEPS + 1).T)
    spans = []
    for places, size in zip(chart.to_image(*grid) if chart else grid, shape[::-1], strict=True):
        margin = np.ptp(places) / _OUTLINE_STEPS + 1  # NaN if it runs off the projection
        low, high = np.fmax(places.min() - margin, 0), np.fmin(places.max() + margin, size - 1)
        spans.append(np.arange(int(low), int(high) + 1))
    return spans
