"""The mask and the stated noise of a cube's pixels."""

from __future__ import annotations

import hashlib
import logging
import math
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.headers import Cards
from rmtools_mlclean.formats.images.reader import FitsImage, looks_like_fits, open_images
from rmtools_mlclean.formats.images.region_files import read_region_mask
from rmtools_mlclean.formats.rmtools.products_3d import as_map

logger = logging.getLogger(__name__)

_SCAN_PIXELS = 2**18
_Map = FitsImage | Records


@dataclass(frozen=True)
class PixelMaps:
    """Each map is a FITS image, read a tile at a time, or a flattened array."""

    mask: _Map | None
    sigma: _Map | float | None

    @classmethod
    def open(
        cls,
        header: fits.Header,
        mask: Path | Records | None,
        noise: float | Path | Records | None,
        scratch: Path | None,
    ) -> PixelMaps:
        """Check the maps against the header of the cube that they belong to."""
        mask_map: _Map | None = None
        if isinstance(mask, Path) and _may_be_regions(mask):
            mask_map = read_region_mask(mask, header).ravel()
        elif mask is not None:
            mask_map = _open_map(mask, "mask", header, scratch)
        sigma: _Map | float | None = None
        if isinstance(noise, Real):
            sigma = float(noise)
            if not 0 < sigma < math.inf:
                raise InputError(f"the noise must be positive, not {noise}")
        elif noise is not None and not isinstance(noise, float):
            sigma = _open_map(noise, "noise map", header, scratch)
            if not _any_positive(sigma, header["NAXIS1"] * header["NAXIS2"]):
                name = f" {noise}" if isinstance(noise, Path) else ""
                raise InputError(f"the noise map{name} has no positive value; give sigma_F in it")
        return cls(mask_map, sigma)

    @property
    def has_noise(self) -> bool:
        return self.sigma is not None

    @property
    def inputs(self) -> tuple[Path, ...]:
        maps = (self.mask, self.sigma)
        return tuple(image.path.absolute() for image in maps if isinstance(image, FitsImage))

    @property
    def cards(self) -> Cards:
        noise = _label(self.sigma) if isinstance(self.sigma, _MAP_TYPES) else self.sigma
        return {
            "ML_NOISE": (noise or "measured", "sigma_F: a value, a map, or measured"),
            "ML_MASK": ("none" if self.mask is None else _label(self.mask), "pixels left out"),
        }

    def skip(self, pixels: range) -> Ints:
        """Return Flag.MASKED where the mask is zero or NaN, and 0 elsewhere."""
        if self.mask is None:
            return np.zeros(len(pixels), np.int64)
        return np.where(np.abs(_read(self.mask, pixels)) > 0, 0, int(Flag.MASKED))

    def noise(self, pixels: range) -> Floats:
        """Return σ_F, or NaN where it is to be measured."""
        if not isinstance(self.sigma, _MAP_TYPES):
            return np.full(len(pixels), self.sigma or np.nan)
        sigma = _read(self.sigma, pixels)
        return np.where((sigma > 0) & (sigma < np.inf), sigma, np.nan)


_MAP_TYPES = (FitsImage, np.ndarray)


def _may_be_regions(path: Path) -> bool:
    is_named_fits = {".fits", ".fit", ".fts", ".gz", ".fz"} & {path.suffix.lower()}
    return not (is_named_fits or looks_like_fits(path))


def _open_map(source: Path | Records, role: str, header: fits.Header, scratch: Path | None) -> _Map:
    shape = header["NAXIS2"], header["NAXIS1"]
    if isinstance(source, Path):
        image = as_map(open_images(source, scratch)[0], shape)
        if not _same_sky(image.header, header):
            logger.warning("the WCS of %s is not the cube's; it is used pixel for pixel", source)
        return image
    values = np.asarray(source, dtype=np.float64)
    if values.shape != shape:
        raise InputError(f"the {role} has shape {values.shape}, not the image's {shape}")
    return values.ravel()


def _same_sky(one: fits.Header, other: fits.Header) -> bool:
    keys = [f"{name}{axis}" for name in ("CRVAL", "CRPIX", "CDELT") for axis in (1, 2)]
    pairs = [(one.get(key), other.get(key)) for key in keys]
    numbers = [(a, b) for a, b in pairs if isinstance(a, Real) and isinstance(b, Real)]
    return all(math.isclose(a, b, rel_tol=1e-6) for a, b in numbers)


def _read(values: _Map, pixels: range) -> Floats:
    if isinstance(values, FitsImage):
        return values.read(pixels).ravel()
    return values[pixels.start : pixels.stop]


def _any_positive(values: _Map, n_pixels: int) -> bool:
    starts = range(0, n_pixels, _SCAN_PIXELS)
    runs = (range(start, min(start + _SCAN_PIXELS, n_pixels)) for start in starts)
    return any((_read(values, run) > 0).any() for run in runs)


def _label(values: _Map) -> str:
    """Name a map in a header. An array has no file whose change --resume could notice."""
    if isinstance(values, FitsImage):
        return "map"
    return f"array {hashlib.sha256(values.tobytes()).hexdigest()[:12]}"
