"""Which pixels give a source's spectrum and its surroundings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats, Ints
from rmtools_mlclean.formats.images.local_scale import pixel_sides_deg
from rmtools_mlclean.pipeline.sources.from_cubes.stamps import CUBIC_SIDE, FEWEST_BEAM_PIXELS, Stamp
from rmtools_mlclean.pipeline.sources.settings import Extraction

# Pixels closer than this share their noise, so the rows between them need not be read.
_LATTICE_BEAMS = 0.6
_MOST_SAMPLES = 600
_NEIGHBOUR_BEAMS = 3.0  # a source as wide as the beam spills under 10⁻⁵ of its peak this far
_WIDE_STEPS = 4  # on each side of a source whose size is measured


class PixelUnit(NamedTuple):
    """What a cube's unit says of its pixels."""

    is_per_pixel: bool  # so that their plain sum is a flux
    grows_with_beam: bool  # as Jy/beam does, unlike a brightness in K, Jy/sr or Jy/pixel

    @classmethod
    def of(cls, unit: str) -> PixelUnit:
        unit = unit.lower()
        return cls("pix" in unit, "beam" in unit or unit.endswith("jy") or not unit)


@dataclass(frozen=True, kw_only=True)
class Apertures:
    """The geometry at one place in an image. A box is known by its first pixel, y × width + x.

    Attributes:
        shape: Height and width.
        to_sky_deg: The matrix from steps in (x, y) to steps (east, north).
        beams_deg: Major axis, minor axis and angle in Q and U, as (1 or channels, 3).
        i_beams_deg: The same for Stokes I.
    """

    shape: tuple[int, int]
    to_sky_deg: Floats
    beams_deg: Floats
    i_beams_deg: Floats
    unit: PixelUnit
    settings: Extraction

    @cached_property
    def pixel_deg(self) -> float:
        return float(pixel_sides_deg(self.to_sky_deg))

    @property
    def longest_step_deg(self) -> float:
        return float(np.hypot(*self.to_sky_deg).max())

    @property
    def has_one_beam(self) -> bool:
        """Whether Stokes I has the beam of Q and U."""
        return np.array_equal(self.i_beams_deg, self.beams_deg)

    @cached_property
    def radii_deg(self) -> Floats:
        """A box reaches further from its centre than a pixel, so the annulus moves out with it."""
        margin_deg = (self.settings.box_pixels - 1) / 2 * self.longest_step_deg
        return np.asarray(np.array(self.settings.annulus_beams) * self._widest_deg + margin_deg)

    @cached_property
    def stride(self) -> int:
        """The annulus is sampled in rows and columns this far apart, which neighbours share."""
        by_beam = round(_LATTICE_BEAMS * self._beam_deg[1] / self.pixel_deg)
        return max(by_beam, math.ceil(math.sqrt(self._area_pixels / _MOST_SAMPLES)), 1)

    @property
    def n_samples(self) -> int:
        """About how many spectra of I, Q and U are read for a source."""
        n_own = CUBIC_SIDE**2 if self.settings.box_pixels == 1 else 1
        n_wide = 0 if self.has_one_beam else (2 * _WIDE_STEPS + 1) ** 2 // 3
        return math.ceil(self._area_pixels / self.stride**2) + n_own + n_wide

    @property
    def beams_per_sample(self) -> float:
        return float(self.stride**2 * 4 * math.log(2) / math.pi * np.linalg.det(self.to_beams))

    @cached_property
    def to_beams(self) -> Floats:
        """The matrix from steps in (x, y) to units in which the noise's correlation has FWHM 1."""
        # A box smooths like a Gaussian of the same variance, and a correlation has that twice.
        box_sq = 16 * math.log(2) * (self.settings.box_pixels**2 - 1) / 12
        spread = self.in_pixels(self._beam_deg[None])[0] + box_sq * np.eye(2)
        return np.asarray(np.linalg.inv(np.linalg.cholesky(spread)))

    @cached_property
    def neighbour_reach_deg(self) -> float:
        margin_deg = (self.settings.box_pixels - 1) / 2**0.5 * self.longest_step_deg
        return _NEIGHBOUR_BEAMS * self._widest_deg + margin_deg

    def in_pixels(self, beams_deg: Floats) -> Floats:
        """Return beams as (beams, 2, 2) covariances in x and y, scaled to the FWHM squared."""
        angle = np.radians(beams_deg[:, 2])
        turns = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]])
        axes = np.linalg.inv(self.to_sky_deg) @ (np.moveaxis(turns, 2, 0) * beams_deg[:, None, :2])
        return np.asarray(axes @ axes.swapaxes(1, 2))

    @property
    def _area_pixels(self) -> float:
        return float(math.pi * np.diff(self.radii_deg**2)[0] / self.pixel_deg**2)

    @property
    def _beam_deg(self) -> Floats:
        return np.asarray(self.beams_deg[self.beams_deg[:, 0].argmax()])

    @property
    def _widest_deg(self) -> float:
        return float(max(self.beams_deg[:, 0].max(), self.i_beams_deg[:, 0].max()))

    def annulus(self, x: float, y: float) -> tuple[Ints, Floats]:
        """Return the boxes around a position, and their offsets from it in pixels."""
        (inner_deg, outer_deg), stride = self.radii_deg, self.stride
        middle = (self.settings.box_pixels - 1) / 2
        reach_x, reach_y = (
            outer_deg * np.hypot(*self.to_sky_deg[:, ::-1]) / self.pixel_deg**2 + middle
        )
        columns, rows = (
            np.arange(max(int(at - reach) // stride * stride, 0), min(at + reach + 1, size), stride)
            for at, reach, size in ((x, reach_x, self.shape[1]), (y, reach_y, self.shape[0]))
        )
        first_x, first_y = (each.ravel().astype(np.int64) for each in np.meshgrid(columns, rows))
        offsets = np.column_stack([first_x + middle - x, first_y + middle - y])
        radius_deg = np.hypot(*(self.to_sky_deg @ offsets.T))
        inside = (radius_deg >= inner_deg) & (radius_deg <= outer_deg)
        inside &= _fits(first_x, first_y, self.shape, self.settings.box_pixels)
        return (first_y * self.shape[1] + first_x)[inside], offsets[inside]

    def own_stamp(self, x: float, y: float) -> Stamp:
        """Return the pixels of the box, or without one those that are interpolated."""
        side = self.settings.box_pixels if self.settings.box_pixels > 1 else CUBIC_SIDE
        return self._stamp(x, y, side, 1)

    def wide_stamp(self, x: float, y: float) -> Stamp:
        """Return a lattice that reaches about a beam from a position."""
        step = max(round(self._widest_deg / self.pixel_deg / _WIDE_STEPS), 1)
        return self._stamp(x, y, 2 * _WIDE_STEPS + 1, step)

    def weights(self, own: Stamp, beams_deg: Floats) -> Floats:
        """Return what each pixel of `own` adds to the spectrum, as (beams, pixels or 1)."""
        if self.settings.box_pixels == 1:
            return own.interpolation(self.sampled(beams_deg))
        if self.unit.is_per_pixel:
            return np.ones((1, 1))
        return np.asarray(1 / own.profile(beams_deg).sum(axis=1, keepdims=True))

    def sampled(self, beams_deg: Floats) -> Floats:
        """Widen any beam that is too narrow for these pixels."""
        narrowest_deg = FEWEST_BEAM_PIXELS * self.pixel_deg
        return np.maximum(beams_deg, [narrowest_deg, narrowest_deg, -np.inf])

    def _stamp(self, x: float, y: float, side: int, step: int) -> Stamp:
        places = step * np.indices((side, side)).reshape(2, -1)[::-1]
        position = np.array([[x], [y]])
        places += _first_pixel(position, step * (side - 1) + 1).astype(np.int64)
        is_on = ((places >= 0) & (self.shape[::-1] > places.T).T).all(axis=0)
        pixels = np.where(is_on, places[1] * self.shape[1] + places[0], -1)
        return Stamp(pixels, places - position, self.to_sky_deg)


def nearest_boxes(x: Floats, y: Floats, shape: tuple[int, int], side: int) -> Ints:
    """Return the box nearest to each position, or −1 if it is not wholly on the image."""
    first_x, first_y = _first_pixel(x, side), _first_pixel(y, side)
    boxes = np.where(_fits(first_x, first_y, shape, side), first_y * shape[1] + first_x, -1)
    return boxes.astype(np.int64)


def _fits(
    first_x: Floats | Ints, first_y: Floats | Ints, shape: tuple[int, int], side: int
) -> Bools:
    height, width = np.array(shape) - side
    return np.asarray((first_x >= 0) & (first_x <= width) & (first_y >= 0) & (first_y <= height))


def _first_pixel(middle: Floats, length_pixels: int) -> Floats:
    return np.floor(middle - length_pixels / 2 + 1)
