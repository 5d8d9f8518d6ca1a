"""What a cube's run needs from its input, whether that is Faraday cubes or Stokes cubes."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.fields import ResultField
from rmtools_mlclean.core.geometry import Band, FaradayGrid
from rmtools_mlclean.core.noise.pooled import NoiseField
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import Posterior
from rmtools_mlclean.pipeline.tiling.results import TileResults
from rmtools_mlclean.pipeline.tiling.tiles import Tile

if TYPE_CHECKING:
    from astropy.io.fits import Header

NO_BAND = "none"  # the origin of a band that only stands in, for a cube with no data
ANY_VOXEL_BYTES = 48  # enough for every kind of input
_RESIDUAL_BYTES = 8
_PIXEL_BYTES = 600  # its summary and its rows
_TILE_BYTES = 115_000_000  # of a thread; the longer a tile, the quicker its planes are written
_TILES_PER_WORKER = 4  # so that they all finish at about the same time


@dataclass(frozen=True, kw_only=True)
class CubeInfo:
    """What is known about a cube before any of it is fitted.

    Attributes:
        header: The header of a dirty FDF cube as rmsynth3d writes it: sky on axes 1 and 2, an
            FDEP axis, any other axis of length 1, LAMSQ0. Every output header derives from it.
        grid: The Faraday axis.
        band: The usable channels.
        band_origin: `list` if their frequencies were given, else how they were estimated.
        options: How the engine fits.
        cards: Keyword -> (value, comment) for every output header. With the fields above and
            `inputs` they must cover whatever changes the result: --resume compares them.
        inputs: Files that are read. --resume checks that they are unchanged.
        origins: The inputs that a figure reads again, by the roles of `tables.origins`.
        protected: Other files that no output may replace.
        own_maps: The maps that only this source gives, through `TileResults.own`.
        n_channels: How many channels are read for each pixel, if any; it limits the tile size.
        voxel_bytes: The most memory that a tile needs for each value of a spectrum.
    """

    header: Header
    grid: FaradayGrid
    band: Band
    band_origin: str = "list"
    options: FitOptions
    cards: Mapping[str, tuple[str | int | float | bool, str]] = field(default_factory=dict)
    inputs: tuple[Path, ...] = ()
    origins: Mapping[str, Path | None] = field(default_factory=dict)
    protected: tuple[Path, ...] = ()
    own_maps: tuple[ResultField, ...] = ()
    n_channels: int = 0
    voxel_bytes: int = ANY_VOXEL_BYTES

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The image's height and width."""
        return int(self.header["NAXIS2"]), int(self.header["NAXIS1"])

    @property
    def depth(self) -> int:
        """The length of the longest spectrum held for a pixel."""
        return max(self.grid.size, self.n_channels)


def usual_tile_pixels(info: CubeInfo, products: Container[str], n_workers: int) -> int:
    """Return the size of the tiles that fit in memory, and give every worker as many."""
    voxel_bytes = info.voxel_bytes + _RESIDUAL_BYTES * ("resid" in products)
    share = math.prod(info.shape) / n_workers
    n_tiles = math.ceil(share * (info.depth * voxel_bytes + _PIXEL_BYTES) / _TILE_BYTES)
    return math.ceil(share / max(n_tiles, _TILES_PER_WORKER))


@runtime_checkable
class TriesScreens(Protocol):
    """A source with channels, to which a screen is or could be fitted."""

    @property
    def screen(self) -> bool: ...

    def screen_leads(self, pixels: Sequence[int], options: FitOptions) -> Floats:
        """Return how far a screen is ahead of the components that these options give."""
        ...


class TileSource(Protocol):
    """Reads and fits tiles. It is pickled for workers and shared between threads."""

    @property
    def info(self) -> CubeInfo: ...

    def with_options(self, options: FitOptions) -> TileSource:
        """Return the same input, to be fitted in another way."""
        ...

    @property
    def noise_dof(self) -> float:
        """How well a pixel knows its own noise; infinite if the noise is stated."""
        ...

    def own_noise(self, runs: Sequence[range]) -> Floats:
        """Return what each pixel of these runs, which may be spaced, measures alone; or NaN."""
        ...

    def with_noise(self, field: NoiseField) -> TileSource:
        """Return the same input, to be fitted on a map that was pooled from `own_noise`."""
        ...

    def posterior_at(self, pixel: int) -> Posterior | None:
        """Fit one pixel as its tile would, and keep the draws."""
        ...

    def fit_tile(self, tile: Tile, products: Iterable[str] = ()) -> TileResults:
        """Fit a tile, and keep the spectra of these cubes."""
        ...
