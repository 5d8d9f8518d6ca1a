"""CASA's region files, as CASA reads them.

The parser of `regions` takes a line with no `coord=` to be in pixels and drops its units, cannot
mix pixels with angles, and leaves cos δ out of a box's width. So only its shapes are used.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import regions
from astropy import units
from astropy.coordinates import Angle, SkyCoord
from astropy.wcs import WCS
from astropy.wcs.utils import wcs_to_celestial_frame

from rmtools_mlclean.formats.images.local_scale import local_to_sky_deg, pixel_sides_deg

_REGION = re.compile(r"(?P<sign>[+-]?)\s*(?P<shape>[a-z]+)\s*\[(?P<numbers>[^=]*)\](?P<rest>.*)")
_NO_AREA = re.compile(r"#|$|[+-]?\s*(ann|line|vector|text)\b")
_COORD = re.compile(r"\bcoord\s*=\s*['\"]?(\w+)")
_LABEL = re.compile(r"\blabel\s*=\s*('[^']*'|\"[^\"]*\")")
_FRAMES = {
    "j2000": "fk5", "b1950": "fk4", "supergal": "supergalactic",
    "ecliptic": "geocentrictrueecliptic", "image": None,
}  # fmt: skip
# How many values follow the centre. A box and a polygon have only corners.
_AFTER_CENTRE = {"symbol": 1, "circle": 1, "annulus": 2, "centerbox": 2, "rotbox": 3, "ellipse": 3}


def is_crtf(text: str) -> bool:
    return text.lstrip().upper().startswith("#CRTF") or "[[" in text


def parse_crtf(text: str, image_wcs: Callable[[], WCS]) -> list[Any]:
    """Return the regions in their order. Raise ValueError for a line that cannot be read."""
    found, global_frame = [], None
    for number, line in enumerate(map(str.strip, text.lower().splitlines()), start=1):
        stated = _COORD.search(_LABEL.sub("", line))
        frame = _FRAMES.get(stated[1], stated[1]) if stated else global_frame
        if line.startswith("global"):
            global_frame = frame
        elif not _NO_AREA.match(line):
            try:
                found.append(_region(line, frame, image_wcs))
            except (ValueError, TypeError) as error:
                raise ValueError(f"line {number} cannot be used ({error})") from error
    return found


def _region(line: str, frame: Any, image_wcs: Callable[[], WCS]) -> Any:
    parts = _REGION.fullmatch(line)
    if parts is None or parts["shape"] not in (*_AFTER_CENTRE, "box", "poly"):
        raise ValueError("it is no region of CASA's")
    shape, words = parts["shape"], re.sub(r"[\[\]\s]", "", parts["numbers"]).split(",")
    if shape in _AFTER_CENTRE:
        is_complete = len(words) == 2 + _AFTER_CENTRE[shape]
    else:
        is_complete = len(words) == 4 if shape == "box" else len(words) >= 6 and not len(words) % 2
    if not is_complete:
        raise ValueError(f"it has too many or too few values for a {shape}")
    if shape in _AFTER_CENTRE:
        region = _centred(shape, words, frame, image_wcs)
    else:
        if shape == "box":
            words = [words[at] for at in (0, 1, 2, 1, 2, 3, 0, 3)]
        corners = _positions(words, frame, image_wcs)
        is_sky = isinstance(corners, SkyCoord)
        region = (regions.PolygonSkyRegion if is_sky else regions.PolygonPixelRegion)(corners)
    region.meta["include"] = parts["sign"] != "-"
    return region


def _centred(shape: str, words: list[str], frame: Any, image_wcs: Callable[[], WCS]) -> Any:
    centre = _positions(words[:2], frame, image_wcs)[0]
    lengths = [] if shape == "symbol" else [_quantity(word) for word in words[2:4]]
    if isinstance(centre, SkyCoord) or any(length.unit != units.pix for length in lengths):
        kind, wcs = "Sky", image_wcs()
        if not isinstance(centre, SkyCoord):
            centre = centre.to_sky(wcs)
            centre = centre.transform_to(frame) if frame else centre
        sizes = [_as_angle(length, centre, wcs) for length in lengths]
    else:
        kind, sizes = "Pixel", [float(length.value) for length in lengths]
    if shape in ("symbol", "circle", "annulus"):
        name = {"symbol": "Point", "circle": "Circle", "annulus": "CircleAnnulus"}[shape]
        return getattr(regions, f"{name}{kind}Region")(centre, *sizes)
    angle = 0 * units.deg if shape == "centerbox" else _quantity(words[4]).to(units.deg)
    if shape == "ellipse":  # whose first half-axis points north
        return getattr(regions, f"Ellipse{kind}Region")(centre, 2 * sizes[1], 2 * sizes[0], angle)
    return getattr(regions, f"Rectangle{kind}Region")(centre, *sizes, angle)


def _positions(words: list[str], frame: Any, image_wcs: Callable[[], WCS]) -> Any:
    """Angles with no frame are in the image's."""
    in_pixels = [word.endswith("pix") for word in words]
    if all(in_pixels):
        values = [_quantity(word).value for word in words]
        return regions.PixCoord(values[::2], values[1::2])
    if any(in_pixels):
        raise ValueError("its positions must be all in pixels or all on the sky")
    lon = [_coordinate_deg(word, units.hourangle) for word in words[::2]]
    lat = [_coordinate_deg(word, units.deg) for word in words[1::2]]
    return SkyCoord(lon, lat, unit="deg", frame=frame or wcs_to_celestial_frame(image_wcs()))


def _coordinate_deg(word: str, unit_of_colons: Any) -> float:
    """CASA writes hours as 12:30:00.0, and degrees as -060.30.00.0."""
    if word.count(".") > 1:
        return float(Angle(word.replace(".", ":", 2), units.deg).deg)
    return float(Angle(word, unit_of_colons if ":" in word else units.deg).deg)


def _quantity(word: str) -> Any:
    quantity = units.Quantity(word.replace('"', "arcsec").replace("'", "arcmin"))
    if not quantity.unit.is_equivalent((units.pix, units.deg)):
        raise ValueError(f"{word} needs a unit, such as pix or arcsec")
    return quantity


def _as_angle(length: Any, centre: SkyCoord, wcs: WCS) -> Any:
    if length.unit != units.pix:
        return length
    x, y = np.atleast_1d(*wcs.world_to_pixel(centre))
    return length.value * pixel_sides_deg(local_to_sky_deg(wcs, x, y))[0] * units.deg
