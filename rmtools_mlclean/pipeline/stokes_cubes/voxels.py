"""Turning the voxels of Stokes cubes into the spectra that the engine fits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.geometry import Band
from rmtools_mlclean.core.noise.by_voxel import CubeKind
from rmtools_mlclean.core.observation import holds_data
from rmtools_mlclean.formats.stokes.matching import StokesCubes
from rmtools_mlclean.formats.stokes.plane import PixelReader


@dataclass(frozen=True)
class CubeChannels:
    """The channels that are not flagged, in the cube's own order.

    With a cube of noise or of weights, `weights` are those of the typical pixel.
    """

    index: Ints
    freq_hz: Floats
    weights: Floats  # inverse variances
    cube_kind: CubeKind | None = None

    @cached_property
    def band(self) -> Band:
        return Band.from_weights(self.freq_hz, self.weights)


class Voxels(NamedTuple):
    """Values as (channels, pixels)."""

    q: Floats
    u: Floats
    i_model: Floats | None = None
    noise: Floats | None = None  # or weights

    def select(self, channels: slice | Ints, pixels: slice | Ints) -> Voxels:
        optional = (None if part is None else part[channels, pixels] for part in self[2:])
        return Voxels(self.q[channels, pixels], self.u[channels, pixels], *optional)

    def as_stored(self) -> Complexes:
        """Return Q + iU as (pixels, channels)."""
        pol = np.empty(self.q.shape[::-1], np.complex128)
        # Copies fit in the cache, where the far-apart rows of a tile do not.
        pol.real, pol.imag = self.q.copy().T, self.u.copy().T
        return pol

    def polarisation(self) -> Complexes:
        """The same, but NaN where it or its noise is zero or not finite."""
        pol = self.as_stored()
        pol[~holds_data(pol)] = np.nan
        if self.noise is not None:
            pol[~((self.noise > 0) & (self.noise < np.inf)).T] = np.nan
        return pol


@dataclass(frozen=True)
class VoxelReader:
    """Reads Q, U and any Stokes I model and noise together, in the chosen channels."""

    q: PixelReader
    u: PixelReader
    i_model: PixelReader | None
    channels: list[int]
    noise: PixelReader | None = None

    @classmethod
    def open(cls, cubes: StokesCubes, scratch: Path) -> VoxelReader:
        model = None if cubes.i_model is None else cubes.i_model.open_reader(scratch)
        q, u = cubes.q.open_reader(scratch), cubes.u.open_reader(scratch)
        noise = None if cubes.noise is None else cubes.noise.open_reader(scratch)
        return cls(q, u, model, list(range(cubes.q.shape[0])), noise)

    def read(self, pixels: range) -> Voxels:
        optional = (
            read(pixels, self.channels) if read else None for read in (self.i_model, self.noise)
        )
        return Voxels(self.q(pixels, self.channels), self.u(pixels, self.channels), *optional)
