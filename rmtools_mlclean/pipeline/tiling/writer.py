"""One tile's whole job: fit it, write its share of every output, and leave a receipt.

The receipt is a line of JSON followed by the tile's rows of the components table. It appears,
by renaming, only after all else is written, so it also marks the tile as done.
"""

from __future__ import annotations

import json
import uuid
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.formats.atomic import write_failure
from rmtools_mlclean.formats.images.buffers import SPARE, plane_buffer
from rmtools_mlclean.formats.images.planes import DataUnit
from rmtools_mlclean.formats.tables.cube_table import CubeTable
from rmtools_mlclean.pipeline.advice import Findings
from rmtools_mlclean.pipeline.tiling.products import COUNT_MAP, tile_maps
from rmtools_mlclean.pipeline.tiling.results import CUBES, TileResults
from rmtools_mlclean.pipeline.tiling.source import TileSource
from rmtools_mlclean.pipeline.tiling.tiles import Tile


class Receipt(NamedTuple):
    """What a tile holds. `flag_counts` gives the pixels with each flag, by name."""

    checksum: int
    n_detected: int
    n_components: int
    flag_counts: dict[str, int]
    findings: Findings
    was_resumed: bool = False


@dataclass(frozen=True)
class TileWriter:
    """The job that threads or workers run.

    `units` are the outputs, by `products.Image.key`. `run_id` stands for the inputs and options,
    so that a receipt from a worker that outlived another run is not believed.
    """

    source: TileSource
    units: dict[str, DataUnit]
    table: CubeTable | None
    folder: Path
    run_id: int

    def __call__(self, tile: Tile) -> Receipt:
        try:
            return self.read_back(tile) or self._fit_and_write(tile)
        except OSError as error:
            raise write_failure(Path(error.filename or self.folder), error) from error

    def read_back(self, tile: Tile) -> Receipt | None:
        """Return the tile's receipt, if it has one and the files hold all that it vouches for."""
        try:
            with self._receipt_path(tile).open("rb") as file:
                receipt = Receipt(*json.loads(file.readline()))
                checksum = zlib.crc32(file.read(), self.run_id)
        except (FileNotFoundError, ValueError, TypeError):
            return None
        for values in self._written(tile):
            checksum += zlib.crc32(_plane_sums(values).tobytes())
        return receipt._replace(was_resumed=True) if checksum == receipt.checksum else None

    def join_table(
        self, path: Path, cards: fits.Header, tiles: list[Tile], receipts: list[Receipt]
    ) -> None:
        """Write the components table, if there is one, from the finished tiles."""
        if self.table:
            n_rows = sum(receipt.n_components for receipt in receipts)
            self.table.write(path, cards, n_rows, map(self._rows, tiles))

    def _rows(self, tile: Tile) -> bytes:
        with self._receipt_path(tile).open("rb") as file:
            file.readline()
            return file.read()

    def _fit_and_write(self, tile: Tile) -> Receipt:
        products = [product for product in CUBES if f"{product} real" in self.units]
        results = self.source.fit_tile(tile, products)
        rows = self.table.encode(results.components()) if self.table else b""
        checksum = zlib.crc32(rows, self.run_id)
        for sums in (*self._write_cubes(tile, results), *self._write_maps(tile, results)):
            checksum += zlib.crc32(sums.tobytes())
        receipt = _receipt(checksum, results.summary, tile)
        # A lost worker may still be writing this tile, so each attempt has its own name.
        unfinished = self.folder / f"{uuid.uuid4().hex}.part"
        with unfinished.open("wb") as file:
            file.writelines([json.dumps(receipt).encode(), b"\n", rows])
        unfinished.replace(self._receipt_path(tile))
        return receipt

    def _write_cubes(self, tile: Tile, results: TileResults) -> Iterator[Records]:
        """Yield the sums of each cube's planes, once it is written."""
        # The files start as zeros, which is all that most of the model needs, on a first attempt.
        begun = self.folder / f"tile-{tile.index}.part"
        is_repeat = begun.exists()
        begun.touch()
        # A file takes one writer at a time, so neighbouring tiles go in opposite orders.
        order = -1 if tile.index % 2 else 1
        for product, planes in list(results.cubes.items())[::order]:
            names = CUBES[product].parts[::order]
            for name, part in zip(names, planes.parts(names, whole=is_repeat), strict=True):
                self.units[f"{product} {name}"].write(part.values, tile.pixels.start, part.runs)
            yield from planes.sums[: len(names)]

    def _write_maps(self, tile: Tile, results: TileResults) -> Iterator[Records]:
        maps = tile_maps(self.source.info, results) | {COUNT_MAP: results.n_channels.astype(">f4")}
        for name in maps.keys() & self.units.keys():
            self.units[name].write(maps[name][None], tile.pixels.start)
            yield _plane_sums(maps[name][None])

    def _written(self, tile: Tile) -> Iterator[Records]:
        for key, unit in self.units.items():
            if key.split()[0] in CUBES:  # a buffer that the fit will need anyway
                values = plane_buffer(SPARE, self.source.info.grid.size, len(tile.pixels))
            else:
                values = np.empty((1, len(tile.pixels)), unit.dtype)
            unit.read_into(values, tile.pixels.start, range(len(values)))
            yield values

    def _receipt_path(self, tile: Tile) -> Path:
        return self.folder / f"tile-{tile.index}.done"


_FLAGS = tuple(Flag.__members__.items())


def _receipt(checksum: int, summary: Records, tile: Tile) -> Receipt:
    counts, all_flags = summary["n_components"].copy(), summary["flags"].copy()
    flags = all_flags[all_flags != 0]
    return Receipt(
        checksum,
        int(np.count_nonzero(counts)),
        int(counts.sum()),
        {name: int(np.count_nonzero(flags & int(bit))) for name, bit in _FLAGS},
        Findings.of(counts, all_flags, summary["beyond_radm2"], tile.pixels.start),
    )


def _plane_sums(values: Records) -> Records:
    """Add up each plane's words, which shows a lost write at a tenth of the cost of a CRC."""
    words = values.view(f"u{values.itemsize}")
    return np.asarray(words.sum(axis=1, dtype=np.uint64))
