"""An image's celestial WCS and its beam, as astropy and the figures take them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.images.headers import is_chunk


def celestial_wcs(header: fits.Header) -> WCS | None:
    """Return a map's WCS, or None if its header cannot give true positions."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # notes on the dates and units that it has mended
            wcs = WCS(header)
    except (ValueError, KeyError, MemoryError):  # wcslib's errors come as all three
        return None
    return wcs if wcs.wcs.lngtyp in ("RA", "GLON") and not is_chunk(header) else None


def beam_outline(header: Mapping[str, Any], wcs: WCS | None) -> Floats | None:
    """Return the beam's half-power ellipse as (2, points), in pixels about its centre."""
    major, minor, angle = (header.get(key, 0.0) for key in ("BMAJ", "BMIN", "BPA"))
    if wcs is None or not all(isinstance(each, Real) for each in (major, minor, angle)):
        return None
    if not (major > 0 and minor > 0):
        return None
    turns = np.linspace(0, 2 * np.pi, 73)
    # The position angle runs from north, the real part, through east.
    sky_deg = (major * np.cos(turns) + 1j * minor * np.sin(turns)) * np.exp(1j * np.radians(angle))
    to_sky_deg = wcs.pixel_scale_matrix[[wcs.wcs.lng, wcs.wcs.lat]]
    return np.asarray(np.linalg.solve(to_sky_deg, [sky_deg.imag / 2, sky_deg.real / 2]))
