"""Which pixels give a source's spectrum and its surroundings, and reading just those."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.formats.stokes.plane import PixelReader
from rmtools_mlclean.pipeline.sources.settings import Extraction

# Pixels closer than this share their noise, so the rows between them need not be read.
_LATTICE_BEAMS = 0.6
_MOST_SAMPLES = 600
_LONGEST_GAP_PIXELS = 400  # that is quicker to read than to skip
_VALUES_AT_ONCE = 500_000


@dataclass(frozen=True)
class Apertures:
    """The geometry of one image. A box is known by its first pixel, y × width + x.

    Attributes:
        shape: Height and width.
        to_sky_deg: The matrix from steps in (x, y) to steps (east, north).
        beams_deg: Major axis, minor axis and angle, as (1 or channels, 3).
    """

    shape: tuple[int, int]
    to_sky_deg: Floats
    beams_deg: Floats
    settings: Extraction

    @property
    def pixel_deg(self) -> float:
        return math.sqrt(abs(np.linalg.det(self.to_sky_deg)))

    @property
    def radii_deg(self) -> Floats:
        """A box reaches further from its centre than a pixel, so the annulus moves out with it."""
        margin_deg = (self.settings.box_pixels - 1) / 2 * self.pixel_deg
        return np.asarray(np.array(self.settings.annulus_beams) * self._beam_deg[0] + margin_deg)

    @property
    def stride(self) -> int:
        """The annulus is sampled in rows and columns this far apart, the same for all sources."""
        by_beam = round(_LATTICE_BEAMS * self._beam_deg[1] / self.pixel_deg)
        return max(by_beam, math.ceil(math.sqrt(self._area_pixels / _MOST_SAMPLES)), 1)

    @property
    def n_samples(self) -> int:
        return math.ceil(self._area_pixels / self.stride**2)

    @property
    def beams_per_sample(self) -> float:
        # A box smooths like a Gaussian of the same variance, and a correlation has that twice.
        box_sq = 16 * math.log(2) * (self.settings.box_pixels**2 - 1) / 12
        widths = np.sqrt((self._beam_deg[:2] / self.pixel_deg) ** 2 + box_sq)
        return float(self.stride**2 / (math.pi / (4 * math.log(2)) * widths.prod()))

    @property
    def _area_pixels(self) -> float:
        return float(math.pi * np.diff(self.radii_deg**2)[0] / self.pixel_deg**2)

    @property
    def _beam_deg(self) -> Floats:
        return np.asarray(self.beams_deg[self.beams_deg[:, 0].argmax()])

    def own_boxes(self, x: Floats, y: Floats) -> Ints:
        """Return the box nearest to each position, or −1 if it is not wholly on the image."""
        first_x, first_y = (np.floor(each - self.settings.box_pixels / 2 + 1) for each in (x, y))
        boxes = np.where(self._fits(first_x, first_y), first_y * self.shape[1] + first_x, -1)
        return boxes.astype(np.int64)

    def annulus(self, x: float, y: float) -> tuple[Ints, Floats]:
        """Return the boxes around a position, and their offsets from it in pixels."""
        (inner_deg, outer_deg), stride = self.radii_deg, self.stride
        middle = (self.settings.box_pixels - 1) / 2
        reach = outer_deg / np.linalg.svd(self.to_sky_deg, compute_uv=False).min() + middle
        columns, rows = (
            np.arange(max(int(at - reach) // stride * stride, 0), min(at + reach + 1, size), stride)
            for at, size in ((x, self.shape[1]), (y, self.shape[0]))
        )
        first_x, first_y = (each.ravel().astype(np.int64) for each in np.meshgrid(columns, rows))
        offsets = np.column_stack([first_x + middle - x, first_y + middle - y])
        radius_deg = np.hypot(*(self.to_sky_deg @ offsets.T))
        inside = (radius_deg >= inner_deg) & (radius_deg <= outer_deg)
        inside &= self._fits(first_x, first_y)
        return (first_y * self.shape[1] + first_x)[inside], offsets[inside]

    def response(self, box: int, x: float, y: float) -> Floats:
        """Return, by channel, the sum over a box of a point source at (x, y) that peaks at 1."""
        first_y, first_x = divmod(box, self.shape[1])
        steps = np.indices((self.settings.box_pixels,) * 2).reshape(2, -1)
        east, north = self.to_sky_deg @ (steps + np.array([[first_x - x], [first_y - y]]))
        major, minor, angle_deg = self.beams_deg.T[:, :, None]
        turned = (north + 1j * east) * np.exp(-1j * np.radians(angle_deg))
        radius_sq = (turned.real / major) ** 2 + (turned.imag / minor) ** 2
        return np.asarray(np.exp(-4 * math.log(2) * radius_sq).sum(axis=1))

    def read(self, reader: PixelReader, boxes: Ints, out: Floats) -> None:
        """Fill (boxes, channels) with the sums of ascending boxes, NaN where a pixel is blank."""
        side, width, n_channels = self.settings.box_pixels, self.shape[1], out.shape[1]
        wanted = (boxes[:, None] + width * np.arange(side)).ravel()
        order = np.argsort(wanted, kind="stable")
        wanted, owners = wanted[order], order // side
        is_new = np.diff(wanted, prepend=-np.inf) > _LONGEST_GAP_PIXELS
        run_start = np.maximum.accumulate(np.where(is_new, wanted, 0))
        piece = (wanted - run_start) // max(_VALUES_AT_ONCE // n_channels, 1)
        # A piece must not hold two rows of one box, or only one of them would be added.
        row = wanted // width if side > 1 else np.zeros_like(wanted)
        is_new[1:] |= (piece[1:] != piece[:-1]) | (row[1:] != row[:-1])
        edges = np.flatnonzero(is_new)[1:]
        out[:] = 0
        for starts, places in zip(np.split(wanted, edges), np.split(owners, edges), strict=True):
            values = reader(range(int(starts[0]), int(starts[-1]) + side), range(n_channels))
            values = values[:, (starts - starts[0])[:, None] + np.arange(side)]
            out[places] += np.where(np.isfinite(values) & (values != 0), values, np.nan).sum(2).T

    def _fits(self, first_x: Floats | Ints, first_y: Floats | Ints) -> Ints:
        height, width = np.array(self.shape) - self.settings.box_pixels
        return np.asarray(
            (first_x >= 0) & (first_x <= width) & (first_y >= 0) & (first_y <= height)
        )
