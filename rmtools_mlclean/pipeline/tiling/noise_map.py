"""The pass before the tiles, which measures the noise on a lattice of pixels and pools it."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.noise.pooled import AMPLE_DOF, FURTHEST_NODES, Lattice, NoiseField
from rmtools_mlclean.pipeline.tiling.source import TileSource
from rmtools_mlclean.pipeline.tiling.tiles import TILE_VOXELS, Tile, plan_rows

logger = logging.getLogger(__name__)

Runner = Callable[[Callable[[Tile], Floats], Sequence[Tile]], list[Floats]]
_LONGEST_RUN = 1024  # nodes, so that a small image is shared among threads


@dataclass(frozen=True)
class _Sampler:
    """Its tiles count runs of nodes, and not pixels. Those outside `wanted` are left as NaN."""

    source: TileSource
    runs: list[range]
    wanted: range

    def __call__(self, tile: Tile) -> Floats:
        runs = self.runs[tile.pixels.start : tile.pixels.stop]
        if runs[-1][-1] < self.wanted.start or runs[0][0] >= self.wanted.stop:
            return np.full(sum(map(len, runs)), np.nan)
        return self.source.own_noise(runs)


def with_noise_near(source: TileSource, pixel: int) -> TileSource:
    """Give the source the same map at one pixel, reading only the rows that it depends on."""
    shape = source.info.shape
    reach = (FURTHEST_NODES * Lattice.over(shape).stride + 1) * shape[1]
    wanted = range(pixel - reach, pixel + reach)
    return with_pooled_noise(source, lambda job, tiles: list(map(job, tiles)), wanted)


def with_pooled_noise(source: TileSource, run: Runner, wanted: range | None = None) -> TileSource:
    """Give the source a map of its noise, unless that is stated or each pixel knows it well."""
    dof, info = source.noise_dof, source.info
    if dof >= AMPLE_DOF:
        return source
    lattice = Lattice.over(info.shape)
    logger.info("pooling the noise of one pixel in %d", lattice.stride**2)
    most_pixels = min(TILE_VOXELS // info.depth, _LONGEST_RUN * lattice.stride)
    runs = lattice.runs(most_pixels)
    tiles = plan_rows(len(runs), most_pixels // (len(runs[0]) * lattice.stride))
    # The search's residual tells the noise as well as a posterior's, and far sooner.
    searching = source.with_options(replace(info.options, posterior=None, leakage_level=None))
    sampler = _Sampler(searching, runs, wanted or range(math.prod(info.shape)))
    measured = np.concatenate(run(sampler, tiles))
    return source.with_noise(NoiseField.pool(lattice, measured, dof))
