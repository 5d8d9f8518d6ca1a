"""The headers of our cubes and maps, made from the header of a dirty FDF cube."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from astropy.io import fits

Cards: TypeAlias = Mapping[str, tuple[str | int | float | bool, str]]

VERSION_KEYWORD = "ML_VERS"  # marks a file as ours
_STOKES_CODES = {"Q": 2, "U": 3}
# These describe the input's bytes or values, and would be false of ours.
_STALE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|EXTNAME|EXTVER|BSCALE|BZERO|BLANK"
    r"|DATAMIN|DATAMAX|CHECKSUM|DATASUM|CASAMBM|STOKES"
)
_AXIS_KEYWORD = re.compile(
    r"(?:CTYPE|CRVAL|CRPIX|CDELT|CUNIT|CROTA|CNAME|CRDER|CSYER)(\d)[A-Z]?"
    r"|(?:PC|CD)0*(\d)_0*(\d)[A-Z]?|(?:PC|CD)00(\d)00(\d)|P[VS]0*(\d)_\d+[A-Z]?"
)
_CUBE_ONLY = re.compile(r"WCSAXES[A-Z]?|BUNIT|BTYPE|ALTRVAL|ALTRPIX|VELREF")


def faraday_axis(header: fits.Header) -> int | None:
    """Return the number of the FDEP axis, if there is one."""
    axes = range(1, header["NAXIS"] + 1)
    return next((n for n in axes if "FDEP" in str(header.get(f"CTYPE{n}", "")).upper()), None)


def is_chunk(header: fits.Header) -> bool:
    """Tell whether the pixels are a piece of an image, cut by rmtools_createchunks."""
    return "OLDXDIM" in header


def has_cosmo_u(header: fits.Header) -> bool:
    """Tell whether Stokes U has the sign of HEALPix maps, which is opposite to the IAU's."""
    return str(header.get("POLCCONV", "")).strip().upper() == "COSMO"


def matrix_keywords(header: fits.Header, row: int, column: int) -> list[str]:
    """Return the header's names for an element of its PC or CD matrix, old spellings included."""
    pattern = re.compile(rf"(PC|CD)(0*{row}_0*{column}|00{row}00{column})")
    return list(filter(pattern.fullmatch, header))


def annotated(header: fits.Header, cards: Cards, history: Iterable[str]) -> fits.Header:
    """Return a valid copy of an input's header, with our own cards added."""
    copy = fits.Header([*_structure(_axes(header), -32, primary=True), *_inherited(header)])
    for keyword, entry in cards.items():
        copy[keyword] = entry
    for line in history:
        copy.add_history(ascii_text(line))
    axis = faraday_axis(copy) or 0
    # RM-Tools sets CDELT alone, so a matrix still holds the step in frequency.
    for keyword in matrix_keywords(copy, axis, axis):
        copy[keyword] = copy.get(f"CDELT{axis}") if keyword.startswith("CD") else 1.0
    return copy


def cube_header(header: fits.Header, stokes: str | None, *, primary: bool) -> fits.Header:
    """Return the header of the Q, U or (with None) modulus cube, labelled as RM-Tools does."""
    cube = fits.Header([*_structure(_axes(header), -32, primary=primary), *_inherited(header)])
    for axis in range(1, 10):
        if "STOKES" in str(cube.get(f"CTYPE{axis}", "")).upper():
            cube[f"CRPIX{axis}"] = 1.0
            cube[f"CRVAL{axis}"] = float(_STOKES_CODES.get(stokes or "", 0))
    if stokes:
        cube["STOKES"] = stokes
    return cube


def map_header(header: fits.Header, unit: str = "", bitpix: int = -32) -> fits.Header:
    """Return the header of a 2D map on the cube's sky axes."""
    cards = [card for card in _inherited(header) if _suits_map(card.keyword)]
    flat = fits.Header([*_structure(_axes(header)[:2], bitpix, primary=True), *cards])
    flat["BUNIT"] = unit
    return flat


def descriptive_cards(header: fits.Header) -> list[fits.Card]:
    """Return the cards that stay true of a table: beam, telescope, history and our own."""
    return [
        card
        for card in _inherited(header)
        if _suits_map(card.keyword) and not _AXIS_KEYWORD.fullmatch(card.keyword)
        if card.keyword not in ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH", "LONPOLE", "LATPOLE")
    ]


def ascii_text(text: str) -> str:
    """Escape what a FITS header cannot hold."""
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in text)


def _axes(header: fits.Header) -> list[int]:
    return [header[f"NAXIS{axis + 1}"] for axis in range(header["NAXIS"])]


def _structure(axes: Sequence[int], bitpix: int, *, primary: bool) -> list[tuple[str, object]]:
    lengths = [(f"NAXIS{axis + 1}", length) for axis, length in enumerate(axes)]
    middle = [("BITPIX", bitpix), ("NAXIS", len(axes)), *lengths]
    if primary:
        return [("SIMPLE", True), *middle, ("EXTEND", True)]
    return [("XTENSION", "IMAGE"), *middle, ("PCOUNT", 0), ("GCOUNT", 1)]


def _inherited(header: fits.Header) -> list[fits.Card]:
    """Copy the cards that still apply, mending or dropping any that break the standard."""
    cards = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for card in header.cards:
            if _STALE.fullmatch(card.keyword):
                continue
            try:
                card.verify("silentfix+exception")
                cards.append(fits.Card.fromstring(card.image))
            except (fits.VerifyError, ValueError):
                continue
    return cards


def _suits_map(keyword: str) -> bool:
    match = _AXIS_KEYWORD.fullmatch(keyword)
    if match:
        return all(int(axis) <= 2 for axis in match.groups() if axis)
    return not _CUBE_ONLY.fullmatch(keyword)
