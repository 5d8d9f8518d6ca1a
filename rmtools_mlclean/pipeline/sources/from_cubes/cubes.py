"""Stokes cubes and a source list, checked and made ready for extraction, and their PolSpectra."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere
from rmtools_mlclean.formats.images.headers import Cards
from rmtools_mlclean.formats.images.local_scale import pixel_sides_deg
from rmtools_mlclean.formats.stokes.beams import (
    channel_beams_deg,
    common_beam_deg,
    have_other_beams,
)
from rmtools_mlclean.formats.stokes.channel_lists import NamedList, channel_frequencies_hz
from rmtools_mlclean.formats.stokes.matching import (
    StokesCubes,
    files_behind,
    match_cubes,
    open_planes,
)
from rmtools_mlclean.formats.tables.fits_rows import as_ascii, cells
from rmtools_mlclean.formats.tables.leakage_levels import StatedLevel
from rmtools_mlclean.formats.tables.polspectra import write_polspectra
from rmtools_mlclean.formats.tables.rmtable import galactic_deg, telescope_name
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCE_CHANNELS, STOKES
from rmtools_mlclean.formats.text import read_list, refusal
from rmtools_mlclean.formats.units import flux_ratio, without_beam
from rmtools_mlclean.formats.user_tables.source_list import SourceList, read_source_list
from rmtools_mlclean.pipeline.sources.correcting import correct_extracted
from rmtools_mlclean.pipeline.sources.from_cubes.apertures import (
    Apertures,
    PixelUnit,
    nearest_boxes,
)
from rmtools_mlclean.pipeline.sources.from_cubes.extraction import (
    LABELS,
    QUALITY_MEANINGS,
    Extractor,
    blank_records,
)
from rmtools_mlclean.pipeline.sources.from_cubes.locating import locate
from rmtools_mlclean.pipeline.sources.from_cubes.stamps import FEWEST_BEAM_PIXELS
from rmtools_mlclean.pipeline.sources.settings import Extraction
from rmtools_mlclean.pipeline.sources.tile_files import TileFiles
from rmtools_mlclean.pipeline.tiling.tiles import Tile, plan_rows

logger = logging.getLogger(__name__)

_ASSUMED_BEAM_PIXELS = 4.0
_TILE_VOXELS = 12_000_000  # of 4 bytes, if no two annuli overlap
_VOXELS_AT_ONCE = 200_000


@dataclass(frozen=True, kw_only=True)
class CubeFiles:
    """The inputs. Without `u`, `q` holds Q and U. Without `i`, it may hold Stokes I too."""

    sources: Path
    q: Path
    u: Path | None = None
    i: Path | None = None
    frequencies: Path | None = None
    extraction: Extraction


@dataclass(frozen=True, kw_only=True)
class Field:
    """`places` has each source's place in the extractor's order, or −1 if it is off the image."""

    sources: SourceList
    places: Ints
    extractor: Extractor
    tiles: list[Tile]
    beams_deg: Floats
    flux_unit: str
    header: fits.Header
    inputs: tuple[Path, ...]
    ionosphere: Ionosphere | None  # to take out, or what the cubes were corrected for

    @property
    def cards(self) -> Cards:
        settings = self.extractor.apertures.settings
        return {
            "ML_BOX": (settings.box_pixels, "[pixel] side of the box"),
            "ML_ANNIN": (settings.annulus_beams[0], "[beam] inner radius of the annulus"),
            "ML_ANNOU": (settings.annulus_beams[1], "[beam] its outer radius"),
            "ML_BACKG": (settings.background, "its emission was subtracted"),
        }

    def write_spectra(self, path: Path, files: TileFiles, cards: Sequence[Any]) -> None:
        """Write the extracted tiles as PolSpectra, in the order of the source list."""
        chunks = (correct_extracted(each, self.ionosphere) for each in self._chunks(files))
        write_polspectra(path, chunks, self.places.size, {}, self.flux_unit, cards)

    def _chunks(self, files: TileFiles) -> Iterator[dict[str, Records]]:
        freq_hz, apertures = self.extractor.freq_hz, self.extractor.apertures
        box = apertures.settings.box_pixels
        beams = dict(zip(("beam_maj", "beam_min", "beam_pa"), self.beams_deg.T, strict=True))
        shared = {
            "Nchan": np.array([freq_hz.size]),
            "quality_meanings": as_ascii([QUALITY_MEANINGS]),
            "telescope": as_ascii([telescope_name(self.header)]),
            "flux_type": as_ascii(["Box" if box > 1 else "Peak"]),
        }
        step, n_alone = max(_VOXELS_AT_ONCE // freq_hz.size, 1), 0
        for start in range(0, self.places.size, step):
            names, ra_deg, dec_deg, levels = (each[start : start + step] for each in self.sources)
            places = self.places[start : start + step]
            l_deg, b_deg = galactic_deg(ra_deg, dec_deg)
            records = self._gather(files, places)
            has_q, has_error = np.isfinite(records["stokes"][:, 1::3]).any(axis=2).T
            n_alone += int(np.count_nonzero(has_q & ~has_error))
            yield {
                "source_number": start + np.arange(places.size),
                "cat_id": names,
                **{"ra": ra_deg, "dec": dec_deg, "l": l_deg, "b": b_deg},
                "freq": cells([freq_hz] * places.size),
                **{name: cells(list(records["stokes"][:, n])) for n, name in enumerate(STOKES)},
                **{name: cells([values] * places.size) for name, values in beams.items()},
                "quality": cells(list(records["quality"])),
                **{name: value.repeat(places.size) for name, value in shared.items()},
                "leakage": cells(list(levels[:, None])),
                "aperture": self._apertures_deg(places),
                **{name: records[name] for name in LABELS},
            }
        if n_alone:
            logger.warning(
                "%d sources have too few pixels in their annulus, so their noise comes from the "
                "fit and no background is subtracted",
                n_alone,
            )

    def _apertures_deg(self, places: Ints) -> Floats:
        """Return the side of each source's box, or 0 for a point."""
        apertures, is_on = self.extractor.apertures, places >= 0
        pixel_deg = np.full(places.size, apertures.pixel_deg)
        pixel_deg[is_on] = pixel_sides_deg(self.extractor.to_sky_deg[places[is_on]])
        box = apertures.settings.box_pixels
        return pixel_deg * box if box > 1 else np.zeros(places.size)

    def _gather(self, files: TileFiles, places: Ints) -> Records:
        records = blank_records(places.size, self.extractor.freq_hz.size)
        records["ml_flags"] = Flag.OFF_IMAGE
        for row in np.flatnonzero(places >= 0):
            number, within = divmod(int(places[row]), len(self.tiles[0].pixels))
            path, offset = files.path(self.tiles[number]), within * records.itemsize
            records[row : row + 1] = np.fromfile(path, records.dtype, 1, offset=offset)
        return records


