"""Finding Q, U and a Stokes I model among the inputs, and checking that they belong together."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.headers import has_cosmo_u
from rmtools_mlclean.formats.images.sky import offset_pixels
from rmtools_mlclean.formats.stokes.axes import has_scaled_pixels, sky_reach_pixels
from rmtools_mlclean.formats.stokes.beams import warn_of_other_beam
from rmtools_mlclean.formats.stokes.casa import open_casa_planes, read_casa_map
from rmtools_mlclean.formats.stokes.casa_records import content_files, is_casa_image
from rmtools_mlclean.formats.stokes.channel_images import (
    channel_files,
    is_pattern,
    open_channel_planes,
)
from rmtools_mlclean.formats.stokes.fits_files import open_fits_planes
from rmtools_mlclean.formats.stokes.plane import PixelReader, StokesPlane
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.units import flux_ratio, is_same_unit

logger = logging.getLogger(__name__)

_SAME_PLACE_PIXELS = 0.1


@dataclass(frozen=True)
class StokesCubes:
    """Q and U, and perhaps a model of Stokes I and their noise or weights, on the same voxels.

    With `i_is_measured`, `i_model` is the noisy cube that a model is still to be fitted to.
    """

    q: StokesPlane
    u: StokesPlane
    i_model: StokesPlane | None
    noise: StokesPlane | None = None
    i_is_measured: bool = False


def open_planes(path: Path, scratch: Path, *, is_noisy: bool = True) -> list[StokesPlane]:
    """Return each Stokes parameter of a FITS file, a CASA image or a pattern of channel images.

    A cube of weights or of the noise's level is not `is_noisy`: every zero in it is a blank.
    """
    if is_pattern(path):
        return open_channel_planes(path, scratch, is_noisy=is_noisy)
    if is_casa_image(path):
        return open_casa_planes(path)
    if path.is_dir():
        raise refusal(path, "it is a folder, but not a CASA image")
    return open_fits_planes(path, scratch, is_noisy=is_noisy)


def files_behind(paths: Iterable[Path]) -> tuple[Path, ...]:
    """Return every file that these names stand for, as patterns and CASA images hold many."""
    found = (channel_files(path) if is_pattern(path) else [path] * path.exists() for path in paths)
    named = [file.absolute() for files in found for file in files]
    return (
        *named,
        *(part for path in filter(is_casa_image, named) for part in content_files(path)),
    )


def match_cubes(
    first: list[StokesPlane], second: list[StokesPlane] | None, model: list[StokesPlane] | None
) -> StokesCubes:
    """Take Q from `first` and U from `second`, or both from `first`."""
    if second is None and len(first) == 1:
        raise refusal(
            first[0].name,
            "it holds one Stokes parameter; give Q and U, or one cube that holds both",
        )
    q, u = _choose(first, "Q"), _choose(first if second is None else second, "U")
    _check_labels(q, u)
    _check_fixed_pixels(q)
    _check_same_voxels(q, u)
    if not is_same_unit(_unit(q), _unit(u)):
        raise refusal(
            u.name,
            f"its unit is {u.header['BUNIT']!r}, and that of {q.name} is {q.header['BUNIT']!r}; "
            "convert one of them",
        )
    i_model = None if model is None else _choose(model, "I")
    if i_model is not None:
        _check_same_voxels(q, i_model)
        warn_of_other_beam(i_model, q)
    if has_cosmo_u(u.header):
        logger.info("negating %s, whose POLCCONV is COSMO, to follow the IAU", u.name)
        q, u = _in_iau(q), replace(_in_iau(u), open_reader=partial(_scaled, u.open_reader, -1))
    return StokesCubes(q, u, i_model)


def with_noise(cubes: StokesCubes, planes: list[StokesPlane]) -> StokesCubes:
    """Add a cube of noise or weights. Of several Stokes parameters, Q's serves for U too."""
    noise = _choose(planes, "Q")
    _check_same_voxels(cubes.q, noise)
    return replace(cubes, noise=noise)


def with_measured_i(cubes: StokesCubes, planes: list[StokesPlane]) -> StokesCubes:
    """Add the measured Stokes I, in the unit of Q."""
    if cubes.i_model is not None:
        raise InputError("give a model of Stokes I (-i) or the measured one (--stokes-i), not both")
    total = _choose(planes, "I")
    if total.stokes not in ("I", None) or (
        len(planes) == 1 and total.name in (cubes.q.name, cubes.u.name)
    ):
        raise refusal(total.name, "it does not hold Stokes I; name a cube that does (--stokes-i)")
    _check_same_voxels(cubes.q, total)
    warn_of_other_beam(total, cubes.q)
    opener = partial(_scaled, total.open_reader, stokes_i_scale(total, cubes.q))
    return replace(cubes, i_model=replace(total, open_reader=opener), i_is_measured=True)


