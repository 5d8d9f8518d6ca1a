"""What a tile's fits leave: a summary for each pixel, the components, and the planes of cubes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records, as_bytes, as_items
from rmtools_mlclean.core.results import COMPONENT, SUMMARY, Fit
from rmtools_mlclean.formats.images.transpose import ComplexPlanes
from rmtools_mlclean.pipeline.tiling.tiles import Tile


class CubeProduct(NamedTuple):
    stem: str
    field: str  # of a Fit
    parts: tuple[str, ...]


CUBES = {
    "clean": CubeProduct("FDF_clean", "restored", ("real", "im", "tot")),
    "cc": CubeProduct("FDF_CC", "model", ("real", "im", "tot")),
    "resid": CubeProduct("FDF_resid", "residual", ("real", "im")),
}


class TileResults:
    """A source fills it, with fits in the order of their pixels. Columns count from its first.

    Attributes:
        fwhm_radm2: What each pixel was restored with.
        n_channels: How many channels each fitted pixel has, or NaN where that is unknown.
        cubes: The planes of each product that is kept. They last until this thread's next tile.
    """

    def __init__(
        self, tile: Tile, n_planes: int, products: Iterable[str], fwhm_radm2: float | Floats
    ):
        count, self._first_pixel = len(tile.pixels), tile.pixels.start
        self.summary = np.empty(count, SUMMARY)
        self.fwhm_radm2, self.n_channels = np.full(count, fwhm_radm2), np.full(count, np.nan)
        self.cubes = {
            name: ComplexPlanes(name, n_planes, count, is_sparse=name == "cc") for name in products
        }
        self._components = [np.empty(0, np.uint8)]

    def start_from(self, real: Records, imag: Records) -> None:
        """Take the dirty FDF, for the pixels that get no fit. Fits overwrite these buffers."""
        for place, name in enumerate(name for name in self.cubes if name != "cc"):
            self.cubes[name].start_from(real, imag, may_keep=place == 0)

    def add(self, columns: Ints, fit: Fit, n_channels: Floats | None = None) -> None:
        """Keep a fit. Its components are taken over, and its other arrays may be used again."""
        for name, planes in self.cubes.items():
            planes.put(getattr(fit, CUBES[name].field), columns)
        as_items(self.summary)[columns] = as_items(fit.summary)
        self.n_channels[columns] = fit.summary["n_channels"] if n_channels is None else n_channels
        fit.components["spectrum"] = self._first_pixel + columns[fit.components["spectrum"]]
        self._components.append(as_bytes(fit.components))

    def pass_over(self, columns: Ints, flags: Ints, noise: Floats) -> None:
        """Give these pixels no component. They keep the spectra of `start_from`."""
        as_items(self.summary)[columns] = as_items(_UNFITTED)
        self.summary["flags"][columns], self.summary["noise"][columns] = flags, noise

    def components(self) -> Records:
        """Return the rows, whose `spectrum` is their pixel."""
        return np.concatenate(self._components).view(COMPONENT)


def _unfitted() -> Records:
    summary = np.zeros(1, SUMMARY)
    summary[[name for name in SUMMARY.names or () if SUMMARY[name].kind == "f"]] = np.nan
    summary["rival_count"] = -1
    return summary


_UNFITTED = _unfitted()
