"""What a worker does with a tile. Each leaves a file, and skips a tile that already has one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.formats.tables.columns import FilledColumn
from rmtools_mlclean.formats.tables.polspectra import Labels
from rmtools_mlclean.formats.tables.spectra import by_band
from rmtools_mlclean.pipeline.sources.confusion import allow_for_confusion
from rmtools_mlclean.pipeline.sources.fit import Measurements, measure
from rmtools_mlclean.pipeline.sources.from_cubes.extraction import Extractor
from rmtools_mlclean.pipeline.sources.inputs import SpectraInputs
from rmtools_mlclean.pipeline.sources.settings import SourceSettings
from rmtools_mlclean.pipeline.sources.tables import make_tables
from rmtools_mlclean.pipeline.sources.tile_files import TileFiles, as_rows, packed, unpacked
from rmtools_mlclean.pipeline.tiling.tiles import Tile

_UNEVEN = "its arrays differ in length"


class FittedTile(NamedTuple):
    """Structured arrays, whose text is bytes."""

    sources: Records
    components: Records
    models: Records
    labels: Records
    failures: Records  # why each source that has data was not fitted

    @classmethod
    def read(cls, files: TileFiles, tile: Tile) -> FittedTile:
        return cls(*unpacked(files.read(tile)))


@dataclass(frozen=True)
class ExtractJob:
    extractor: Extractor
    files: TileFiles

    def __call__(self, tile: Tile) -> bool:
        """Return whether the tile was done before."""
        if self.files.find(tile) is not None:
            return True
        self.files.write(tile, self.extractor(tile).tobytes())
        return False


@dataclass(frozen=True)
class FitJob:
    inputs: SpectraInputs
    settings: SourceSettings
    files: TileFiles

    def __call__(self, tile: Tile) -> bool:
        """Return whether the tile was done before."""
        if self.files.find(tile) is not None:
            return True
        labels, spectra = self.inputs.read(tile.pixels)
        found = measure(by_band(spectra), len(spectra), self.settings)
        for row in (row for row, spectrum in enumerate(spectra) if spectrum is None):
            found.sources["flags"][row], found.failures[row] = Flag.FAILED, _UNEVEN
        _add_from_extraction(found, labels)
        tables = make_tables(found, _identity(labels), tile.pixels.start, self.settings.options, "")
        failures = np.array(
            [f"{labels['cat_id'][r].decode()}: {why}" for r, why in sorted(found.failures.items())],
            dtype=str,
        )
        self.files.write(tile, packed(*map(_stored, tables), as_rows(labels), failures))
        return False


def _add_from_extraction(found: Measurements, labels: Labels) -> None:
    """Add the flags, and the errors, that only the cubes could tell."""
    flags = np.nan_to_num(labels["ml_flags"]).astype(np.int32)
    flags &= int(Flag.OFF_IMAGE | Flag.BEAM_MISMATCH | Flag.NEIGHBOUR)
    found.sources["flags"] |= flags
    for components in found.parts:
        components["flags"] |= flags[components["spectrum"]]
    added = np.nan_to_num(labels["ml_fraction_error"])
    found.sources["fraction_share"] = np.hypot(found.sources["fraction_share"], added)
    allow_for_confusion(found, labels)


def _identity(labels: Labels) -> dict[str, Records]:
    is_placed = np.isfinite(labels["ra"]) & (np.abs(labels["dec"]) <= 90)
    with np.errstate(invalid="ignore"):
        ra_deg, dec_deg = np.where(is_placed, [labels["ra"] % 360, labels["dec"]], np.nan)
    return {"source": labels["cat_id"], "ra_deg": ra_deg, "dec_deg": dec_deg}


def _stored(columns: list[FilledColumn]) -> Records:
    return as_rows({n: v.astype("S") if v.dtype.kind == "U" else v for n, v, _, _ in columns})
