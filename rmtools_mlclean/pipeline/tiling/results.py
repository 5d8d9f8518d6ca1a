"""What a tile's fits leave: a summary for each pixel, the components, and the planes of cubes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records, as_index, as_items
from rmtools_mlclean.core.results import COMPONENT, SUMMARY, UNFITTED, Fit
from rmtools_mlclean.formats.images.output_planes import PARTS, DensePlanes, SparsePlanes
from rmtools_mlclean.pipeline.tiling.tiles import Tile


class CubeProduct(NamedTuple):
    stem: str
    field: str  # of a Fit
    parts: tuple[str, ...]
    planes: type[DensePlanes | SparsePlanes]


CUBES = {
    "clean": CubeProduct("FDF_clean", "restored", PARTS, DensePlanes),
    "cc": CubeProduct("FDF_CC", "model", PARTS, SparsePlanes),
    "resid": CubeProduct("FDF_resid", "residual", PARTS[:2], DensePlanes),
}


def spectra_of(products: Iterable[str]) -> frozenset[str]:
    """Return the spectra of a Fit that these products need."""
    return frozenset(CUBES[product].field for product in products if product in CUBES)


class TileResults:
    """A source fills it, with fits in the order of their pixels. Columns count from its first.

    Attributes:
        fwhm_radm2: What each pixel was restored with.
        n_channels: How many channels each fitted pixel has, or NaN where that is unknown.
        cubes: The planes of each product that is kept. They last until this thread's next tile.
        own: The values of `CubeInfo.own_maps`, by their fields' names.
    """

    def __init__(
        self, tile: Tile, n_planes: int, products: Iterable[str], fwhm_radm2: float | Floats
    ):
        count, self.first_pixel = len(tile.pixels), tile.pixels.start
        self.summary = np.empty(count, SUMMARY)
        self.fwhm_radm2, self.n_channels = np.full(count, fwhm_radm2), np.full(count, np.nan)
        self.cubes = {name: CUBES[name].planes(name, n_planes, count) for name in products}
        self.own: dict[str, Floats] = {}
        self._rows, self._n_rows = as_items(np.empty(2 * count, COMPONENT)), 0

    def start_from(self, real: Records, imag: Records) -> None:
        """Take the dirty FDF, for the pixels that get no fit. Fits overwrite these buffers."""
        dense = [planes for planes in self.cubes.values() if isinstance(planes, DensePlanes)]
        for planes in dense:
            planes.start_from(real, imag, may_keep=planes is dense[0])

    def add(self, columns: Ints, fit: Fit, n_channels: Floats | None = None) -> None:
        """Keep a fit. Its components are renumbered, and its arrays may then be used again."""
        for name, planes in self.cubes.items():
            planes.put(getattr(fit, CUBES[name].field), columns)
        index = as_index(columns)
        as_items(self.summary)[index] = as_items(fit.summary)
        self.n_channels[index] = fit.summary["n_channels"] if n_channels is None else n_channels
        fit.components["spectrum"] = self.first_pixel + columns[fit.components["spectrum"]]
        start, self._n_rows = self._n_rows, self._n_rows + fit.components.size
        if self._n_rows > self._rows.size:
            room = np.empty(self._n_rows, self._rows.dtype)
            self._rows = np.concatenate([self._rows[:start], room])
        self._rows[start : self._n_rows] = as_items(fit.components)

    def pass_over(self, columns: Ints, flags: Ints, noise: Floats) -> None:
        """Give these pixels no component. They keep the spectra of `start_from`."""
        as_items(self.summary)[columns] = UNFITTED
        self.summary["flags"][columns], self.summary["noise"][columns] = flags, noise

    def components(self) -> Records:
        """Return the rows, whose `spectrum` is their pixel."""
        return self._rows[: self._n_rows].view(COMPONENT)
