"""Reading and fitting the tiles of RM-Tools' cubes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.band import alignment
from rmtools_mlclean.core.fitting import short_range
from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.noise import pooled
from rmtools_mlclean.core.noise.empty_sky import empty_dof
from rmtools_mlclean.core.observation import Axes, FdfData, Noise, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import ONLY_DRAWS, ROWS_ONLY, Fit, Posterior, Wanted
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube
from rmtools_mlclean.pipeline.fdf_cubes.chunks import Chunking
from rmtools_mlclean.pipeline.fdf_cubes.empty import EmptySky
from rmtools_mlclean.pipeline.fdf_cubes.pixels import Givens, Spectra, StoredPixels, needs_fluxes
from rmtools_mlclean.pipeline.fdf_cubes.rmsf import RmsfReader
from rmtools_mlclean.pipeline.tiling.pixel_maps import PixelMaps
from rmtools_mlclean.pipeline.tiling.results import TileResults, spectra_of
from rmtools_mlclean.pipeline.tiling.source import CubeInfo
from rmtools_mlclean.pipeline.tiling.tiles import Tile, span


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
    axes: Axes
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
        return replace(self, info=replace(self.info, options=options))

    def spectra_at(self, pixel: int) -> tuple[Complexes, Complexes]:
        """Return a pixel's dirty FDF, and its RMSF from zero lag, as they are fitted."""
        run = [range(pixel, pixel + 1)]
        dirty, lags = self.dirty.spectra(run, range(self.info.grid.size)), self.rmsf.spectra(run)
        spectra, _ = self._at_common_lam0sq(Spectra(dirty, lags, dirty))
        return spectra.dirty[0], spectra.rmsf_lags[0]

    @cached_property
    def noise_dof(self) -> float:
        return np.inf if self.maps.has_noise else pooled.fdf_dof(self.info.grid, self.info.band)

    def own_noise(self, runs: Sequence[range]) -> Floats:
        if self._is_short and len(runs) > 1:  # each run's pixels then share a noise
            return np.concatenate([self.own_noise([run]) for run in runs])
        spans = list(map(span, runs))
        is_node: Bools = np.concatenate([np.arange(len(span(r))) % r.step == 0 for r in runs])
        skip = np.concatenate([self.maps.skip(each) for each in spans])
        wanted, noise = is_node & (skip == 0), np.full(skip.size, np.nan)
        if not wanted.any():
            return noise[is_node]
        stored = self._read(spans)
        if self._is_short:
            nodes = self._observation(stored, np.flatnonzero(is_node))[0]
            row = Noise(neighbours=np.zeros(len(nodes), np.int64))
            nodes = replace(nodes, noise=row, skip=skip[is_node])
            return np.sqrt(short_range.own_variances(nodes, self.info.options))
        if self._empty_sky:
            noise[:] = self._empty_sky.own_noise(stored, wanted, noise)
        if (left := np.flatnonzero(wanted & np.isnan(noise))).size:
            nodes = self._observation(stored, left)[0]
            noise[left] = fit_observation(nodes, self.info.options, None, ROWS_ONLY).summary[
                "noise"
            ]
        return noise[is_node]

    def with_noise(self, field: pooled.NoiseField) -> FdfSource:
        return replace(self, noise_field=field)

    def fit_tile(self, tile: Tile, products: Iterable[str] = ()) -> TileResults:
        stored, givens = self._read([tile.pixels]), self._givens(tile)
        results = TileResults(tile, self.info.grid.size, products, givens.beam_fwhm_radm2)
        left, reused = np.ones(len(tile.pixels), bool), None
        if self._empty_sky:
            left = self._empty_sky.pass_over(stored, givens, results)
        for at in tile.batches(left, self.info.depth, merge=self._may_regroup):
            observation, lam0sq_error_m2 = self._observation(stored, at, givens.of(at))
            wanted = Wanted(spectra_of(results.cubes), reused)
            fit = fit_observation(observation, self.info.options, None, wanted)
            if reused is None or at.size > len(reused.summary):
                reused = fit
            if self.step_error or lam0sq_error_m2.any():
                _widen_errors(fit, self.step_error, self.info.band.lam0sq_m2, lam0sq_error_m2)
            results.add(at, fit, self._count_channels(fit, observation.fdf.rmsf_lags))
        return results

    def posterior_at(self, pixel: int) -> Posterior | None:
        tile = Tile(0, (pixel, pixel + 1))
        stored, givens = self._read([tile.pixels]), self._givens(tile)
        observation, _ = self._observation(stored, np.zeros(1, np.int64), givens)
        fit = fit_observation(observation, self.info.options, None, ONLY_DRAWS)
        posterior: Posterior | None = fit.posteriors[0]
        return posterior

    def _read(self, runs: Sequence[range]) -> StoredPixels:
        with_fluxes = needs_fluxes(self.info.grid, self.info.band, self.info.options)
        cubes = self.dirty, self.cc, self.rmsf, self.usual_rmsf
        return StoredPixels(runs, *cubes, with_fluxes=with_fluxes)

    def _givens(self, tile: Tile) -> Givens:
        pixels, stated = tile.pixels, self.maps.noise(tile.pixels)
        noise = stated if self.noise_field is None else self.noise_field.at(pixels)
        groups = tile.row_parts(self.info.shape[1])
        return Givens(self.maps.skip(pixels), stated, noise, groups, self._beam_fwhm_radm2(pixels))

    @property
    def _may_regroup(self) -> bool:
        """Whether pixels are fitted as they are stored, and not with the rest of their block."""
        return self.chunking is None and not self._is_short

    @cached_property
    def _empty_sky(self) -> EmptySky | None:
        is_float32 = self.dirty.real.is_plain_float32 and self.dirty.imag.is_plain_float32
        if not (is_float32 and self._may_regroup):
            return None
        return EmptySky(
            empty_dof(self.axes, self.info.options, self.rmsf.evened(self.usual_rmsf)),
            self.noise_dof,
        )

    def _observation(
        self, stored: StoredPixels, columns: Ints, known: Givens | None = None
    ) -> tuple[Observation, Floats]:
        """Return some of the pixels, and the doubt in each one's λ₀²."""
        (dirty, rmsf_lags, clean), error_m2 = self._at_common_lam0sq(stored.spectra(columns))
        data = FdfData(dirty, rmsf_lags)
        if known is None:
            return Observation(self.axes, data, clean=clean), error_m2
        pooled_noise = None if self.noise_field is None else known.noise
        noise = Noise(known.stated, False, pooled_noise, self.noise_dof, known.groups)
        beam = known.beam_fwhm_radm2
        return Observation(
            self.axes, data, noise, clean, beam_fwhm_radm2=beam, skip=known.skip
        ), error_m2

    def _at_common_lam0sq(self, spectra: Spectra) -> tuple[Spectra, Floats]:
        """Return the spectra at the results' λ₀², and the doubt in each one's own."""
        (dirty, lags, clean), grid = spectra, self.info.grid
        if self.chunking is None:
            return spectra, np.zeros(len(dirty))
        offsets_m2, unsure = self.chunking.locate(lags)
        dirty = alignment.rebased(dirty, grid.phi_radm2, offsets_m2)
        if clean.dtype != bool:
            clean = alignment.rebased(clean, grid.phi_radm2, offsets_m2)
        lags = alignment.rebased(lags, grid.step_radm2 * np.arange(lags.shape[1]), offsets_m2)
        error_m2 = np.full(len(dirty), unsure * np.ptp(self.chunking.offsets_m2))
        return Spectra(dirty, lags, clean), error_m2

    def _count_channels(self, fit: Fit, lags: Complexes) -> Floats:
        counts = np.full(len(fit.summary), np.nan)
        if self.listed_hz is not None:
            lam0sq_m2, step_radm2 = self.info.band.lam0sq_m2, self.info.grid.step_radm2
            listed = alignment.listed_rmsf(self.listed_hz, lam0sq_m2, step_radm2, lags.shape[1])
            counts[:] = alignment.count_channels(lags, listed, self.listed_hz.size)
            counts[fit.summary["flags"] & Flag.ZERO_CHANNELS > 0] = np.nan
        return counts

    @cached_property
    def _is_short(self) -> bool:
        return short_range.is_short(self.info.grid, self.info.band)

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
