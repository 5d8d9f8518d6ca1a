"""The size and the shape of pixels at a place in an image.

A header's matrix holds only at the reference point. In HPX and CAR that may be far off the image,
whose pixels are then stretched and sheared.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rmtools_mlclean.core.arrays import Floats

if TYPE_CHECKING:
    from astropy.wcs import WCS

_STEP_PIXELS = 0.05


def local_to_sky_deg(wcs: WCS, x: Floats, y: Floats) -> Floats:
    """Return (positions, 2, 2) matrices from steps in x and y to steps east and north."""
    lon, lat = _lon_lat_rad(wcs, x, y)
    to_sky_rad = np.empty((lon.size, 2, 2))
    for column, (dx, dy) in enumerate(_STEP_PIXELS * np.eye(2)):
        ahead, behind = (
            _east_north_rad(lon, lat, *_lon_lat_rad(wcs, x + sign * dx, y + sign * dy))
            for sign in (1, -1)
        )
        to_sky_rad[:, :, column] = (ahead - behind) / (2 * _STEP_PIXELS)
    return np.degrees(to_sky_rad)


def beam_to_sky_deg(wcs: WCS, x: Floats, y: Floats) -> Floats:
    """Return the matrices under which the beam at each position is the one that the header states.

    An imager works in SIN, where its beam is the same in pixels all over the image. Any other
    projection comes from regridding, which keeps the beam on the sky.
    """
    if wcs.wcs.ctype[wcs.wcs.lng].endswith(("-SIN", "-NCP")):
        return np.broadcast_to(wcs.pixel_scale_matrix[[wcs.wcs.lng, wcs.wcs.lat]], (x.size, 2, 2))
    return local_to_sky_deg(wcs, x, y)


def pixel_sides_deg(to_sky_deg: Floats) -> Floats:
    """Return the side of a square as large as a pixel, for one matrix or many."""
    return np.asarray(np.sqrt(np.abs(np.linalg.det(to_sky_deg))))


def _lon_lat_rad(wcs: WCS, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    world = wcs.pixel_to_world_values(x, y)
    return np.radians(world[wcs.wcs.lng]), np.radians(world[wcs.wcs.lat])


def _east_north_rad(lon0: Floats, lat0: Floats, lon: Floats, lat: Floats) -> Floats:
    """Project onto the plane that touches the sky at (lon0, lat0), which also holds at a pole."""
    east = np.cos(lat) * np.sin(lon - lon0)
    north = np.sin(lat - lat0) + np.cos(lat) * np.sin(lat0) * (1 - np.cos(lon - lon0))
    return np.column_stack([east, north])