def open_field(
    files: CubeFiles, scratch: Path, columns: str = "", leakage: StatedLevel = None
) -> Field:
    """Check the inputs, cheapest first."""
    sources = read_source_list(files.sources, scratch, columns, leakage)
    cubes = _open_cubes(files, scratch)
    q, settings = cubes.q, files.extraction
    if q.shape[0] > MAX_SOURCE_CHANNELS:
        raise refusal(q.name, f"it has more than the limit of {MAX_SOURCE_CHANNELS:,} channels")
    listed = NamedList(None, "--freq")
    if files.frequencies is not None:
        listed = NamedList(read_list(files.frequencies), str(files.frequencies))
    freq_hz = channel_frequencies_hz(q, listed)
    x, y, to_sky_deg, stated_deg = locate(q, sources.ra_deg, sources.dec_deg)
    boxes = nearest_boxes(x, y, q.shape[1:], settings.box_pixels)
    # Sources in the same rows share the reading of their annuli.
    order = np.argsort(boxes, kind="stable")[np.count_nonzero(boxes < 0) :]
    if order.size == 0:
        logger.warning("no source of %s lies on %s; is it the right list?", files.sources, q.name)
    places = np.full(boxes.size, -1)
    places[order] = np.arange(order.size)
    unit = str(q.header.get("BUNIT", "")).strip()
    beams_deg = _beams_deg(
        cubes, needed=settings.box_pixels > 1 and not PixelUnit.of(unit).is_per_pixel
    )
    typical_deg = to_sky_deg[order[order.size // 2]] if order.size else stated_deg
    apertures = _apertures(cubes, beams_deg, typical_deg, PixelUnit.of(unit), settings)
    stokes_i = None if cubes.i_model is None else cubes.i_model.open_reader(scratch)
    extractor = Extractor(
        readers=(stokes_i, q.open_reader(scratch), cubes.u.open_reader(scratch)),
        i_scale=_i_scale(cubes),
        freq_hz=freq_hz,
        apertures=apertures,
        x=x[order],
        y=y[order],
        to_sky_deg=to_sky_deg[order],
    )
    if settings.box_pixels > 1:
        unit = re.sub(r"\s*/\s*(pixel|pix)$", "", without_beam(unit), flags=re.IGNORECASE)
    return Field(
        sources=sources,
        places=places,
        extractor=extractor,
        tiles=plan_rows(order.size, _TILE_VOXELS // (3 * freq_hz.size * apertures.n_samples)),
        beams_deg=beams_deg,
        flux_unit=unit,
        header=q.header,
        ionosphere=q.earlier_ionosphere,
        inputs=files_behind(each for each in vars(files).values() if isinstance(each, Path)),
    )


def _open_cubes(files: CubeFiles, scratch: Path) -> StokesCubes:
    first = open_planes(files.q, scratch)
    total = [plane for plane in first if plane.stokes == "I"] if len(first) > 1 else []
    if files.i is not None:
        total = open_planes(files.i, scratch)
    second = None if files.u is None else open_planes(files.u, scratch)
    cubes = match_cubes(first, second, total or None)
    if cubes.i_model is None:
        logger.warning("there is no Stokes I, so no fractions are given; name its cube with -i")
    elif cubes.i_model.name in (cubes.q.name, cubes.u.name) and cubes.i_model.stokes != "I":
        raise refusal(cubes.i_model.name, "it is given both as Stokes I and as Q or U")
    if cubes.q.name == cubes.u.name and cubes.q.stokes == cubes.u.stokes:
        raise refusal(cubes.q.name, "it is given both as Q and as U")
    return cubes


def _apertures(
    cubes: StokesCubes, beams_deg: Floats, to_sky_deg: Floats, unit: PixelUnit, settings: Extraction
) -> Apertures:
    pixel_deg = float(pixel_sides_deg(to_sky_deg))
    assumed_deg = _ASSUMED_BEAM_PIXELS * pixel_deg
    beams_deg = np.where(np.isnan(beams_deg), [assumed_deg, assumed_deg, 0], beams_deg)
    i_beams_deg = None
    if cubes.i_model is not None and have_other_beams(cubes.i_model, cubes.q):
        i_beams_deg = channel_beams_deg(cubes.i_model)
    i_beams_deg = beams_deg if i_beams_deg is None else i_beams_deg
    narrowest_pixels = min(beams_deg[:, 1].min(), i_beams_deg[:, 1].min()) / pixel_deg
    if settings.box_pixels == 1 and round(narrowest_pixels, 1) < FEWEST_BEAM_PIXELS:
        logger.warning(
            "the beam is only %.1f pixels wide, so a source between pixels loses flux; use --box 3",
            narrowest_pixels,
        )
    return Apertures(
        shape=cubes.q.shape[1:],
        to_sky_deg=to_sky_deg,
        beams_deg=beams_deg,
        i_beams_deg=i_beams_deg,
        unit=unit,
        settings=settings,
    )


def _beams_deg(cubes: StokesCubes, *, needed: bool) -> Floats:
    """Return the beam as (1 or channels, 3), or NaN if there is none."""
    q = cubes.q
    common = common_beam_deg(q, cubes.u, np.arange(q.shape[0]))
    if common is not None:
        return common[None]
    if (beams := channel_beams_deg(q)) is not None:
        return beams
    if needed:
        raise refusal(q.name, "it has no beam, which --box needs for a flux; add BMAJ and BMIN")
    logger.warning(
        "%s has no beam; the annulus takes it to be %g pixels", q.name, _ASSUMED_BEAM_PIXELS
    )
    return np.full((1, 3), np.nan)


def _i_scale(cubes: StokesCubes) -> float:
    planes = (cubes.i_model or cubes.q, cubes.q)
    own, wanted = (str(plane.header.get("BUNIT", "")).strip() for plane in planes)
    scale = flux_ratio(own, wanted) if own and wanted else 1.0
    if scale is None:
        raise refusal(
            planes[0].name, f"its unit is {own!r}, and that of Q is {wanted!r}; convert one of them"
        )
    return scale
