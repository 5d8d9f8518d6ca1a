"""A cube's fit with its results kept in memory, for the Python API."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Records
from rmtools_mlclean.formats.images.output_planes import PARTS
from rmtools_mlclean.formats.tables.columns import component_table
from rmtools_mlclean.formats.tables.cube_table import CubeTable
from rmtools_mlclean.pipeline.tiling.noise_map import with_pooled_noise
from rmtools_mlclean.pipeline.tiling.products import tile_maps
from rmtools_mlclean.pipeline.tiling.results import CUBES
from rmtools_mlclean.pipeline.tiling.schedulers import count_threads, run_on_threads
from rmtools_mlclean.pipeline.tiling.settings import DEFAULT_PRODUCTS
from rmtools_mlclean.pipeline.tiling.source import TileSource, usual_tile_pixels
from rmtools_mlclean.pipeline.tiling.tiles import Tile, plan_tiles

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True)
class CubeArrays:
    """The table, the (y, x) maps by name, the (planes, y, x) cubes, and each pixel's summary."""

    components: Table
    maps: dict[str, Records]
    spectra: dict[str, Complexes]
    summary: Records


def fit_in_memory(
    source: TileSource, *, products: frozenset[str] = DEFAULT_PRODUCTS, ncores: int | None = None
) -> CubeArrays:
    """Fit every tile on threads. `products` chooses the cubes; maps and table always come."""
    source = with_pooled_noise(source, partial(run_on_threads, ncores=ncores))
    info = source.info
    flat_shape = (info.grid.size, math.prod(info.shape))
    spectra = {name: np.empty(flat_shape, np.complex64) for name in CUBES if name in products}

    def fit_tile(tile: Tile) -> tuple[dict[str, Records], Records, Records]:
        results = source.fit_tile(tile, spectra)
        for name, planes in results.cubes.items():
            part = spectra[name][:, tile.pixels.start : tile.pixels.stop]
            made = planes.parts(PARTS[:2], whole=True)
            part.real = next(made).values
            part.imag = next(made).values
        return tile_maps(info, results), results.components(), results.summary

    layout = CubeTable(info.header, info.options)
    tile_pixels = usual_tile_pixels(info, products, count_threads(ncores))
    fitted = run_on_threads(fit_tile, plan_tiles(info.shape, info.depth, tile_pixels), ncores)
    maps, rows, summaries = zip(*fitted, strict=True)
    components = np.concatenate(rows)
    table = component_table(
        components,
        options=info.options,
        flux_unit=layout.flux_unit,
        leading=layout.positions(components),
    )
    for column in layout.position_columns:
        table[column.name].unit = column.unit or None
        table[column.name].description = column.description
    whole = {name: np.concatenate([m[name] for m in maps]).reshape(info.shape) for name in maps[0]}
    cubes = {name: cube.reshape(-1, *info.shape) for name, cube in spectra.items()}
    return CubeArrays(table, whole, dict(cubes), np.concatenate(summaries))