def stokes_i_scale(i: StokesPlane, q: StokesPlane) -> float:
    """Return the factor that puts Stokes I in the unit of Q."""
    if math.isnan(scale := model_scale(i, q)):
        own, wanted = _unit(i), _unit(q)
        raise refusal(
            i.name, f"its unit is {own!r}, and that of Q is {wanted!r}; convert one of them"
        )
    return scale


def model_scale(i: StokesPlane, q: StokesPlane) -> float:
    """The same, but NaN for a model in an unlike unit, whose shape still serves."""
    return (flux_ratio(_unit(i), _unit(q)) or math.nan) if _unit(i) and _unit(q) else 1.0


def _unit(plane: StokesPlane) -> str:
    return str(plane.header.get("BUNIT", "")).strip()


def read_map_for(q: StokesPlane, path: Path) -> Floats:
    """Return a mask or a noise map that is a CASA image, as (y, x)."""
    values, header = read_casa_map(path)
    if (
        values.shape != q.shape[1:]
        or offset_pixels(q.header, header, q.shape[1:]) > _SAME_PLACE_PIXELS
    ):
        raise refusal(path, f"its pixels are not those of {q.name}; regrid it")
    return values


def _choose(planes: list[StokesPlane], stokes: str) -> StokesPlane:
    if len(planes) == 1:
        return planes[0]
    labels = [plane.stokes for plane in planes]
    if labels.count(stokes) != 1:
        names = ", ".join(label or "unlabelled" for label in labels)
        raise refusal(
            planes[0].name,
            f"its Stokes planes are {names}, and {stokes} is needed; correct its STOKES axis, "
            "or give each parameter as a cube of its own",
        )
    return planes[labels.index(stokes)]


def _in_iau(plane: StokesPlane) -> StokesPlane:
    header = plane.header.copy()
    header["POLCCONV"] = "IAU"
    return replace(plane, header=header)


def _scaled(
    open_reader: Callable[[Path], PixelReader], factor: float, scratch: Path
) -> PixelReader:
    read = open_reader(scratch)
    return read if factor == 1 else partial(_read_scaled, read, factor)


def _read_scaled(
    read: PixelReader, factor: float, pixels: range, channels: Sequence[int]
) -> Floats:
    return factor * read(pixels, channels)


def _check_labels(q: StokesPlane, u: StokesPlane) -> None:
    if q.stokes in ("Q", None) and u.stokes in ("U", None):
        return
    found = f"{q.name} is labelled Stokes {q.stokes} and {u.name} is labelled Stokes {u.stokes}"
    if q.stokes != u.stokes and None not in (q.stokes, u.stokes):
        raise InputError(f"{found}; give Q and then U, or correct their STOKES axes")
    # Cube builders often copy one header to both files.
    logger.warning(
        "%s; taking them as Q and U", found.replace("labelled Stokes None", "unlabelled")
    )


def _check_fixed_pixels(plane: StokesPlane) -> None:
    if not has_scaled_pixels(plane.header):
        return
    stretch = np.inf if plane.freq_hz is None else np.ptp(plane.freq_hz) / plane.freq_hz.min()
    if stretch * sky_reach_pixels(plane.header, plane.shape[1:]) > _SAME_PLACE_PIXELS:
        raise refusal(
            plane.name,
            "its pixels shrink with frequency (CELLSCAL = '1/F'), so a source moves between "
            "channels; regrid it to constant pixels, as MIRIAD's regrid does with options=noscale",
        )


def _check_same_voxels(q: StokesPlane, other: StokesPlane) -> None:
    _check_fixed_pixels(other)
    if other.shape[0] != q.shape[0] and is_pattern(Path(other.name)):
        cause = f"it matches {other.shape[0]:,} channels, and {q.name} has {q.shape[0]:,}"
        raise refusal(other.name, f"{cause}; is an image missing?")
    if other.shape != q.shape:
        raise refusal(
            other.name,
            f"its channels, height and width are {other.shape}, and those of {q.name} are "
            f"{q.shape}; regrid it",
        )
    if q.freq_hz is not None and other.freq_hz is not None:
        slack_hz = 0.1 * np.abs(np.diff(q.freq_hz)).min(initial=np.inf) + 2e-7 * np.abs(q.freq_hz)
        if (np.abs(other.freq_hz - q.freq_hz) > slack_hz).any():
            raise refusal(other.name, f"its frequencies are not those of {q.name}; regrid it")
    if offset_pixels(q.header, other.header, q.shape[1:]) > _SAME_PLACE_PIXELS:
        raise refusal(other.name, f"its pixels are not at the places of {q.name}'s; regrid it")
