"""Each tile's result as a file in the workspace, which is all that a resumed run needs."""

from __future__ import annotations

import json
import uuid
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.errors import OutputError
from rmtools_mlclean.formats.atomic import write_failure
from rmtools_mlclean.pipeline.tiling.tiles import Tile

_CHECK_BYTES = 4


@dataclass(frozen=True)
class TileFiles:
    """The files of one stage. Each ends in a checksum, so a damaged or stray one is redone."""

    folder: Path
    stage: str
    run_id: int

    def path(self, tile: Tile) -> Path:
        return self.folder / f"tile-{self.stage}-{tile.index:06d}.done"

    def write(self, tile: Tile, content: bytes) -> None:
        # Two workers may be given the same tile.
        temporary = self.folder / f"{uuid.uuid4().hex}.part"
        try:
            temporary.write_bytes(content + self._check(content))
            temporary.replace(self.path(tile))
        except OSError as error:
            raise write_failure(self.path(tile), error) from error

    def find(self, tile: Tile) -> bytes | None:
        """Return what was written, if it is there and whole."""
        try:
            stored = self.path(tile).read_bytes()
        except FileNotFoundError:
            return None
        content = stored[:-_CHECK_BYTES]
        return content if stored[-_CHECK_BYTES:] == self._check(content) else None

    def read(self, tile: Tile) -> bytes:
        content = self.find(tile)
        if content is None:
            raise OutputError(
                f"{self.path(tile)} was lost or damaged; a cluster must share this folder with "
                "the command. Continue with --resume"
            )
        return content

    def _check(self, content: bytes) -> bytes:
        return zlib.crc32(content, self.run_id).to_bytes(_CHECK_BYTES, "little")


def as_rows(columns: Mapping[str, Records]) -> Records:
    """Return columns of one length as a structured array."""
    count = len(next(iter(columns.values())))
    rows = np.empty(count, [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        rows[name] = values
    return rows


def packed(*tables: Records) -> bytes:
    """Return a line that describes the arrays, and then their bytes."""
    layout = [
        (table.dtype.descr if table.dtype.names else table.dtype.str, table.size)
        for table in tables
    ]
    return b"".join([json.dumps(layout).encode(), b"\n", *(table.tobytes() for table in tables)])


def unpacked(content: bytes) -> list[Records]:
    """Return the arrays, which cannot be changed."""
    offset, tables = content.index(b"\n") + 1, []
    for described, size in json.loads(content[:offset]):
        dtype = np.dtype(described if isinstance(described, str) else list(map(tuple, described)))
        tables.append(np.frombuffer(content, dtype, size, offset))
        offset += tables[-1].nbytes
    return tables
