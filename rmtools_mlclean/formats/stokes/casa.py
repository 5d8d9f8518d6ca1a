"""Stokes cubes in CASA images.

spectral-cube's own loader names Stokes planes by their places, makes a tabular frequency axis
linear, ignores any mask not called mask0 and fails without a beam. So its cubes are built here,
from the same reader, and those four things are taken from the image's own records.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.errors import MLCleanError
from rmtools_mlclean.formats.stokes.casa_records import (
    Keywords,
    coordinate_record,
    read_keywords,
    stokes_labels,
    tabular_frequencies_hz,
)
from rmtools_mlclean.formats.stokes.plane import StokesPlane
from rmtools_mlclean.formats.text import refusal


def open_casa_planes(path: Path) -> list[StokesPlane]:
    """Return each Stokes parameter of a CASA image."""
    from rmtools_mlclean.formats.stokes.spectral_cubes import planes_from_array

    values, header = open_casa_image(path)
    with _refusing(path):
        keywords = read_keywords(path)
        planes = planes_from_array(str(path), values, header, stokes_labels(keywords))
        n_channels = planes[0].shape[0]
        exact_hz = tabular_frequencies_hz(keywords, planes[0].freq_hz)
        return [
            replace(plane, freq_hz=exact_hz, beams_deg=_beams_deg(keywords, index, n_channels))
            for index, plane in enumerate(planes)
        ]


def open_casa_image(path: Path) -> tuple[Any, fits.Header]:
    """Return an image as a dask array, NaN where it is masked, and its FITS header."""
    import dask.array
    from casa_formats_io import getdesc, image_to_dask

    with _refusing(path):
        keywords = read_keywords(path)
        # The reader would take a complex pixel's bytes for a double.
        if "complex" in str(getdesc(str(path))["map"]["valueType"]).lower():
            raise refusal(path, "its pixels are complex; give Q and U as real images")
        values = image_to_dask(str(path))
        if mask := keywords.get("Image_defaultmask"):
            values = dask.array.where(image_to_dask(str(path), mask=str(mask)), values, np.nan)
        return values, _header(keywords)


def read_casa_map(path: Path) -> tuple[Floats, fits.Header]:
    """Return an image of one plane as (y, x), and its header."""
    values, header = open_casa_image(path)
    if values.ndim < 2 or max(values.shape[:-2], default=1) > 1:
        raise refusal(path, "a map must have one plane, with the sky on its first two axes")
    with _refusing(path):
        plane = values.reshape(values.shape[-2:]).compute(scheduler="synchronous")
        return np.asarray(plane, dtype=np.float64), header


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except MLCleanError:
        raise
    except Exception as error:  # the parser of CASA tables raises whatever it trips over
        raise refusal(
            path,
            f"it is not a whole CASA image that we can read ({type(error).__name__}: {error}); "
            "if CASA opens it, convert it with exportfits",
        ) from error


def _header(keywords: Keywords) -> fits.Header:
    from casa_formats_io import coordsys_to_astropy_wcs

    coords = copy.deepcopy(keywords["coords"])
    if direction := coordinate_record(coords, "direction"):
        # The converter would label the pixels with the frame that CASA only displays them in.
        direction["conversionSystem"] = direction["system"]
    wcs = coordsys_to_astropy_wcs(coords)
    if direction and np.any(parameters := direction["projection_parameters"]):
        first = 0 if direction["projection"] == "ZPN" else 1
        wcs.wcs.set_pv([(wcs.wcs.lat + 1, *entry) for entry in enumerate(parameters, first)])
    header = wcs.to_header()
    header["TELESCOP"] = _ascii(coords.get("telescope", ""))
    for key, value in keywords.get("miscinfo", {}).items():
        if key.upper() == "CELLSCAL":  # kept by importfits and importmiriad
            header["CELLSCAL"] = _ascii(value)
    if unit := keywords.get("units"):
        header["BUNIT"] = _ascii(unit)
    return header


def _ascii(text: str) -> str:
    return str(text).encode("ascii", "replace").decode()


def _beams_deg(keywords: Keywords, stokes_index: int, n_channels: int) -> Floats | None:
    info = keywords.get("imageinfo", {})
    if each := info.get("perplanebeams"):
        first = stokes_index % each["nStokes"] * each["nChannels"]
        beams = [each[f"*{first + channel % each['nChannels']}"] for channel in range(n_channels)]
    elif "restoringbeam" in info:
        beams = [info["restoringbeam"]]
    else:
        return None
    axes = ("major", "minor", "positionangle")
    return np.array([[_degrees(beam[axis]) for axis in axes] for beam in beams])


def _degrees(quantity: Keywords) -> float:
    return float(units.Unit(quantity["unit"]).to("deg", quantity["value"]))
