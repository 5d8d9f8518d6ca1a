"""Some pixels of RM-Tools' cubes, held as planes and handed out as spectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints, Records, as_index
from rmtools_mlclean.core.fitting import short_range
from rmtools_mlclean.core.geometry import Band, FaradayGrid
from rmtools_mlclean.core.observation import Components
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.formats.images.buffers import SPARE, plane_buffer
from rmtools_mlclean.formats.images.reader import FitsImage
from rmtools_mlclean.formats.images.transpose import filled_cells, planes_to_spectra
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube
from rmtools_mlclean.pipeline.fdf_cubes.rmsf import RmsfReader
from rmtools_mlclean.pipeline.tiling.source import ANY_VOXEL_BYTES

_PROBED_LAGS = 5
_PLAIN_VOXEL_BYTES = 17  # four buffers and a mark


class Spectra(NamedTuple):
    """Some pixels. One RMSF may serve them all."""

    dirty: Complexes
    rmsf_lags: Complexes
    clean: Components


class Givens(NamedTuple):
    """What is known of each pixel before its fit."""

    skip: Ints
    stated: Floats  # the user's σ_F, or NaN
    noise: Floats  # that or the pooled one; NaN where the pixel measures its own
    groups: Ints  # of the neighbours with which it may do so
    beam_fwhm_radm2: Floats

    def of(self, chosen: Ints) -> Givens:
        index = as_index(chosen)
        return Givens._make(each[index] for each in self)


def voxel_bytes(dirty: FaradayCube, cc: FaradayCube, rmsf: FaradayCube, with_fluxes: bool) -> int:
    """Return the most that `StoredPixels` and the products that reuse its buffers will hold."""
    images = dirty.real, dirty.imag, rmsf.real, rmsf.imag, cc.modulus
    is_plain = not with_fluxes and all(image and image.is_plain_float32 for image in images)
    return _PLAIN_VOXEL_BYTES if is_plain else ANY_VOXEL_BYTES


def needs_fluxes(grid: FaradayGrid, band: Band, options: FitOptions) -> bool:
    """Tell whether the fit needs CLEAN's components, and not only marks on their cells."""
    return options.method != "joint" or short_range.is_short(grid, band)


class StoredPixels:
    """Runs of pixels, side by side in this thread's buffers.

    Attributes:
        dirty: The real and imaginary planes.
        is_cleaned: Whether CLEAN gave each pixel a component.
        has_usual_rmsf: Whether each has the RMSF that most share.
    """

    def __init__(
        self,
        runs: Sequence[range],
        dirty: FaradayCube,
        cc: FaradayCube,
        rmsf: RmsfReader,
        usual_rmsf: Complexes,
        *,
        with_fluxes: bool,
    ):
        """Without `with_fluxes`, CLEAN's components are only marks on their cells."""
        planes = range(dirty.grid.size)
        self.dirty = _read_parts("dirty", dirty, runs, planes)
        if cc.modulus and not with_fluxes:
            parts: tuple[Records, ...] = (_read_planes(SPARE, cc.modulus, runs, planes),)
        else:
            parts = _read_parts("cc", cc, runs, planes)
        self._fluxes = parts if with_fluxes else None
        self._cells, self.is_cleaned = filled_cells(parts)
        self.has_usual_rmsf = _has_rmsf(rmsf, runs, usual_rmsf)
        self._has_own_rmsf = ~(self.has_usual_rmsf | np.isnan(self.dirty[0][0]))
        self._rmsf, self._usual_lags = rmsf, rmsf.evened(usual_rmsf)
        if self._has_own_rmsf.any():
            self._lags = _read_parts("rmsf", rmsf.cube, runs, rmsf.planes, SPARE)
        self._buffers: dict[str, Complexes] = {}

    def spectra(self, columns: Ints) -> Spectra:
        """Return some of the pixels, in arrays that the next call reuses."""
        lags, index = self._usual_lags, as_index(columns)
        if self._has_own_rmsf[index].any():
            lags = self._rmsf.evened(self._gather("rmsf", self._lags, columns))
        clean = self._gather("cc", self._fluxes, columns) if self._fluxes else self._cells[index]
        return Spectra(self._gather("dirty", self.dirty, columns), lags, clean)

    def _gather(self, name: str, parts: tuple[Records, ...], columns: Ints) -> Complexes:
        if len(self._buffers.get(name, ())) < columns.size:
            self._buffers[name] = np.empty((columns.size, len(parts[0])), np.complex128)
        return planes_to_spectra(parts[0], parts[1], columns, self._buffers[name])


def _has_rmsf(reader: RmsfReader, runs: Sequence[range], rmsf: Complexes) -> Bools:
    """Compare a few lags. Flagging any channel changes them all, so the rest can go unread."""
    probed = np.linspace(0, len(reader.planes) - 1, _PROBED_LAGS).astype(int)
    real, imag = _read_parts("probes", reader.cube, runs, [reader.planes[lag] for lag in probed])
    wanted = rmsf[0, probed, None]
    with np.errstate(invalid="ignore"):  # some programs blank with signalling NaNs
        return np.asarray(((real == wanted.real) & (imag == wanted.imag)).all(axis=0))


def _read_parts(
    name: str, cube: FaradayCube, runs: Sequence[range], planes: Sequence[int], first: str = ""
) -> tuple[Records, Records]:
    real = _read_planes(first or f"input {name} real", cube.real, runs, planes)
    return real, _read_planes(f"input {name} im", cube.imag, runs, planes)


def _read_planes(
    name: str, image: FitsImage, runs: Sequence[range], planes: Sequence[int]
) -> Records:
    if not image.is_plain_float32:
        return np.concatenate([image.read(run, planes) for run in runs], axis=1)
    values = plane_buffer(name, len(planes), sum(map(len, runs)))
    image.unit.read_runs(values, runs, planes)
    return values
