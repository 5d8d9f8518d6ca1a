"""Cutting an image into blocks, which the engine fits, and tiles, which are read and written.

Pixels are numbered along rows: y * width + x. Blocks depend on the cube alone and tiles are made
of whole blocks, so no result depends on the tile size or on who runs the tile.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Ints

BLOCK_VOXELS = 45_000  # keeps a block's spectra in the processor's cache
BATCH_VOXELS = 180_000  # of the pixels that need a fit, from several blocks
MAX_BLOCK_PIXELS = 256
MIN_BLOCK_PIXELS = 16  # enough neighbours to pool noise over, unless spectra are very long
TILE_VOXELS = 2_200_000  # that any input may hold at once
SPECTRA_VALUES = 150_000  # in a tile of sources, each of which has many arrays
MIN_TILES = 16  # so that a short list still keeps every core busy


@dataclass(frozen=True)
class Tile:
    """A run of pixels, cut into blocks at `edges`."""

    index: int
    edges: tuple[int, ...]

    @property
    def pixels(self) -> range:
        return range(self.edges[0], self.edges[-1])

    @property
    def blocks(self) -> list[range]:
        return [range(start, stop) for start, stop in pairwise(self.edges)]

    def within(self, block: range) -> slice:
        """Return where one of the blocks lies in an array of the tile's pixels."""
        return slice(block.start - self.edges[0], block.stop - self.edges[0])

    def row_parts(self, width: int) -> Ints:
        """Number the pixels by the part of a row that they share within a block."""
        pixels = np.arange(self.edges[0], self.edges[-1])
        starts = pixels % width == 0
        starts[np.subtract(self.edges[:-1], self.edges[0])] = True
        return np.cumsum(starts)

    def batches(self, chosen: Bools, depth: int, *, merge: bool) -> Iterator[Ints]:
        """Yield where the chosen pixels lie, a block at a time or else in a few whole blocks."""
        columns, most = np.flatnonzero(chosen), BATCH_VOXELS // depth if merge else 0
        start = 0
        ends = np.searchsorted(columns, np.subtract(self.edges[1:], self.edges[0])).tolist()
        for end, following in zip(ends, [*ends[1:], math.inf], strict=True):
            if end > start and following - start > most:
                yield columns[start:end]
                start = end


def span(pixels: range) -> range:
    """Return the unbroken run that holds some spaced pixels."""
    return range(pixels[0], pixels[-1] + 1)


def plan_tiles(shape: tuple[int, int], depth: int, tile_pixels: int) -> list[Tile]:
    """Cut an image of `shape` (height, width), holding `depth` values a pixel, into tiles."""
    edges = _block_edges(shape, _block_pixels(depth))
    step = max(1, tile_pixels * (len(edges) - 1) // edges[-1])
    starts = range(0, len(edges) - 1, step)
    return [Tile(index, tuple(edges[at : at + step + 1])) for index, at in enumerate(starts)]


def plan_rows(count: int, most: int) -> list[Tile]:
    """Cut a list of sources into tiles of one block, of up to `most` each."""
    step = max(1, min(most, max(count // MIN_TILES, MIN_BLOCK_PIXELS)))
    return [Tile(at // step, (at, min(at + step, count))) for at in range(0, count, step)]


def plan_spectra(count: int, n_channels: int) -> list[Tile]:
    """Cut a list of spectra into the tiles that are fitted together."""
    return plan_rows(count, SPECTRA_VALUES // max(n_channels, 1))


def _block_pixels(depth: int) -> int:
    fewest = min(MIN_BLOCK_PIXELS, max(1, TILE_VOXELS // depth))
    return min(MAX_BLOCK_PIXELS, max(fewest, BLOCK_VOXELS // depth))


def _block_edges(shape: tuple[int, int], block_pixels: int) -> list[int]:
    """Use whole rows or equal parts of one, so that no pixel is cut off from its neighbours."""
    height, width = shape
    total = height * width
    if width <= block_pixels:
        return [*range(0, total, block_pixels // width * width), total]
    parts = -(-width // block_pixels)
    return [block * width // parts for block in range(height * parts + 1)]
