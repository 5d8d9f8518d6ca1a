"""One FITS image for each channel, as WSClean writes them, named by a pattern.

No file stays open between reads, so there may be any number of them.
"""

from __future__ import annotations

import glob
import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.geometry import MIN_CHANNELS
from rmtools_mlclean.formats.images.headers import VERSION_KEYWORD
from rmtools_mlclean.formats.images.reader import FitsImage, open_images
from rmtools_mlclean.formats.images.sky import offset_pixels
from rmtools_mlclean.formats.paths import is_there
from rmtools_mlclean.formats.stokes import axes
from rmtools_mlclean.formats.stokes.plane import PixelReader, StokesPlane
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.units import flux_ratio

logger = logging.getLogger(__name__)

WILDCARD = re.compile(r"[*?\[]")
_MFS = re.compile(r"(?<![A-Za-z0-9])MFS(?![A-Za-z0-9])")


def is_pattern(path: Path) -> bool:
    """Tell a pattern from a file, whose own name may hold a bracket or a star."""
    return bool(WILDCARD.search(str(path))) and not is_there(path)


def channel_files(pattern: Path) -> list[Path]:
    """Return the matching files in the order of their names, less the image of the whole band."""
    names = sorted(glob.glob(str(pattern)), key=_natural_order)  # noqa: PTH207 (may be absolute)
    paths = list(map(Path, names))
    # The word may also be part of the name that all the files share.
    fewest = min((len(_MFS.findall(path.name)) for path in paths), default=0)
    return [path for path in paths if len(_MFS.findall(path.name)) == fewest]


def open_channel_planes(pattern: Path, scratch: Path, *, is_noisy: bool) -> list[StokesPlane]:
    """Return each Stokes parameter of the images, with the channels in order of frequency."""
    images: list[FitsImage] = []
    frequencies, beams, is_scaled = [], [], False
    for path in channel_files(pattern):
        image = open_images(path, scratch, is_noisy=is_noisy)[0]
        if VERSION_KEYWORD in image.header:
            continue  # a result of an earlier run
        first = images[0] if images else image
        _check_like(image, first)
        frequencies.append(_frequency_hz(image))
        is_scaled |= axes.has_scaled_pixels(image.header) and not axes.starts_at_reference(
            image.header
        )
        beam = axes.single_beam_deg(image.header)
        beams.append(np.zeros((1, 3)) if beam is None else beam)
        images.append(replace(image, header=first.header))  # thousands would fill the memory
    if len(images) < MIN_CHANNELS:
        cause = f"it matches {len(images)} images of channels, and {MIN_CHANNELS} are needed"
        raise refusal(pattern, cause)
    freq_hz = np.array(frequencies)
    order = _by_frequency(images, freq_hz, pattern)
    logger.info("%s matches %d channels", pattern, len(images))
    first, images = images[0], [images[index] for index in order]
    if axes.has_scaled_pixels(first.header) or is_scaled:
        first.header["CELLSCAL"] = "1/F" if is_scaled else "CONSTANT"  # for all the images
    return [
        StokesPlane(
            name=str(pattern),
            stokes=label,
            header=first.header,
            shape=(len(images), *first.shape),
            freq_hz=freq_hz[order] if np.isfinite(freq_hz).all() else None,
            beams_deg=np.vstack(beams)[order],
            open_reader=partial(_reader, images, plane),
        )
        for plane, label in enumerate(_labels(first))
    ]


def _natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _labels(image: FitsImage) -> list[str | None]:
    return axes.stokes_labels(image.header, image.n_planes)


def _frequency_hz(image: FitsImage) -> float:
    axis = axes.spectral_axis(image.header)
    found = None if axis is None else axes.frequencies_hz(image.header, axis, 1)
    return np.nan if found is None else float(found[0])


def _check_like(image: FitsImage, first: FitsImage) -> None:
    stokes = axes.stokes_axis(image.header)
    if any(length > 1 for axis, length in enumerate(image.axes[2:], 3) if axis != stokes):
        raise refusal(
            image.path, "it has several channels; a pattern must match one image for each"
        )
    if image.shape != first.shape or offset_pixels(first.header, image.header, first.shape) > 0.1:
        raise refusal(image.path, f"its pixels are not those of {first.path}; regrid it")
    for what, is_same in (
        ("Stokes parameter", _labels(image) == _labels(first)),
        ("unit", flux_ratio(*(str(each.header.get("BUNIT", "")) for each in (image, first))) == 1),
    ):
        if not is_same:
            cause = f"its {what} is not that of {first.path}; narrow the pattern, or correct it"
            raise refusal(image.path, cause)


def _by_frequency(images: list[FitsImage], freq_hz: Floats, pattern: Path) -> list[int]:
    if np.isnan(freq_hz).all():
        return list(range(len(images)))  # a list of frequencies follows the names
    order = np.argsort(freq_hz, kind="stable")
    if np.isnan(freq_hz[order[-1]]):
        raise refusal(images[order[-1]].path, f"it has no frequency, unlike the rest of {pattern}")
    for at in np.flatnonzero(np.diff(freq_hz[order]) == 0)[:1]:
        one, other = (images[index].path for index in order[at : at + 2])
        raise refusal(
            pattern,
            f"{one} and {other} have the same frequency; narrow it to one image for each channel",
        )
    return list(map(int, order))


def _reader(images: list[FitsImage], plane: int, scratch: Path) -> PixelReader:
    return partial(_read, images, plane)


def _read(images: list[FitsImage], plane: int, pixels: range, channels: Sequence[int]) -> Floats:
    values = np.empty((len(channels), len(pixels)))
    for row, channel in zip(values, channels, strict=True):
        row[:] = images[channel].read(pixels, [plane])[0]
    return values
