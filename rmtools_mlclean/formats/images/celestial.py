"""An image's celestial WCS and its beam, as astropy and the figures take them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.images.headers import is_chunk
from rmtools_mlclean.formats.images.local_scale import beam_to_sky_deg

if TYPE_CHECKING:
    from astropy.wcs import WCS


class SkyAxes(NamedTuple):
    """What a picture needs of a WCS."""

    lon_lat_deg: Callable[[Floats, Floats], tuple[Floats, Floats]]  # of zero-based pixels
    to_sky_deg: Floats  # takes a step in pixels to one east and north, in the middle of the image
    is_equatorial: bool


def axes_of_wcs(wcs: WCS | None) -> SkyAxes | None:
    if wcs is None:
        return None
    lng, lat = wcs.wcs.lng, wcs.wcs.lat

    def lon_lat_deg(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        world = wcs.wcs_pix2world(x, y, 0)
        return world[lng], world[lat]

    middle = np.divide(wcs.pixel_shape, 2) if wcs.pixel_shape else wcs.wcs.crpix - 1
    to_sky_deg = beam_to_sky_deg(wcs, middle[:1], middle[1:2])[0]
    return SkyAxes(lon_lat_deg, to_sky_deg, wcs.wcs.lngtyp == "RA")


def celestial_wcs(header: fits.Header) -> WCS | None:
    """Return a map's WCS, or None if its header cannot give true positions."""
    from astropy.wcs import WCS

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # notes on the dates and units that it has mended
            wcs = WCS(header)
    except (ValueError, KeyError, MemoryError):  # wcslib's errors come as all three
        return None
    return wcs if wcs.wcs.lngtyp in ("RA", "GLON") and not is_chunk(header) else None


def beam_width_pixels(header: Mapping[str, Any], wcs: WCS | None) -> float:
    """Return the width of the box that holds the beam, or 0 if there is none."""
    outline = beam_outline(header, axes_of_wcs(wcs))
    return 0.0 if outline is None else float(np.ptp(outline))


def beam_outline(header: Mapping[str, Any], axes: SkyAxes | None) -> Floats | None:
    """Return the beam's half-power ellipse as (2, points), in pixels about its centre."""
    major, minor, angle = (header.get(key, 0.0) for key in ("BMAJ", "BMIN", "BPA"))
    if axes is None or not all(isinstance(each, Real) for each in (major, minor, angle)):
        return None
    if not (major > 0 and minor > 0 and np.isfinite(axes.to_sky_deg).all()):
        return None
    turns = np.linspace(0, 2 * np.pi, 73)
    # The position angle runs from north, the real part, through east.
    sky_deg = (major * np.cos(turns) + 1j * minor * np.sin(turns)) * np.exp(1j * np.radians(angle))
    return np.asarray(np.linalg.solve(axes.to_sky_deg, [sky_deg.imag / 2, sky_deg.real / 2]))
