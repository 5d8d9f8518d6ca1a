"""The pass before the tiles, which measures the noise on a lattice of pixels and pools it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.noise.pooled import AMPLE_DOF, Lattice, NoiseField
from rmtools_mlclean.pipeline.tiling.source import TileSource
from rmtools_mlclean.pipeline.tiling.tiles import TILE_VOXELS, Tile, plan_rows

logger = logging.getLogger(__name__)

Runner = Callable[[Callable[[Tile], Floats], Sequence[Tile]], list[Floats]]
_LONGEST_RUN = 1024  # nodes, so that a small image is shared among threads


@dataclass(frozen=True)
class _Sampler:
    """Its tiles count runs of nodes, and not pixels."""

    source: TileSource
    runs: list[range]

    def __call__(self, tile: Tile) -> Floats:
        return self.source.own_noise(self.runs[tile.pixels.start : tile.pixels.stop])


def with_pooled_noise(source: TileSource, run: Runner) -> TileSource:
    """Give the source a map of its noise, unless that is stated or each pixel knows it well."""
    dof, info = source.noise_dof, source.info
    if dof >= AMPLE_DOF:
        return source
    lattice = Lattice.over(info.shape)
    logger.info("pooling the noise of one pixel in %d", lattice.stride**2)
    most_pixels = min(TILE_VOXELS // info.depth, _LONGEST_RUN * lattice.stride)
    runs = lattice.runs(most_pixels)
    tiles = plan_rows(len(runs), most_pixels // (len(runs[0]) * lattice.stride))
    measured = np.concatenate(run(_Sampler(source, runs), tiles))
    return source.with_noise(NoiseField.pool(lattice, measured, dof))
