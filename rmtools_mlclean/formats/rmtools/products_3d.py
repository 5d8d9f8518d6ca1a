"""RM-Tools' complex cubes, in every layout that rmsynth3d and rmclean3d write."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Complexes
from rmtools_mlclean.core.geometry import FaradayGrid
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.headers import VERSION_KEYWORD, faraday_axis
from rmtools_mlclean.formats.images.reader import FitsImage, open_images, peek_header
from rmtools_mlclean.formats.rmtools.names_3d import CubeName, cubes_in
from rmtools_mlclean.formats.text import refusal

_CLEAN_HISTORY = "RM-CLEAN3D output"


@dataclass(frozen=True)
class FaradayCube:
    """The images of one cube. `path` is the file that was named."""

    path: Path
    real: FitsImage
    imag: FitsImage
    modulus: FitsImage | None
    fwhm: FitsImage | None
    grid: FaradayGrid
    lam0sq_m2: float

    @property
    def files(self) -> list[Path]:
        images = (self.real, self.imag, self.modulus, self.fwhm)
        return list(dict.fromkeys(image.path.absolute() for image in images if image))

    @property
    def is_cleaned(self) -> bool:
        """Whether rmclean3d or this package wrote it."""
        header = self.real.header
        history = header.get("HISTORY", ())
        return VERSION_KEYWORD in header or any(_CLEAN_HISTORY in line for line in history)

    def spectra(self, runs: list[range], planes: range) -> Complexes:
        """Return these runs of pixels as (pixels, planes)."""
        spectra = np.empty((sum(map(len, runs)), len(planes)), np.complex128)
        spectra.real = np.concatenate([self.real.read(run, planes).T for run in runs])
        spectra.imag = np.concatenate([self.imag.read(run, planes).T for run in runs])
        return spectra


def open_cube(path: Path, scratch: Path, made_by: str) -> FaradayCube:
    """Open a cube from the name of any of its parts, or of the one file that holds them all."""
    name = CubeName.parse(path)
    if not path.exists():
        raise refusal(path, "the file does not exist", made_by)
    if name.part and (name.kind or name.sibling("real").exists()):
        paths = [name.sibling("real"), name.sibling("im")]
        # The modulus is of use only for CLEAN components, where it halves the reading.
        if name.kind == "cc" and name.sibling("tot").exists():
            paths.append(name.sibling("tot"))
        images = [open_images(part, scratch, made_by=made_by)[0] for part in paths]
        if name.kind == "rmsf" and name.sibling("FWHM").exists():
            fwhm = open_images(name.sibling("FWHM"), scratch, made_by=made_by)[0]
        else:
            fwhm = None
    else:
        images = open_images(path, scratch, made_by=made_by)
        fwhm = images.pop(3) if len(images) > 3 else None
    grid, lam0sq_m2 = _faraday_axis(images[0], made_by)
    if len(images) < 2:
        raise refusal(
            path,
            "it holds one image, and its name has no _real, _im or _tot by which to find the "
            "other part; is it cut off, or renamed",
            made_by,
        )
    for image in images[1:3]:
        same_axis = _faraday_axis(image, made_by) == (grid, lam0sq_m2)
        if image.shape != images[0].shape or not same_axis:
            cause = f"its shape or Faraday axis is not that of {images[0].path}"
            raise refusal(image.path, cause, made_by)
    modulus = images[2] if len(images) > 2 else None
    fwhm = fwhm and as_map(fwhm, images[0].shape)
    return FaradayCube(path, images[0], images[1], modulus, fwhm, grid, lam0sq_m2)


def as_map(image: FitsImage, shape: tuple[int, int]) -> FitsImage:
    """Return an image as a map of this height and width, ignoring axes of length 1."""
    height, width = shape
    if [n for n in image.axes if n > 1] != [n for n in (width, height) if n > 1]:
        size = " x ".join(map(str, image.axes))
        raise refusal(
            image.path, f"it is {size} pixels; give a {width} x {height} map, as the cube"
        )
    return replace(image, axes=(width, height), unit=replace(image.unit, n_pixels=width * height))


def find_components(dirty: FaradayCube) -> Path:
    """Return the CLEAN components that lie beside a dirty cube."""
    own = CubeName.parse(dirty.path)
    found = {key: path for key, path in cubes_in(own.folder, "cc").items() if not _is_ours(path)}
    fitting = {key: path for key, path in found.items() if _same_size(path, dirty)}
    # rmclean3d's prefix is free, but one that names a dirty cube belongs to that cube.
    rivals = {
        key[:2]
        for key, path in cubes_in(own.folder, "dirty").items()
        if key[:2] != (own.prefix, own.ending) and _same_size(path, dirty)
    }
    named = [path for key, path in found.items() if key[:2] == (own.prefix, own.ending)]
    free = [path for key, path in fitting.items() if key[:2] not in rivals]
    unclaimed = rivals - {key[:2] for key in found}
    if len(named) == 1:
        return named[0]
    if len(free) == 1 and not unclaimed:
        return free[0]
    if not free:
        raise InputError(
            f"found no CLEAN components (*FDF_CC*.fits) for {dirty.path} in its folder; make "
            "them with `rmclean3d`, or name them with --cc"
        )
    names = ", ".join(path.name for path in free[:6])
    raise InputError(
        f"cannot tell which CLEAN components belong to {dirty.path} (found {names}); "
        "name them with --cc"
    )


def _is_ours(path: Path) -> bool:
    try:
        return VERSION_KEYWORD in peek_header(path)
    except InputError:
        return False


def _same_size(path: Path, dirty: FaradayCube) -> bool:
    try:
        header = peek_header(path)
    except InputError:
        return True  # if it is chosen, opening it says what is wrong
    key = "ZNAXIS" if header.get("ZIMAGE") else "NAXIS"
    lengths = [header.get(f"{key}{axis}", 1) for axis in range(1, 6)]
    return [n for n in lengths if n != 1] == [n for n in dirty.real.axes if n != 1]


def _faraday_axis(image: FitsImage, made_by: str) -> tuple[FaradayGrid, float]:
    header = image.header
    axis = faraday_axis(header)
    if axis is None:
        raise refusal(image.path, "it has no Faraday axis (CTYPE FDEP)", made_by)
    if axis < 3 or image.n_planes != image.axes[axis - 1]:
        raise refusal(
            image.path,
            "its first two axes must be the sky, and any other but the Faraday axis must have "
            "length 1; reorder the Stokes cubes and repeat the synthesis",
        )
    # RM-Tools leaves any CD or PC matrix as it was for frequency, so only CDELT counts.
    keys = (f"CRVAL{axis}", f"CRPIX{axis}", f"CDELT{axis}", "LAMSQ0")
    value, pixel, step, lam0sq_m2 = (_number(image, key, made_by) for key in keys)
    try:
        return FaradayGrid(value + (1 - pixel) * step, step, image.n_planes), lam0sq_m2
    except InputError as error:
        raise refusal(image.path, str(error)) from error


def _number(image: FitsImage, keyword: str, made_by: str) -> float:
    try:
        value = image.header.get(keyword)
    except fits.VerifyError:
        value = None
    if not isinstance(value, Real) or not math.isfinite(value):
        raise refusal(image.path, f"its header has no number for {keyword}", made_by)
    return float(value)
