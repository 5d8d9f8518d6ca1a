"""Taking the spectra of a tile of neighbouring sources from Stokes cubes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.noise.annulus import noisy_channels
from rmtools_mlclean.core.noise.confusion import Depths
from rmtools_mlclean.formats.stokes.plane import PixelReader
from rmtools_mlclean.formats.tables.polspectra import CONFUSION_LABELS
from rmtools_mlclean.pipeline.sources.from_cubes.apertures import Apertures
from rmtools_mlclean.pipeline.sources.from_cubes.box_sums import BoxSums
from rmtools_mlclean.pipeline.sources.from_cubes.measuring import Place, measure_source
from rmtools_mlclean.pipeline.sources.from_cubes.neighbours import Member, find_neighbours
from rmtools_mlclean.pipeline.tiling.tiles import Tile

GOOD, NOISY = range(2)
QUALITY_MEANINGS = "0: good; 1: the noise is far from that of nearby channels"
# Fields of a record that are columns of the PolSpectra too.
LABELS = (
    "ml_flags",
    "ml_fraction_error",
    *CONFUSION_LABELS["DIFFUSE"],
    *CONFUSION_LABELS["NEIGHBOUR"],
)


def record_type(n_channels: int) -> np.dtype[Any]:
    """One source's I, Q and U with their errors, each channel's quality, and its `LABELS`."""
    spectra = [("stokes", "<f4", (6, n_channels)), ("quality", "u1", (n_channels,))]
    return np.dtype([*spectra, (LABELS[0], "<i4"), *((name, "<f4") for name in LABELS[1:])])


def blank_records(count: int, n_channels: int) -> Records:
    records = np.zeros(count, record_type(n_channels))
    records[["stokes", *LABELS[2:]]] = np.nan
    return records


@dataclass(frozen=True, kw_only=True)
class Extractor:
    """Reads sources, which are in the order of their rows. Threads may share it, and it pickles.

    Attributes:
        readers: Of I, which may be None, Q and U.
        i_scale: What takes Stokes I to the unit of Q.
        apertures: Those of a typical source.
        to_sky_deg: Each source's own matrix, as (sources, 2, 2).
    """

    readers: tuple[PixelReader | None, PixelReader, PixelReader]
    i_scale: float
    freq_hz: Floats
    apertures: Apertures
    x: Floats
    y: Floats
    to_sky_deg: Floats

    def __call__(self, tile: Tile) -> Records:
        places = [self._place(source) for source in tile.pixels]
        records = blank_records(len(places), self.freq_hz.size)
        wanted = [place.annulus for place in places]
        wanted += [each.own_boxes for place in places for each in place.members]
        wide = [each.wide.pixels for p in places if p.needs_outlines for each in p.members]
        with np.errstate(all="ignore"):
            sums = self._read(self.readers, wanted, self.apertures.settings.box_pixels)
            total = self._read(self.readers[:1], wide, 1) if wide else None
            depths = Depths.of_band(self.freq_hz)
            for record, place in zip(records, places, strict=True):
                measure_source(place, sums, total, depths, record)
        order = np.argsort(self.freq_hz, kind="stable")
        errors = records["stokes"][:, 3:, order].reshape(-1, order.size)
        noisy = noisy_channels(errors).reshape(len(places), 3, -1).any(axis=1)
        records["quality"][:, order] = np.where(noisy, NOISY, GOOD)
        return records

    def _place(self, source: int) -> Place:
        x, y = self.x[source], self.y[source]
        apertures = replace(self.apertures, to_sky_deg=self.to_sky_deg[source].astype(np.float64))
        others, has_twin = find_neighbours(apertures, self.x, self.y, source)
        group = [source, *others] if apertures.settings.background else [source]
        members = [_member(apertures, self.x[each], self.y[each]) for each in group]
        return Place(apertures, members, has_twin, *apertures.annulus(x, y))

    def _read(
        self, readers: tuple[PixelReader | None, ...], wanted: list[Ints], side: int
    ) -> BoxSums:
        sums = BoxSums.read(readers, wanted, side, self.apertures.shape[1], self.freq_hz.size)
        sums.values[:, 0] *= self.i_scale
        return sums


def _member(apertures: Apertures, x: float, y: float) -> Member:
    own = apertures.own_stamp(x, y)
    own_boxes = own.pixels[:1] if apertures.settings.box_pixels > 1 else own.pixels
    return Member(np.array([x, y]), own, own_boxes, apertures.wide_stamp(x, y))
