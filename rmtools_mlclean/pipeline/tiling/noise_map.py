"""The pass before the tiles, which measures the noise on a lattice of pixels and pools it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.noise.pooled import AMPLE_DOF, Lattice, NoiseField
from rmtools_mlclean.pipeline.tiling.source import TileSource
from rmtools_mlclean.pipeline.tiling.tiles import TILE_VOXELS, Tile

logger = logging.getLogger(__name__)

Runner = Callable[[Callable[[Tile], Floats], Sequence[Tile]], list[Floats]]
_LONGEST_RUN = 1024  # nodes, so that a small image is shared among threads


@dataclass(frozen=True)
class _Sampler:
    source: TileSource
    stride: int

    def __call__(self, tile: Tile) -> Floats:
        return self.source.own_noise(tile.pixels[:: self.stride])


def with_pooled_noise(source: TileSource, run: Runner) -> TileSource:
    """Give the source a map of its noise, unless that is stated or each pixel knows it well."""
    dof, info = source.noise_dof, source.info
    if dof >= AMPLE_DOF:
        return source
    lattice = Lattice.over(info.shape)
    logger.info("pooling the noise of one pixel in %d", lattice.stride**2)
    runs = lattice.runs(min(TILE_VOXELS // info.depth, _LONGEST_RUN * lattice.stride))
    tiles = [Tile(index, (each[0], each[-1] + 1)) for index, each in enumerate(runs)]
    measured = np.concatenate(run(_Sampler(source, lattice.stride), tiles))
    return source.with_noise(NoiseField.pool(lattice, measured, dof))
