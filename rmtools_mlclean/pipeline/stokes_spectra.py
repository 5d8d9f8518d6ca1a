"""Turning the voxels of Stokes cubes into the spectra that the engine fits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS, Band, lambda_squared_m2
from rmtools_mlclean.formats.stokes_cubes import StokesCubes
from rmtools_mlclean.formats.stokes_plane import PixelReader


@dataclass(frozen=True)
class Channels:
    """The channels that are not flagged, in the cube's own order."""

    index: Ints
    freq_hz: Floats
    weights: Floats  # inverse variances

    @cached_property
    def band(self) -> Band:
        """Their band, with RM-Tools' λ₀²: the weighted mean."""
        lam0sq_m2 = np.average(lambda_squared_m2(self.freq_hz), weights=self.weights)
        return Band.from_frequencies(self.freq_hz, float(lam0sq_m2))

    @property
    def reference_hz(self) -> float:
        return float(SPEED_OF_LIGHT_MS / self.band.lam0sq_m2**0.5)


class Voxels(NamedTuple):
    """Values as (channels, pixels)."""

    q: Floats
    u: Floats
    i_model: Floats | None = None

    def select(self, channels: slice | Ints, pixels: slice | Ints) -> Voxels:
        model = None if self.i_model is None else self.i_model[channels, pixels]
        return Voxels(self.q[channels, pixels], self.u[channels, pixels], model)

    def polarisation(self) -> Complexes:
        """Return Q + iU as (pixels, channels), NaN where it is not finite or is exactly zero."""
        pol = np.empty(self.q.shape[::-1], np.complex128)
        pol.real, pol.imag = self.q.T, self.u.T
        pol[(pol == 0) | ~np.isfinite(pol)] = np.nan
        return pol


@dataclass(frozen=True)
class VoxelReader:
    """Reads Q, U and any Stokes I model together, in the chosen channels."""

    q: PixelReader
    u: PixelReader
    i_model: PixelReader | None
    channels: list[int]

    @classmethod
    def open(cls, cubes: StokesCubes, scratch: Path) -> VoxelReader:
        model = None if cubes.i_model is None else cubes.i_model.open_reader(scratch)
        q, u = cubes.q.open_reader(scratch), cubes.u.open_reader(scratch)
        return cls(q, u, model, list(range(cubes.q.shape[0])))

    def read(self, pixels: range) -> Voxels:
        model = None if self.i_model is None else self.i_model(pixels, self.channels)
        return Voxels(self.q(pixels, self.channels), self.u(pixels, self.channels), model)


def stokes_i_shape(
    i_model: Floats, usable: Bools, freq_hz: Floats, reference_hz: float
) -> tuple[Floats, Bools]:
    """Return I over its value at the reference frequency, and the pixels where I is no good.

    Arrays are (pixels, channels). Dividing by this shape keeps the amplitudes in flux. The shape
    is 1 where a voxel is not `usable`, and throughout a pixel where I is no good.
    """
    positive = np.isfinite(i_model) & (i_model > 0)
    bad = np.asarray((usable & ~positive).any(axis=1))
    known = usable & ~bad[:, None]
    order = np.argsort(freq_hz, kind="stable")
    at = np.clip(np.searchsorted(freq_hz[order], reference_hz), 1, freq_hz.size - 1)
    below, above = order[at - 1 : at + 1]
    share = (reference_hz - freq_hz[below]) / (freq_hz[above] - freq_hz[below] or 1)
    values = np.where(positive, i_model, np.nan)
    reference = values[:, below] * (1 - share) + values[:, above] * share
    for pixel in np.flatnonzero(np.isnan(reference) & known.any(axis=1)):
        channels = order[positive[pixel, order]]
        reference[pixel] = np.interp(reference_hz, freq_hz[channels], values[pixel, channels])
    return np.where(known, values / reference[:, None], 1.0), bad
