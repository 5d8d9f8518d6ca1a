"""Stokes cubes in FITS files.

Tiles are read directly. spectral-cube maps the whole file, which then counts towards the process's
memory, so it is called only to turn a cube whose first two axes are not the sky.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.geometry import MAX_CHANNELS, MIN_CHANNELS
from rmtools_mlclean.formats.images.reader import FitsImage, all_headers, open_images
from rmtools_mlclean.formats.stokes.axes import (
    MAX_STOKES,
    axis_type,
    frequencies_hz,
    spectral_axis,
    stokes_axis,
    stokes_labels,
)
from rmtools_mlclean.formats.stokes.channel_tables import (
    beams_deg,
    best_frequencies_hz,
    check_tables_unpacked,
)
from rmtools_mlclean.formats.stokes.plane import PixelReader, StokesPlane
from rmtools_mlclean.formats.text import refusal


def open_fits_planes(path: Path, scratch: Path, *, is_noisy: bool) -> list[StokesPlane]:
    """Return each Stokes parameter of the first cube in a file."""
    images = open_images(path, scratch, is_noisy=is_noisy)
    image = next((image for image in images if len(image.axes) > 2), images[0])
    header = image.header
    if any(axis_type(header, axis) == "FDEP" for axis in (3, 4)):
        raise refusal(path, "it is a Faraday cube, not a Stokes cube; give it to mlclean3d")
    stokes = stokes_axis(header)
    n_stokes = image.axes[stokes - 1] if stokes and stokes <= len(image.axes) else 1
    if n_stokes > MAX_STOKES:
        n_stokes = 1  # channels under a stale label
    labels = stokes_labels(header, n_stokes)
    if {stokes, spectral_axis(header)} & {1, 2} and len(image.axes) > 2:
        planes = _turned_planes(image, labels)
    else:
        channel_axis = _channel_axis(image, stokes if n_stokes > 1 else None)
        planes = _direct_planes(image, labels, channel_axis)
    n_channels = planes[0].shape[0]
    check_tables_unpacked(image)
    freq_hz = best_frequencies_hz(image, planes[0].freq_hz, n_channels)
    shared: dict[str, Any] = {"freq_hz": freq_hz, "more_headers": tuple(all_headers(image))}
    return [
        replace(plane, beams_deg=beams_deg(image, index, n_channels), **shared)
        for index, plane in enumerate(planes)
    ]


def _channel_axis(image: FitsImage, stokes: int | None) -> int:
    further = range(3, len(image.axes) + 1)
    long_axes = [axis for axis in further if image.axes[axis - 1] > 1 and axis != stokes]
    if len(long_axes) > 1:
        raise refusal(
            image.path,
            f"axes {long_axes[0]} and {long_axes[1]} are both longer than 1, and neither is a "
            "STOKES axis; label that axis in CTYPE, or give Q and U as separate cubes",
        )
    n_channels = image.axes[long_axes[0] - 1] if long_axes else 1
    if not MIN_CHANNELS <= n_channels <= MAX_CHANNELS:
        raise refusal(
            image.path,
            f"its number of channels is {n_channels:,}; give a cube with {MIN_CHANNELS} to "
            f"{MAX_CHANNELS:,}, or a quoted pattern such as 'im-*-Q-image.fits' for one image a "
            "channel",
        )
    return long_axes[0]


def _direct_planes(image: FitsImage, labels: list[str | None], axis: int) -> list[StokesPlane]:
    n_channels = image.axes[axis - 1]
    spectral = spectral_axis(image.header)
    freq_hz = None
    # A header that was not updated when its data were squeezed still has the right frequencies.
    if spectral and (spectral == axis or spectral > len(image.axes)):
        freq_hz = frequencies_hz(image.header, spectral, n_channels)
    numbers = np.arange(image.n_planes)
    stokes_is_faster = math.prod(image.axes[2 : axis - 1]) > 1
    by_stokes = numbers.reshape(n_channels, -1).T if stokes_is_faster else numbers
    return [
        StokesPlane(
            name=str(image.path),
            stokes=label,
            header=image.header,
            shape=(n_channels, *image.shape),
            freq_hz=freq_hz,
            beams_deg=None,
            open_reader=partial(_reader, image, planes.tolist()),
        )
        for label, planes in zip(labels, by_stokes.reshape(-1, n_channels), strict=True)
    ]


def _reader(image: FitsImage, planes: list[int], scratch: Path) -> PixelReader:
    return partial(_read, image, planes)


def _read(image: FitsImage, planes: list[int], pixels: range, channels: Sequence[int]) -> Floats:
    return image.read(pixels, [planes[channel] for channel in channels])


def _turned_planes(image: FitsImage, labels: list[str | None]) -> list[StokesPlane]:
    import dask.array

    from rmtools_mlclean.formats.stokes.spectral_cubes import planes_from_array

    values = np.memmap(image.unit.path, image.unit.dtype, "r", image.unit.offset, image.axes[::-1])
    if image.holds_integers or (image.scale, image.zero) != (1, 0):
        stored = dask.array.from_array(values, chunks="4MiB", name=False)
        values = stored.map_blocks(image.physical, meta=np.empty((0,) * stored.ndim))
    return planes_from_array(str(image.path), values, image.header, labels)
