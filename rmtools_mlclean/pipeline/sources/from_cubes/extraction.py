"""Taking the spectra of a tile of neighbouring sources from Stokes cubes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.noise.annulus import measure_surroundings, noisy_channels
from rmtools_mlclean.formats.stokes.plane import PixelReader
from rmtools_mlclean.pipeline.sources.from_cubes.apertures import Apertures
from rmtools_mlclean.pipeline.sources.from_cubes.beam_mismatch import measure_mismatch
from rmtools_mlclean.pipeline.sources.from_cubes.box_sums import BoxSums
from rmtools_mlclean.pipeline.sources.from_cubes.stamps import Stamp
from rmtools_mlclean.pipeline.tiling.tiles import Tile

GOOD, NOISY = range(2)
QUALITY_MEANINGS = "0: good; 1: the noise is far from that of nearby channels"


def record_type(n_channels: int) -> np.dtype[Any]:
    """One source's I, Q and U with their errors, each channel's quality, and its `Mismatch`."""
    spectra = [("stokes", "<f4", (6, n_channels)), ("quality", "u1", (n_channels,))]
    return np.dtype([*spectra, ("flags", "<i4"), ("fraction_error", "<f4")])


class _Place(NamedTuple):
    """What is read for one source."""

    apertures: Apertures
    own: Stamp
    own_boxes: Ints
    annulus: Ints
    annulus_offsets: Floats
    wide: Stamp | None  # only if Stokes I has a beam of its own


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
        records = np.zeros(len(places), record_type(self.freq_hz.size))
        wanted = [boxes for place in places for boxes in (place.own_boxes, place.annulus)]
        wide = [place.wide.pixels for place in places if place.wide]
        with np.errstate(all="ignore"):
            sums = self._read(self.readers, wanted, self.apertures.settings.box_pixels)
            total = self._read(self.readers[:1], wide, 1) if wide else None
            for record, place in zip(records, places, strict=True):
                _measure(place, sums, total, record)
        order = np.argsort(self.freq_hz, kind="stable")
        errors = records["stokes"][:, 3:, order].reshape(-1, order.size)
        noisy = noisy_channels(errors).reshape(len(places), 3, -1).any(axis=1)
        records["quality"][:, order] = np.where(noisy, NOISY, GOOD)
        return records

    def _place(self, source: int) -> _Place:
        x, y = self.x[source], self.y[source]
        apertures = replace(self.apertures, to_sky_deg=self.to_sky_deg[source].astype(np.float64))
        own = apertures.own_stamp(x, y)
        own_boxes = own.pixels[:1] if apertures.settings.box_pixels > 1 else own.pixels
        wide = None if apertures.has_one_beam else apertures.wide_stamp(x, y)
        return _Place(apertures, own, own_boxes, *apertures.annulus(x, y), wide)

    def _read(
        self, readers: tuple[PixelReader | None, ...], wanted: list[Ints], side: int
    ) -> BoxSums:
        sums = BoxSums.read(readers, wanted, side, self.apertures.shape[1], self.freq_hz.size)
        sums.values[:, 0] *= self.i_scale
        return sums


def _measure(place: _Place, sums: BoxSums, total: BoxSums | None, record: Records) -> None:
    """Where the annulus holds too little, the errors are NaN and the fit measures the noise."""
    apertures, settings = place.apertures, place.apertures.settings
    background, error = measure_surroundings(
        sums.of(place.annulus),
        place.annulus_offsets,
        apertures.beams_per_sample,
        subtract=settings.background,
    )
    background = np.nan_to_num(background) * settings.background
    values = sums.of(place.own_boxes) - background
    spectra, errors = record["stokes"][:3], record["stokes"][3:]
    by_beam = [(slice(3), apertures.beams_deg)]
    if not apertures.has_one_beam:
        by_beam = [(slice(1), apertures.i_beams_deg), (slice(1, 3), apertures.beams_deg)]
    for stokes, beams_deg in by_beam:
        spectra[stokes], noise_gain = _at_source(place, values[:, stokes], beams_deg)
        errors[stokes] = error[stokes] * noise_gain
    if place.wide and total:
        wide = total.of(place.wide.pixels)[:, 0] - background[0] / settings.box_pixels**2
        mismatch = measure_mismatch(apertures, place.own, place.wide, wide, spectra[0], errors[0])
        record["fraction_error"] = mismatch.fraction_error
        record["flags"] = Flag.BEAM_MISMATCH * mismatch.matters


def _at_source(place: _Place, values: Floats, beams_deg: Floats) -> tuple[Floats, Floats]:
    """Return the spectra from (own boxes, Stokes, channels), and their noise over one box's."""
    apertures, own = place.apertures, place.own
    weights = apertures.weights(own, beams_deg)
    spectra = np.sum(values * weights.T[:, None], axis=0)
    if apertures.settings.box_pixels > 1:
        return spectra, weights[:, 0]
    beams_deg, middle = apertures.sampled(beams_deg), len(beams_deg) // 2
    noise_gain = own.noise_gain(weights[middle], beams_deg[middle])
    # Beside an edge or a blank, the nearest pixel is raised by what it loses of a point source.
    nearest = own.nearest
    raised, is_whole = 1 / own.profile(beams_deg)[:, nearest], np.isfinite(spectra)
    return np.where(is_whole, spectra, values[nearest] * raised), np.where(
        is_whole, noise_gain, raised
    )
