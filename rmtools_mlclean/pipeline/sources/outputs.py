"""Joining the fitted tiles into a catalogue's files, one tile in memory at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.formats.tables.columns import FilledColumn
from rmtools_mlclean.formats.tables.fits_rows import write_rows
from rmtools_mlclean.formats.tables.source_columns import blank_sources
from rmtools_mlclean.formats.tables.source_rmtable import write_source_rmtable
from rmtools_mlclean.pipeline.advice import Findings
from rmtools_mlclean.pipeline.sources.fit import Measurements, findings_of
from rmtools_mlclean.pipeline.sources.jobs import FittedTile
from rmtools_mlclean.pipeline.sources.leakage_signs import LeakageSigns
from rmtools_mlclean.pipeline.sources.tables import make_tables
from rmtools_mlclean.pipeline.sources.tile_files import TileFiles
from rmtools_mlclean.pipeline.tiling.tiles import Tile


@dataclass
class Totals:
    """What all the tiles hold. `flag_counts` count sources."""

    n_sources: int = 0
    n_detected: int = 0
    n_components: int = 0
    n_models: int = 0
    n_fitted: int = 0
    n_placed: int = 0
    n_failed: int = 0
    first_failure: str = ""
    findings: list[Findings] = field(default_factory=list)
    leakage: LeakageSigns = field(default_factory=LeakageSigns)
    flag_counts: Counter[str] = field(default_factory=Counter)
    text_widths: dict[str, int] = field(default_factory=dict)

    def add(self, tile: FittedTile) -> None:
        sources = tile.sources
        self.findings.append(findings_of(sources, self.n_sources))
        self.leakage.add(sources, tile.components, self.n_sources)
        self.n_sources += sources.size
        self.n_detected += int(np.count_nonzero(sources["nComp"]))
        self.n_components += tile.components.size
        self.n_models += tile.models.size
        self.n_fitted += int(np.count_nonzero(sources["N_channels"]))
        self.n_placed += int(np.isfinite(sources["ra_deg"]).sum())
        self.n_failed += tile.failures.size
        self.first_failure = self.first_failure or "".join(tile.failures[:1])
        for name, flag in Flag.__members__.items():
            self.flag_counts[name] += int(np.count_nonzero(sources["flags"] & flag))
        for table in (sources, tile.components, tile.models):
            for name in table.dtype.names or ():
                if table.dtype[name].kind == "S":
                    width = int(np.char.str_len(table[name]).max(initial=1))
                    self.text_widths[name] = max(self.text_widths.get(name, 1), width)


@dataclass(frozen=True)
class Catalogue:
    """The fitted tiles of a run."""

    files: TileFiles
    tiles: Sequence[Tile]
    options: FitOptions
    flux_unit: str
    screen: bool = False

    def __iter__(self) -> Iterator[FittedTile]:
        return (FittedTile.read(self.files, tile) for tile in self.tiles)

    def totals(self) -> Totals:
        totals = Totals()
        for tile in self:
            totals.add(tile)
        return totals

    def write(self, kind: str, path: Path, totals: Totals, cards: Sequence[Any]) -> None:
        """Write the table of `sources`, of `components` or of `models`."""
        none = Measurements(blank_sources(0, self.screen))
        empty = make_tables(none, {}, 0, self.options, self.flux_unit)
        columns: list[FilledColumn] = getattr(empty, kind)
        chunks = (
            [column._replace(values=getattr(tile, kind)[column.name]) for column in columns]
            for tile in self
        )
        n_rows = getattr(totals, f"n_{kind}")
        write_rows(path, chunks, n_rows, totals.text_widths, [("EXTNAME", kind.upper()), *cards])

    def write_rmtable(self, path: Path, name: str) -> None:
        def tiles() -> Iterator[tuple[Records, ...]]:
            return ((tile.sources, tile.components, tile.labels) for tile in self)

        write_source_rmtable(path, tiles, self.flux_unit, name)
