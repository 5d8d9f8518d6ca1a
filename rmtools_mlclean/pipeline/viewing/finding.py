"""Finding one source or pixel by its name, its row, its pixel or its position."""

from __future__ import annotations

import difflib
from numbers import Integral
from pathlib import PurePath
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord

from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.headers import ascii_text
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.pipeline.viewing.entries import Entries, Entry

_REACH_ARCSEC = 60.0
_NAMES_COMPARED = 5000


def find_entry(
    entries: Entries, pixel: Any = None, at: Any = None, source: Any = None, row: Any = None
) -> Entry:
    """Return what one of the arguments names. A lone spectrum needs none."""
    is_cube = entries.results.meta["kind"] == stored.CUBE
    n_given = sum(each is not None for each in (pixel, at, source, row))
    if n_given == 0 and len(entries) == 1 and not is_cube:
        return entries[0]
    is_suited = at is not None or (pixel is not None) == is_cube
    if n_given != 1 or not is_suited:
        ways = "a cube: name a pixel" if is_cube else "sources: name a source, a row"
        raise InputError(f"{entries.results.path} holds the results of {ways} or a position")
    if at is not None:
        return _by_position(entries, _as_position(at))
    if pixel is not None:
        return _by_pixel(entries, pixel)
    return _by_name(entries, str(source)) if row is None else _by_row(entries, row)


def _by_pixel(entries: Entries, pixel: Any) -> Entry:
    if np.shape(pixel) != (2,) or not all(isinstance(each, Integral) for each in pixel):
        raise InputError(f"a pixel is two whole numbers, x and y, not {pixel!r}")
    (x, y), shape = map(int, pixel), entries.image_shape
    if min(x, y) < 0 or (shape and (x >= shape[1] or y >= shape[0])):
        size = (
            f", whose pixels run from (0, 0) to ({shape[1] - 1}, {shape[0] - 1})" if shape else ""
        )
        raise InputError(f"({x}, {y}) is off the image{size}")
    found = np.flatnonzero((entries.columns["x"] == x) & (entries.columns["y"] == y))
    return entries[int(found[0])] if found.size else entries.empty_pixel(x, y)


def _by_row(entries: Entries, row: Any) -> Entry:
    found = np.flatnonzero(entries.columns["row"] == (row if isinstance(row, Integral) else -1))
    if len(found) == 0:
        raise InputError(f"{entries.results.path} has no source in row {row!r}; rows count from 0")
    return entries[int(found[0])]


def _by_name(entries: Entries, name: str) -> Entry:
    names, path = entries.columns["source"], entries.results.path
    found = np.flatnonzero((names == name) | (entries.columns["title"] == name))
    if found.size == 0:
        found = np.flatnonzero(names == ascii_text(name))
    if found.size == 0:  # a file may go without its folder, or its ending
        files = map(PurePath, names.tolist())
        found = np.flatnonzero([name in (file.name, file.stem) for file in files])
    if found.size > 1:
        rows = ", ".join(map(str, entries.columns["row"][found[:8]]))
        raise InputError(f"{found.size} sources are called {name!r}; choose by --row: {rows}")
    if found.size == 0:
        near = difflib.get_close_matches(name, names[:_NAMES_COMPARED].tolist(), 3)
        hint = f"; the nearest names are {', '.join(map(repr, near))}" if near else ""
        raise InputError(f"{path} has no source called {name!r}{hint}")
    return entries[int(found[0])]


def _as_position(at: Any) -> SkyCoord:
    """Take a SkyCoord, or ICRS degrees, or sexagesimal text with right ascension in hours."""
    try:
        if not isinstance(at, SkyCoord):
            ra, dec = at
            in_hours = isinstance(ra, str) and any(sign in ra.strip() for sign in ":h ")
            at = SkyCoord(ra, dec, unit=("hourangle" if in_hours else "deg", "deg"))
        if not (at.isscalar and np.isfinite(at.icrs.ra.deg + at.icrs.dec.deg)):
            raise ValueError("it is not one finite position")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"cannot read the position ({str(error).splitlines()[0]}); give RA and Dec in degrees, "
            "or as 13:25:36 -43:00:00"
        ) from error
    return at


def _by_position(entries: Entries, at: SkyCoord) -> Entry:
    wcs = next((image.wcs for image in entries.results.maps.values()), None)
    if wcs is not None:
        pixel = np.array(wcs.world_to_pixel(at))
        # Some projections fold the far side of the sky onto the image.
        if not wcs.pixel_to_world(*pixel).separation(at).arcsec < 1:
            raise InputError("the position is far off the image")
        return _by_pixel(entries, [round(each) for each in pixel.tolist()])
    ra_deg, dec_deg = (entries.columns.get(key, np.empty(0)) for key in ("ra_deg", "dec_deg"))
    if not np.isfinite(ra_deg).any():
        raise InputError(f"{entries.results.path} has no sky positions")
    away_arcsec = SkyCoord(ra_deg, dec_deg, unit="deg").separation(at).arcsec
    nearest = int(np.nanargmin(away_arcsec))
    if away_arcsec[nearest] > _REACH_ARCSEC:
        raise InputError(
            f"nothing lies within {_REACH_ARCSEC:g} arcsec; the nearest is "
            f"{entries[nearest].title!r}, {away_arcsec[nearest]:,.0f} arcsec away"
        )
    return entries[nearest]
