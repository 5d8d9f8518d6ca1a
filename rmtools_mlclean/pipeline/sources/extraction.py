"""Taking the spectra of a tile of neighbouring sources from Stokes cubes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.noise.annulus import measure_surroundings, noisy_channels
from rmtools_mlclean.formats.stokes.plane import PixelReader
from rmtools_mlclean.pipeline.sources.apertures import Apertures
from rmtools_mlclean.pipeline.tiling.tiles import Tile

GOOD, NOISY = range(2)
QUALITY_MEANINGS = "0: good; 1: the noise is far from that of nearby channels"


def record_type(n_channels: int) -> np.dtype[Any]:
    """One source's I, Q and U with their errors, and each channel's quality."""
    return np.dtype([("stokes", "<f4", (6, n_channels)), ("quality", "u1", (n_channels,))])


@dataclass(frozen=True, kw_only=True)
class Extractor:
    """Reads sources, which are in the order of `boxes`. Threads may share it, and it pickles.

    Attributes:
        readers: Of I, which may be None, Q and U.
        i_scale: What takes Stokes I to the unit of Q.
        per_beam: Whether a box's sum must be divided by the beam's to give a flux.
    """

    readers: tuple[PixelReader | None, PixelReader, PixelReader]
    i_scale: float
    per_beam: bool
    freq_hz: Floats
    apertures: Apertures
    boxes: Ints
    x: Floats
    y: Floats

    def __call__(self, tile: Tile) -> Records:
        apertures, sources = self.apertures, tile.pixels
        annuli = [apertures.annulus(self.x[each], self.y[each]) for each in sources]
        needed = np.unique(np.concatenate([self.boxes[sources], *(boxes for boxes, _ in annuli)]))
        values = np.full((needed.size, 3, self.freq_hz.size), np.nan, np.float32)
        with np.errstate(all="ignore"):
            for stokes, reader in enumerate(self.readers):
                if reader is not None:
                    apertures.read(reader, needed, values[:, stokes])
            values[:, 0] *= self.i_scale
            records = np.zeros(len(sources), record_type(self.freq_hz.size))
            for stokes, source, (boxes, offsets) in zip(
                records["stokes"], sources, annuli, strict=True
            ):
                own = values[np.searchsorted(needed, self.boxes[source])]
                stokes[:] = self._spectrum(own, values[np.searchsorted(needed, boxes)], offsets)
                if self.per_beam and apertures.settings.box_pixels > 1:
                    stokes /= apertures.response(self.boxes[source], self.x[source], self.y[source])
        order = np.argsort(self.freq_hz, kind="stable")
        errors = records["stokes"][:, 3:, order].reshape(-1, order.size)
        noisy = noisy_channels(errors).reshape(len(sources), 3, -1).any(axis=1)
        records["quality"][:, order] = np.where(noisy, NOISY, GOOD)
        return records

    def _spectrum(self, own: Floats, around: Floats, offsets: Floats) -> Floats:
        """Where the annulus holds too little, the errors are NaN and the fit measures the noise."""
        subtract = self.apertures.settings.background
        background, error = measure_surroundings(
            around, offsets, self.apertures.beams_per_sample, subtract=subtract
        )
        return np.vstack([own - np.nan_to_num(background) * subtract, error])
