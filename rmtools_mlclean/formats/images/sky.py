"""ICRS positions of an image's pixels."""

from __future__ import annotations

import logging
import re
import threading
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.formats.images.headers import is_chunk, map_header

logger = logging.getLogger(__name__)

_CELESTIAL = re.compile(r"RA--|DEC-|[A-Z]L(ON|AT)")
_STEMS = ("CTYPE", "CRVAL", "CRPIX", "CDELT", "CROTA", "CUNIT")
_MATRIX_ROWS = ("{}{}_", "{}0{}_0", "{}00{}00")
_SKY_KEYWORDS = [
    f"{stem}{axis}"
    for stem in (
        *_STEMS,
        *(r.format(m, n) for r in _MATRIX_ROWS for m in ("PC", "CD") for n in "12"),
    )
    for axis in "12"
]
_wcs_lock = threading.Lock()  # wcslib is not thread-safe


@dataclass(frozen=True)
class Sky:
    """A celestial WCS. It is kept as text, because pickling a WCS rounds its numbers."""

    header_text: str

    @classmethod
    def from_header(cls, header: fits.Header) -> Sky | None:
        """Return a cube's sky, or None if its header cannot give true positions."""
        if not all(_CELESTIAL.match(str(header.get(f"CTYPE{n}", ""))) for n in (1, 2)):
            return None
        if is_chunk(header):
            logger.info("the table has no sky positions, because a chunk's WCS is not its own")
            return None
        sky = cls(map_header(header).tostring())
        try:
            with _wcs_lock:
                _projection(sky.header_text)
        except (ValueError, KeyError, MemoryError) as error:  # wcslib's errors come as all three
            cause = str(error).strip().splitlines()[-1]
            logger.warning("the table has no sky positions: the WCS is unusable (%s)", cause)
            return None
        return sky

    def icrs_deg(self, x: Ints, y: Ints) -> tuple[Floats, Floats]:
        """Return right ascension and declination for zero-based pixels."""
        with _wcs_lock:
            wcs, frame = _projection(self.header_text)
            world = wcs.all_pix2world(x, y, 0)
            lon, lat = world[wcs.wcs.lng], world[wcs.wcs.lat]
            if frame.name == "icrs":
                return lon % 360, lat
            from astropy.coordinates import SkyCoord

            icrs = SkyCoord(lon, lat, unit="deg", frame=frame).icrs
            return icrs.ra.deg, icrs.dec.deg


def offset_pixels(first: fits.Header, second: fits.Header, shape: tuple[int, int]) -> float:
    """Return how far apart two headers put the corners and the centre; 0 without a WCS."""
    from astropy.wcs import WCS

    if all(first.get(key) == second.get(key) for key in _SKY_KEYWORDS):
        return 0.0
    pixels = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.5, 0.5]]) * shape[::-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            one, two = (WCS(header, naxis=["celestial"]) for header in (first, second))
            if not (one.has_celestial and two.has_celestial):
                return 0.0
            there = two.wcs_world2pix(one.wcs_pix2world(pixels, 0), 0)
        except (ValueError, MemoryError):
            return 0.0
    return float(np.nan_to_num(np.abs(there - pixels)).max())


@lru_cache(maxsize=4)
def _projection(header_text: str) -> tuple[Any, Any]:
    from astropy.wcs import WCS
    from astropy.wcs.utils import wcs_to_celestial_frame

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # notes on the dates and units that it has mended
        wcs = WCS(fits.Header.fromstring(header_text))
        if wcs.wcs.lngtyp not in ("RA", "GLON"):
            raise ValueError("its axes are neither equatorial nor Galactic")
        return wcs, wcs_to_celestial_frame(wcs)
