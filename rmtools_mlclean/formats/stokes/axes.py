"""What a FITS header says about a cube's Stokes axis, frequencies and beam."""

from __future__ import annotations

import warnings

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.images.headers import matrix_keywords

MAX_STOKES = 4
_MAX_AXES = 9
_SPECTRAL_TYPES = ("FREQ", "WAVE", "AWAV", "WAVN", "ENER", "VRAD", "VOPT", "VELO", "FELO", "ZOPT")
_STOKES_NAMES = dict(enumerate(("I", "Q", "U", "V"), start=1)) | dict(
    enumerate(("YX", "XY", "YY", "XX", "LR", "RL", "LL", "RR"), start=-8)
)


def axis_type(header: fits.Header, axis: int) -> str:
    """Return the CTYPE of an axis, counted from 1, in capitals."""
    return str(header.get(f"CTYPE{axis}", "")).strip().upper()


def spectral_axis(header: fits.Header) -> int | None:
    """Return the number of the spectral axis, which may lie beyond the data's axes."""
    return _find_axis(header, _SPECTRAL_TYPES)


def stokes_axis(header: fits.Header) -> int | None:
    """Return the number of the Stokes axis, which may lie beyond the data's axes."""
    return _find_axis(header, ("STOKES",))


def stokes_labels(header: fits.Header, count: int) -> list[str | None]:
    """Name the first `count` planes of the Stokes axis by their coordinates, not their places."""
    axis = stokes_axis(header)
    if axis is None or f"CRVAL{axis}" not in header:
        return [None] * count
    offsets = np.arange(1, count + 1) - _number(header, f"CRPIX{axis}", 1)
    codes = _number(header, f"CRVAL{axis}", 0) + offsets * (_step(header, axis) or 1)
    return [_STOKES_NAMES.get(code) for code in codes.tolist()]


def frequencies_hz(header: fits.Header, axis: int, count: int) -> Floats | None:
    """Return the frequencies along a spectral axis, or None if the header does not give them."""
    from astropy.wcs import WCS

    kind, step = axis_type(header, axis), _step(header, axis)
    if count == 1 and _number(header, f"CRPIX{axis}", 1) == 1:
        step = step or 1.0  # the one channel is at the reference pixel
    if not step or f"CRVAL{axis}" not in header or kind.endswith("-TAB"):
        return None
    # The axis is taken alone, so that a fault elsewhere in the header cannot spoil it.
    alone = fits.Header({"CTYPE1": "FREQ" if kind.startswith("FREQU") else kind, "CDELT1": step})
    for key in ("CRVAL", "CRPIX", "CUNIT"):
        if f"{key}{axis}" in header:
            alone[f"{key}1"] = header[f"{key}{axis}"]
    if count == 1:
        alone.setdefault("CRPIX1", 1.0)
    for key in ("RESTFRQ", "RESTFREQ", "RESTWAV", "VELREF"):
        if key in header:
            alone[key] = header[key]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the old spellings that it mends
        try:
            wcs = WCS(alone)
            if not kind.startswith("FREQ"):
                wcs.wcs.sptr("FREQ-???")
            return np.asarray(wcs.wcs_pix2world(np.arange(count), 0)[0])
        except (ValueError, MemoryError):  # wcslib's answers to an axis that it cannot use
            return None


def single_beam_deg(header: fits.Header) -> Floats | None:
    """Return the header's beam as one row of major axis, minor axis and angle."""
    beam = np.array([[_number(header, key, 0) for key in ("BMAJ", "BMIN", "BPA")]])
    return beam if beam[0, 0] > 0 else None


def has_scaled_pixels(header: fits.Header) -> bool:
    """Tell whether the pixels shrink with frequency, as MIRIAD's do by default."""
    return str(header.get("CELLSCAL", "")).strip().upper() == "1/F"


def starts_at_reference(header: fits.Header) -> bool:
    """Tell whether the first channel is the one for which the size of the pixels is stated."""
    return _number(header, f"CRPIX{spectral_axis(header)}", 1) == 1


def sky_reach_pixels(header: fits.Header, shape: tuple[int, int]) -> float:
    """Return how far the furthest corner of an image is from its reference pixel."""
    reference = np.array([_number(header, f"CRPIX{axis}", 0) for axis in (2, 1)])
    return float(np.hypot(*np.maximum(np.abs(reference - 1), np.abs(reference - shape))))


def _find_axis(header: fits.Header, types: tuple[str, ...]) -> int | None:
    axes = range(1, _MAX_AXES + 1)
    return next((axis for axis in axes if axis_type(header, axis).startswith(types)), None)


def _step(header: fits.Header, axis: int) -> float:
    """Return an axis's step as wcslib reads it, or 0 if the header has none."""
    from astropy.wcs import WCS

    # Many cubes have a CD matrix for the sky alone, and CDELT for the other axes.
    cards = {key: _number(header, key, 0) for key in matrix_keywords(header, axis, axis)}
    in_cd = {key: value for key, value in cards.items() if key.startswith("CD") and value}
    in_pc = {key: value for key, value in cards.items() if key.startswith("PC")}
    step = _number(header, f"CDELT{axis}", 0)
    if not (in_cd or (step and in_pc)):
        return step
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the old spellings
        try:
            wcs = WCS(fits.Header(in_cd or {**in_pc, f"CDELT{axis}": step}), relax=True)
            return float(wcs.pixel_scale_matrix[axis - 1, axis - 1])
        except (ValueError, MemoryError):
            return 0.0


def _number(header: fits.Header, key: str, default: float) -> float:
    try:
        return float(header.get(key, default))
    except (TypeError, ValueError, fits.VerifyError):
        return default
