"""Reading and fitting the tiles of RM-Tools' cubes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Records
from rmtools_mlclean.core.engine import FdfEngine
from rmtools_mlclean.core.noise import short_range
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.formats.images.reader import FitsImage
from rmtools_mlclean.formats.images.transpose import plane_buffer, planes_to_spectra
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube
from rmtools_mlclean.pipeline.tiling.pixel_maps import PixelMaps
from rmtools_mlclean.pipeline.tiling.source import BlockFit, CubeInfo
from rmtools_mlclean.pipeline.tiling.tiles import Tile

_PROBED_LAGS = 5


@dataclass(frozen=True, kw_only=True)
class FdfSource:
    """A `TileSource`. `usual_rmsf`, (1, planes), is the RMSF that most pixels share."""

    info: CubeInfo
    engine: FdfEngine
    dirty: FaradayCube
    rmsf: FaradayCube
    lags: range
    usual_rmsf: Complexes
    cc: FaradayCube
    maps: PixelMaps

    def with_options(self, options: FitOptions) -> FdfSource:
        info = replace(self.info, options=options)
        return replace(self, info=info, engine=FdfEngine(info.grid, info.band, options))

    def fit_tile(self, tile: Tile) -> Iterator[BlockFit]:
        pixels, planes = tile.pixels, range(self.info.grid.size)
        dirty = _read_parts("dirty", self.dirty, pixels, planes)
        clean = self._read_components(pixels, planes)
        skip, noise = self.maps.skip(pixels), self.maps.noise(pixels)
        own_rmsf = ~(self._has_usual_rmsf(pixels) | np.isnan(dirty[0][0]))
        rmsf = _read_parts("rmsf", self.rmsf, pixels, self.lags) if own_rmsf.any() else None
        beam_fwhm_radm2 = self._beam_fwhm_radm2(pixels)
        rows = np.arange(pixels.start, pixels.stop) // self.info.shape[1]

        largest = max(map(len, tile.blocks))
        spectra = np.empty((2, largest, len(planes)), np.complex128)
        own_lags = np.empty((largest, len(self.lags)), np.complex128)
        reused = None
        for block in tile.blocks:
            at = tile.within(block)
            lags = self.usual_rmsf
            if rmsf and own_rmsf[at].any():
                lags = planes_to_spectra(*rmsf, at, own_lags)
            arrays = (
                planes_to_spectra(*dirty, at, spectra[0]),
                lags,
                planes_to_spectra(*clean, at, spectra[1]),
            )
            if self._is_short and (unknown := np.isnan(noise[at])).any():
                pooled = short_range.pooled_noise(self.engine, *arrays, skip[at])
                noise[at][unknown] = pooled[unknown]
            fit = self.engine.fit(
                *arrays,
                noise=noise[at],
                beam_fwhm_radm2=beam_fwhm_radm2[at],
                pool_group=rows[at],
                skip=skip[at],
                out=reused,
            )
            if len(block) == largest:
                reused = fit
            yield BlockFit(fit, beam_fwhm_radm2[at])

    @property
    def _is_short(self) -> bool:
        return short_range.is_short(self.info.grid, self.info.band)

    def _read_components(self, pixels: range, planes: range) -> tuple[Records, Records]:
        if self.info.options.method == "joint" and self.cc.modulus and not self._is_short:
            # This method asks only which cells are not zero.
            modulus = _read_planes("cc real", self.cc.modulus, pixels, planes)
            return modulus, modulus
        return _read_parts("cc", self.cc, pixels, planes)

    def _has_usual_rmsf(self, pixels: range) -> Bools:
        """Compare a few lags. Flagging any channel changes them all, so the rest can go unread."""
        probed = np.linspace(0, len(self.lags) - 1, _PROBED_LAGS).astype(int)
        planes = [self.lags[lag] for lag in probed]
        usual = self.usual_rmsf[0, probed, None]
        same_real = self.rmsf.real.read(pixels, planes) == usual.real
        same_imag = self.rmsf.imag.read(pixels, planes) == usual.imag
        return np.asarray((same_real & same_imag).all(axis=0))

    def _beam_fwhm_radm2(self, pixels: range) -> Floats:
        if self.rmsf.fwhm is None:
            return np.full(len(pixels), self.info.band.fwhm_radm2)
        stored = self.rmsf.fwhm.read(pixels)[0]
        return np.where(np.isfinite(stored) & (stored > 0), stored, self.info.band.fwhm_radm2)


def _read_parts(
    name: str, cube: FaradayCube, pixels: range, planes: range
) -> tuple[Records, Records]:
    real = _read_planes(f"{name} real", cube.real, pixels, planes)
    return real, _read_planes(f"{name} im", cube.imag, pixels, planes)


def _read_planes(name: str, image: FitsImage, pixels: range, planes: range) -> Records:
    if not image.is_plain_float32:
        return image.read(pixels, planes)
    values = plane_buffer(f"input {name}", len(planes), len(pixels))
    image.unit.read_into(values, pixels.start, planes)
    return values
