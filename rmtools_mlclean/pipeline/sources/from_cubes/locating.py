"""Where the sources of a list lie on a cube."""

from __future__ import annotations

import logging
import warnings
from typing import NamedTuple

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.images.local_scale import beam_to_sky_deg
from rmtools_mlclean.formats.images.sky import Sky
from rmtools_mlclean.formats.stokes.plane import StokesPlane
from rmtools_mlclean.formats.text import refusal

logger = logging.getLogger(__name__)

_POSITIONS_AT_ONCE = 100_000


class Located(NamedTuple):
    """The pixel of each source, which is NaN if the projection does not reach it."""

    x: Floats
    y: Floats
    to_sky_deg: Floats  # (sources, 2, 2), from steps in x and y to east and north
    stated_to_sky_deg: Floats  # the header's


def locate(cube: StokesPlane, ra_deg: Floats, dec_deg: Floats) -> Located:
    sky = Sky.from_header(cube.header)
    if sky is None:
        raise refusal(cube.name, "it has no usable celestial WCS, so sources cannot be found on it")
    pixels, to_sky_deg = np.empty((2, ra_deg.size)), np.empty((ra_deg.size, 2, 2), np.float32)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wcs = WCS(fits.Header.fromstring(sky.header_text))
        stated_deg = wcs.pixel_scale_matrix[[wcs.wcs.lng, wcs.wcs.lat]]
        for start in range(0, ra_deg.size, _POSITIONS_AT_ONCE):
            rows = slice(start, start + _POSITIONS_AT_ONCE)
            wanted = SkyCoord(ra_deg[rows], dec_deg[rows], unit="deg")
            x, y = wcs.world_to_pixel(wanted)
            # Some projections fold the far side of the sky onto the image.
            is_on = wcs.pixel_to_world(x, y).separation(wanted).deg < np.abs(stated_deg).max()
            to_sky_deg[rows] = beam_to_sky_deg(wcs, x, y)
            is_on &= np.abs(np.linalg.det(to_sky_deg[rows])) > 0  # not on the rim of a projection
            pixels[:, rows] = np.where(is_on, [x, y], np.nan)
    if wcs.wcs.lngtyp != "RA":
        logger.warning(
            "%s is not in equatorial coordinates; the angles are those of its own Q and U, "
            "whichever north they start from",
            cube.name,
        )
    return Located(pixels[0], pixels[1], to_sky_deg, stated_deg)
