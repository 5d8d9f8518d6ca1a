"""The size of tiles, when none is asked for."""

from types import SimpleNamespace

import pytest

from rmtools_mlclean.pipeline.tiling.source import usual_tile_pixels
from rmtools_mlclean.pipeline.tiling.tiles import plan_tiles


def usual_tiles(shape, depth, n_workers, products=()):
    info = SimpleNamespace(shape=shape, depth=depth, voxel_bytes=17)
    return plan_tiles(shape, depth, usual_tile_pixels(info, products, n_workers))


@pytest.mark.parametrize("n_workers", [1, 2, 48])
def test_a_small_cube_keeps_every_worker_busy(n_workers):
    assert len(usual_tiles((300, 200), 171, n_workers)) >= 4 * n_workers


@pytest.mark.parametrize("depth", [9, 171, 4001])
def test_a_large_cube_fills_a_thread_s_memory_and_no_more(depth):
    plain, with_residual = (
        max(len(tile.pixels) for tile in usual_tiles((1500, 1100), depth, 2, products))
        for products in ((), ("resid",))
    )
    assert 50e6 < plain * (17 * depth + 600) < 120e6
    assert 50e6 < with_residual * (25 * depth + 600) < 120e6
