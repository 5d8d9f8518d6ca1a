"""Reading and fitting the tiles of RM-Tools' cubes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints, Records
from rmtools_mlclean.core.band import alignment
from rmtools_mlclean.core.band.zero_channels import refit_zero_filled
from rmtools_mlclean.core.engine import FdfEngine
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.noise import pooled, short_range
from rmtools_mlclean.core.noise.overstated import flag_overstated
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import Fit
from rmtools_mlclean.formats.images.reader import FitsImage
from rmtools_mlclean.formats.images.transpose import plane_buffer, planes_to_spectra
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube
from rmtools_mlclean.pipeline.fdf_cubes.chunks import Chunking
from rmtools_mlclean.pipeline.fdf_cubes.rmsf import RmsfReader
from rmtools_mlclean.pipeline.tiling.pixel_maps import PixelMaps
from rmtools_mlclean.pipeline.tiling.source import BlockFit, CubeInfo
from rmtools_mlclean.pipeline.tiling.tiles import Tile

_PROBED_LAGS = 5
_Arrays = tuple[Complexes, Complexes, Complexes]  # the dirty FDF, the RMSF and CLEAN's components


@dataclass(frozen=True, kw_only=True)
class FdfSource:
    """A `TileSource`.

    Attributes:
        usual_rmsf: The RMSF that most pixels share, as stored and as (1, planes).
        chunking: The λ₀² of the cube's chunks, if they are not all the header's.
        step_error: The fractional error of the Faraday step.
        listed_hz: The channels of the synthesis, if each pixel's are to be counted.
    """

    info: CubeInfo
    engine: FdfEngine
    dirty: FaradayCube
    rmsf: RmsfReader
    usual_rmsf: Complexes
    cc: FaradayCube
    maps: PixelMaps
    chunking: Chunking | None = None
    step_error: float = 0.0
    listed_hz: Floats | None = None
    noise_field: pooled.NoiseField | None = None

    def with_options(self, options: FitOptions) -> FdfSource:
        info = replace(self.info, options=options)
        engine = FdfEngine(info.grid, info.band, options, self.engine.freq_hz)
        return replace(self, info=info, engine=engine)

    def spectra_at(self, pixel: int) -> tuple[Complexes, Complexes]:
        """Return a pixel's dirty FDF, and its RMSF from zero lag, as they are fitted."""
        run = [range(pixel, pixel + 1)]
        dirty, lags = self.dirty.spectra(run, range(self.info.grid.size)), self.rmsf.spectra(run)
        (dirty, lags, _), _ = self._at_common_lam0sq(dirty, lags, dirty)
        return dirty[0], lags[0]

    @property
    def noise_dof(self) -> float:
        return np.inf if self.maps.has_noise else pooled.fdf_dof(self.info.grid, self.info.band)

    def own_noise(self, pixels: range) -> Floats:
        run, spaced = range(pixels[0], pixels[-1] + 1), slice(0, None, pixels.step)
        skip = self.maps.skip(run)[spaced]
        if skip.all():
            return np.full(len(pixels), np.nan)
        arrays, _ = self._read(run)(spaced, len(pixels))
        if self._is_short:
            return np.sqrt(short_range.own_variances(self.engine, *arrays, skip))
        fit = self.engine.fit(*arrays, skip=skip)
        fit = refit_zero_filled(self.engine, fit, *arrays[1:], np.nan, self.info.band.fwhm_radm2)
        return np.array(fit.summary["noise"])

    def with_noise(self, field: pooled.NoiseField) -> FdfSource:
        return replace(self, noise_field=field)

    def fit_tile(self, tile: Tile) -> Iterator[BlockFit]:
        pixels, spectra_of = tile.pixels, self._read(tile.pixels)
        skip, stated = self.maps.skip(pixels), self.maps.noise(pixels)
        noise = stated if self.noise_field is None else self.noise_field.at(pixels)
        beam_fwhm_radm2 = self._beam_fwhm_radm2(pixels)
        largest, reused = max(map(len, tile.blocks)), None
        for block in tile.blocks:
            at = tile.within(block)
            arrays, lam0sq_error_m2 = spectra_of(at, largest)
            fit = self._fit_block(block, arrays, noise[at], beam_fwhm_radm2[at], skip[at], reused)
            if len(block) == largest:
                reused = fit
            fit = refit_zero_filled(self.engine, fit, *arrays[1:], stated[at], beam_fwhm_radm2[at])
            flag_overstated(fit, stated[at], self.info.grid, self.info.band)
            if self.step_error or lam0sq_error_m2.any():
                _widen_errors(fit, self.step_error, self.info.band.lam0sq_m2, lam0sq_error_m2)
            yield BlockFit(fit, beam_fwhm_radm2[at], self._count_channels(fit, arrays[1]))

    def _read(self, pixels: range) -> Callable[[slice, int], tuple[_Arrays, Floats]]:
        """Read a run of pixels, and return a function that gives some of them as spectra.

        It takes the most that it will be asked for, and reuses its arrays.
        """
        planes = range(self.info.grid.size)
        dirty = _read_parts("dirty", self.dirty, pixels, planes)
        clean = self._read_components(pixels, planes)
        own_rmsf = ~(self._has_usual_rmsf(pixels) | np.isnan(dirty[0][0]))
        rmsf = None
        if own_rmsf.any():
            rmsf = _read_parts("rmsf", self.rmsf.cube, pixels, self.rmsf.planes)
        usual_rmsf = self.rmsf.evened(self.usual_rmsf)

        @cache
        def buffers(count: int) -> list[Complexes]:
            lengths = len(planes), len(self.rmsf.planes), len(planes)
            return [np.empty((count, length), np.complex128) for length in lengths]

        def spectra_of(at: slice, most: int) -> tuple[_Arrays, Floats]:
            out, lags = buffers(most), usual_rmsf
            if rmsf and own_rmsf[at].any():
                lags = self.rmsf.evened(_as_spectra(rmsf, at, out[1]))
            return self._at_common_lam0sq(
                _as_spectra(dirty, at, out[0]), lags, _as_spectra(clean, at, out[2])
            )

        return spectra_of

    def _fit_block(
        self,
        block: range,
        arrays: _Arrays,
        noise: Floats,
        beam_fwhm_radm2: Floats,
        skip: Ints,
        out: Fit | None,
    ) -> Fit:
        """Where `noise` is NaN, a pixel measures its own, with its neighbours in the row."""
        if self._is_short and (np.isnan(noise) & (skip == 0) & arrays[0].any(axis=1)).any():
            in_row = short_range.pooled_noise(self.engine, *arrays, skip)
            noise = np.where(np.isnan(noise), in_row, noise)
        rows = np.arange(block.start, block.stop) // self.info.shape[1]
        fit = self.engine.fit(
            *arrays,
            noise=noise,
            beam_fwhm_radm2=beam_fwhm_radm2,
            pool_group=rows,
            skip=skip,
            out=out,
        )
        if self.noise_field is None or self._is_short:
            return fit

        def alone(chosen: Ints) -> Fit:
            own = (each if len(each) == 1 else each[chosen] for each in arrays)
            return self.engine.fit(*own, beam_fwhm_radm2=beam_fwhm_radm2[chosen])

        return pooled.refit_unlike(fit, noise, fit.summary["measured_noise"], self.noise_dof, alone)

    def _at_common_lam0sq(
        self, dirty: Complexes, lags: Complexes, clean: Complexes
    ) -> tuple[_Arrays, Floats]:
        """Return the spectra at the results' λ₀², and the doubt in each one's own."""
        if self.chunking is None:
            return (dirty, lags, clean), np.zeros(len(dirty))
        grid = self.info.grid
        offsets_m2, unsure = self.chunking.locate(lags)
        dirty, clean = (alignment.rebased(a, grid.phi_radm2, offsets_m2) for a in (dirty, clean))
        lags = alignment.rebased(lags, grid.step_radm2 * np.arange(lags.shape[1]), offsets_m2)
        return (dirty, lags, clean), np.full(len(dirty), unsure * np.ptp(self.chunking.offsets_m2))

    def _count_channels(self, fit: Fit, lags: Complexes) -> Floats:
        counts = np.full(len(fit.summary), np.nan)
        if self.listed_hz is not None:
            lam0sq_m2, step_radm2 = self.info.band.lam0sq_m2, self.info.grid.step_radm2
            listed = alignment.listed_rmsf(self.listed_hz, lam0sq_m2, step_radm2, lags.shape[1])
            counts[:] = alignment.count_channels(lags, listed, self.listed_hz.size)
            counts[fit.summary["flags"] & Flag.ZERO_CHANNELS > 0] = np.nan
        return counts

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
        probed = np.linspace(0, len(self.rmsf.planes) - 1, _PROBED_LAGS).astype(int)
        planes = [self.rmsf.planes[lag] for lag in probed]
        usual = self.usual_rmsf[0, probed, None]
        same_real = self.rmsf.cube.real.read(pixels, planes) == usual.real
        same_imag = self.rmsf.cube.imag.read(pixels, planes) == usual.imag
        return np.asarray((same_real & same_imag).all(axis=0))

    def _beam_fwhm_radm2(self, pixels: range) -> Floats:
        if self.rmsf.cube.fwhm is None:
            return np.full(len(pixels), self.info.band.fwhm_radm2)
        stored = self.rmsf.cube.fwhm.read(pixels)[0]
        return np.where(np.isfinite(stored) & (stored > 0), stored, self.info.band.fwhm_radm2)


def _widen_errors(fit: Fit, step_error: float, lam0sq_m2: float, lam0sq_error_m2: Floats) -> None:
    """Add what the doubt in the grid's step, and in each pixel's λ₀², does to depths and angles."""
    components = fit.components, lam0sq_error_m2[fit.components["spectrum"]]
    for rows, error_m2 in ((fit.summary, lam0sq_error_m2), components):
        phi_radm2 = rows["phi_radm2"]
        for name, added in (
            ("phi_error_radm2", phi_radm2 * step_error),
            ("angle_error_deg", np.degrees(phi_radm2 * error_m2)),
            (
                "angle0_error_deg",
                np.degrees(phi_radm2 * np.hypot(step_error * lam0sq_m2, error_m2)),
            ),
        ):
            rows[name] = np.hypot(rows[name], added)


def _as_spectra(parts: tuple[Records, Records], at: slice, out: Complexes) -> Complexes:
    if at.step is None:
        return planes_to_spectra(*parts, at, out)
    with np.errstate(invalid="ignore"):  # some programs blank with signalling NaNs
        out.real, out.imag = (part[:, at].T for part in parts)
    return out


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
