"""Stokes cubes as spectral-cube objects."""

from __future__ import annotations

import logging
import uuid
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS
from spectral_cube import DaskSpectralCube, StokesSpectralCube
from spectral_cube.spectral_cube import BaseSpectralCube
from spectral_cube.utils import NoBeamError

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.atomic import write_failure
from rmtools_mlclean.formats.images.planes import DataUnit
from rmtools_mlclean.formats.stokes import casa_records
from rmtools_mlclean.formats.stokes.axes import frequencies_hz, stokes_axis, stokes_labels
from rmtools_mlclean.formats.stokes.plane import PixelReader, StokesPlane
from rmtools_mlclean.formats.text import refusal

logger = logging.getLogger(__name__)


def planes_from_object(name: str, cube: object) -> list[StokesPlane]:
    """Return each Stokes parameter of a `SpectralCube` or a `StokesSpectralCube`."""
    if isinstance(cube, StokesSpectralCube):
        keys = list(cube.stokes_data)
        # Only attribute access applies the mask that the components share.
        parts = [getattr(cube, key) for key in keys]
        labels = _labels_in_file(parts[0])
        if keys != _names_by_place(len(labels)):
            labels = keys  # the caller has named them
        return [_plane(name, *pair) for pair in zip(parts, labels, strict=True)]
    if isinstance(cube, BaseSpectralCube):
        labels = _labels_in_file(cube)
        if len(labels) > 1 and labels != _names_by_place(len(labels)):
            logger.warning(
                "%s comes from a file of Stokes %s, which spectral-cube calls %s; check that it "
                "is the plane that you mean, or give the whole StokesSpectralCube",
                name,
                ", ".join(labels),
                ", ".join(_names_by_place(len(labels))),
            )
        return [_plane(name, cube, labels[0] if len(labels) == 1 else None)]
    raise InputError(
        f"{name} must be a SpectralCube or a StokesSpectralCube, not {type(cube).__name__}"
    )


def planes_from_array(
    name: str, values: Any, header: fits.Header, labels: list[str | None]
) -> list[StokesPlane]:
    """Split an array by Stokes parameter, and let spectral-cube put its axes in order."""
    if isinstance(values, np.ndarray):
        values = dask.array.from_array(values, chunks="16MiB", name=False)
    stokes = stokes_axis(header)
    parts = [values]
    if stokes is not None and stokes <= values.ndim:
        parts = list(dask.array.moveaxis(values, values.ndim - stokes, 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            wcs = WCS(header)
            wcs = wcs if stokes is None else wcs.dropaxis(stokes - 1)
            cubes = [DaskSpectralCube(part, wcs, header=header.copy()) for part in parts]
        except ValueError as error:
            raise refusal(
                name, f"it needs two sky axes and a frequency axis ({str(error).strip()})"
            ) from error
    planes = [_plane(name, *pair) for pair in zip(cubes, labels, strict=True)]
    for plane in planes:
        plane.header["BUNIT"] = header.get("BUNIT", "")
    return planes


def _plane(name: str, cube: Any, label: str | None) -> StokesPlane:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        header = cube.header.copy()
    header["BUNIT"] = cube.unit.to_string().replace(" / ", "/")
    plane = StokesPlane(
        name=name,
        stokes=label,
        header=header,
        shape=cube.shape,
        freq_hz=frequencies_hz(header, 3, cube.shape[0]),
        beams_deg=_beams_deg(cube),
        open_reader=partial(_open_reader, cube),
    )
    if keywords := _casa_keywords(cube):
        return replace(plane, freq_hz=casa_records.tabular_frequencies_hz(keywords, plane.freq_hz))
    return plane


def _names_by_place(count: int) -> list[str]:
    """spectral-cube calls a file's planes I, Q, U and V in turn, whatever they are."""
    return list("IQUV"[:count])


def _labels_in_file(cube: Any) -> list[str]:
    """Return the true labels of the file behind a cube; none if any is unknown."""
    if keywords := _casa_keywords(cube):
        labels = casa_records.stokes_labels(keywords)
    else:
        original = cube._header  # the public header has lost the Stokes axis
        count = original.get(f"NAXIS{stokes_axis(original)}", 1)
        labels = stokes_labels(original, count)
    return [label for label in labels if label] if all(labels) else []


def _casa_keywords(cube: Any) -> casa_records.Keywords | None:
    filename = cube.meta.get("filename")
    if filename is None or not casa_records.is_casa_image(Path(filename)):
        return None
    return casa_records.read_keywords(Path(filename))


def _beams_deg(cube: Any) -> Floats | None:
    try:
        beam = cube.unmasked_beams if hasattr(cube, "unmasked_beams") else cube.beam
    except NoBeamError:
        return None
    return np.column_stack([axis.to_value(units.deg) for axis in (beam.major, beam.minor, beam.pa)])


def _open_reader(cube: Any, scratch: Path) -> PixelReader:
    if not hasattr(cube, "use_dask_scheduler"):
        return partial(_read_rows, cube)
    # Chunks seldom follow rows, so tiles would each compute them again. Compute them once.
    values = cube._get_filled_data(fill=np.nan).rechunk({2: -1})
    copy = _Copy(scratch.absolute() / f"{uuid.uuid4().hex}.raw", values.shape, values.dtype)
    # The reader of CASA images is not thread-safe, and masks start computations of their own.
    with dask.config.set(scheduler="synchronous"):
        dask.array.store(values, copy, lock=False)
    return copy.read


def _read_rows(cube: Any, pixels: range, channels: Sequence[int]) -> Floats:
    n_channels, _, width = cube.shape
    top, first = divmod(pixels.start, width)
    bottom = (pixels.stop - 1) // width + 1
    columns = slice(first, first + len(pixels)) if bottom == top + 1 else slice(None)
    values = cube._get_filled_data(
        view=(slice(None), slice(top, bottom), columns), fill=np.nan, use_memmap=False
    )
    first -= columns.start or 0
    return np.asarray(values.reshape(n_channels, -1)[channels, first : first + len(pixels)], float)


class _Copy:
    """A cube's values in a scratch file, written by whole rows and read by runs of pixels."""

    def __init__(self, path: Path, shape: tuple[int, int, int], dtype: np.dtype[Any]) -> None:
        _, height, self.width = shape
        self.unit = DataUnit(path, 0, np.result_type(dtype, np.float32).str, height * self.width)

    def __setitem__(self, view: tuple[slice, ...], values: Floats) -> None:
        rows = np.ascontiguousarray(values, self.unit.dtype).reshape(len(values), -1)
        block = replace(self.unit, offset=(view[0].start or 0) * self.unit.n_pixels * rows.itemsize)
        try:
            self.unit.path.touch()
            block.write(rows, (view[1].start or 0) * self.width)
        except OSError as error:
            raise write_failure(self.unit.path, error) from error

    def read(self, pixels: range, channels: Sequence[int]) -> Floats:
        stored = np.empty((len(channels), len(pixels)), self.unit.dtype)
        self.unit.read_into(stored, pixels.start, channels)
        return stored.astype(np.float64)
