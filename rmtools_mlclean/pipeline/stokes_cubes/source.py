"""Stokes cubes as a source of tiles: each block is synthesised and fitted where it is read."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.fields import CHI_SQ_FIELD
from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.fitting.stokes_i import flux_at, shape_as_fitted, stokes_i_shape
from rmtools_mlclean.core.noise import pooled
from rmtools_mlclean.core.noise.by_voxel import voxel_weights
from rmtools_mlclean.core.observation import Axes, ChannelData, Noise, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import (
    ONLY_DRAWS,
    ROWS_ONLY,
    Fit,
    Posterior,
    Wanted,
    scatter_over_errors,
)
from rmtools_mlclean.core.screen.measuring import LEAD, measure_screens
from rmtools_mlclean.core.stokes_i.model import StokesI
from rmtools_mlclean.core.telescope.ionosphere import (
    Ionosphere,
    without_ionosphere,
)
from rmtools_mlclean.pipeline.stokes_cubes.measured_i import (
    refer_pixels,
    stokes_i_maps,
    under_measured_i,
)
from rmtools_mlclean.pipeline.stokes_cubes.misfit import reduced_chi_sq
from rmtools_mlclean.pipeline.stokes_cubes.voxels import CubeChannels, VoxelReader, Voxels
from rmtools_mlclean.pipeline.tiling.pixel_maps import PixelMaps
from rmtools_mlclean.pipeline.tiling.results import TileResults, spectra_of
from rmtools_mlclean.pipeline.tiling.source import CubeInfo
from rmtools_mlclean.pipeline.tiling.tiles import Tile, span


@dataclass(frozen=True, kw_only=True)
class StokesSource:
    """See `TileSource`."""

    info: CubeInfo
    reader: VoxelReader
    all_freq_hz: Floats
    channels: CubeChannels
    maps: PixelMaps
    axes: Axes
    cutoff: float | None
    noise_from_weights: bool
    screen: bool = False
    ionosphere: Ionosphere | None = None
    i_is_measured: bool = False
    i_scale: float = 1.0  # from the unit of a model of Stokes I to that of Q
    beam_share: float = 0.0  # by which unlike beams may put a fraction off
    noise_field: pooled.NoiseField | None = None  # in units of the noise that the weights imply

    def with_options(self, options: FitOptions) -> StokesSource:
        return replace(self, info=replace(self.info, options=options))

    def screen_leads(self, pixels: Sequence[int], options: FitOptions) -> Floats:
        """See `TriesScreens`."""
        source = replace(self, info=replace(self.info, options=options), screen=True)
        found = (source._fit_block(*self._pixel(pixel)[1:], ROWS_ONLY) for pixel in pixels)
        return np.concatenate([own[LEAD] for _, own in found])

    def channels_at(self, pixel: int, flags: int) -> tuple[Complexes, Floats]:
        """Return a pixel's Q + iU and weights, divided by Stokes I if its fit was."""
        voxels, observation, _ = self._pixel(pixel)
        pol, weights, stokes_i, _ = observation.channels
        shape = shape_as_fitted(stokes_i, np.array([flags]))
        pol = np.where(np.isfinite(voxels.polarisation()), pol, np.nan)
        return (pol / shape)[0], (weights * shape**2)[0]

    def stokes_i_at(self, pixel: int) -> tuple[float, Floats] | None:
        """Return a pixel's Stokes I at λ₀², and the shape that multiplies that, if it has any."""
        voxels, observation, total = self._pixel(pixel)
        shape = observation.channels.stokes_i
        if shape is None or voxels.i_model is None or not (shape > 0).any():
            return None
        spectrum = voxels.i_model.T if total is None else total.spectrum
        return float(np.nanmedian(spectrum / shape)), shape[0]

    def stokes_i_flux_at(self, pixel: int) -> float:
        """Return a pixel's Stokes I at λ₀² in the unit of Q, or NaN."""
        return float(np.max(self._pixel(pixel)[1].stokes_i_flux))

    def posterior_at(self, pixel: int) -> Posterior | None:
        fit, _ = self._fit_block(*self._pixel(pixel)[1:], ONLY_DRAWS)
        posterior: Posterior | None = fit.posteriors[0]
        return posterior

    def _pixel(self, pixel: int) -> tuple[Voxels, Observation, StokesI | None]:
        run = range(pixel, pixel + 1)
        voxels = self.reader.read(run)
        return voxels, *self._observation(run, voxels, self.maps.skip(run), self.maps.noise(run))

    @property
    def noise_dof(self) -> float:
        is_stated = self.noise_from_weights or self.maps.has_noise
        return np.inf if is_stated else 2.0 * self.info.band.n_channels - 3

    def own_noise(self, runs: Sequence[range]) -> Floats:
        return np.concatenate([self._own_noise(pixels) for pixels in runs])

    def _own_noise(self, pixels: range) -> Floats:
        run, spaced = span(pixels), slice(0, None, pixels.step)
        skip, unknown = self.maps.skip(run)[spaced], np.full(len(pixels), np.nan)
        if skip.all():
            return unknown
        voxels = self.reader.read(run).select(slice(None), spaced)
        observation, _ = self._observation(pixels, voxels, skip, unknown)
        return scatter_over_errors(
            fit_observation(observation, self.info.options, self.cutoff, ROWS_ONLY)
        )

    def with_noise(self, field: pooled.NoiseField) -> StokesSource:
        return replace(self, noise_field=field)

    def fit_tile(self, tile: Tile, products: Iterable[str] = ()) -> TileResults:
        results = TileResults(tile, self.info.grid.size, products, self.info.band.fwhm_radm2)
        skip, noise = self.maps.skip(tile.pixels), self.maps.noise(tile.pixels)
        results.own = {each.name: np.full(skip.size, np.nan) for each in self.info.own_maps}
        voxels, reused = None, None
        for block in tile.blocks:
            within = tile.within(block)
            columns = np.arange(within.start, within.stop)
            if not results.cubes and skip[within].all():  # so it need not be read or synthesised
                results.pass_over(columns, skip[within], np.full(columns.size, np.nan))
                continue
            voxels = voxels or self.reader.read(tile.pixels)
            part = voxels.select(slice(None), within)
            wanted = Wanted(spectra_of(results.cubes), reused)
            observation, total = self._observation(block, part, skip[within], noise[within])
            fit, own = self._fit_block(observation, total, wanted)
            for name, values in results.own.items():
                values[within] = own[name]
            if reused is None or len(block) > len(reused.summary):
                reused = fit
            results.add(columns, fit)
        return results

    def _fit_block(
        self, observation: Observation, total: StokesI | None, wanted: Wanted
    ) -> tuple[Fit, dict[str, Floats]]:
        """Return the fit, and the values of `CubeInfo.own_maps`."""
        fit = fit_observation(observation, self.info.options, self.cutoff, wanted)
        own = {CHI_SQ_FIELD.name: reduced_chi_sq(fit, observation)}
        stokes_i, gain = None, None
        if total is not None:
            stokes_i, gain = refer_pixels(fit, observation, total, self.beam_share)
            own |= stokes_i_maps(fit, stokes_i)
        if self.screen:
            own |= measure_screens(fit, observation, self.info.options, stokes_i, gain)
        return fit, own

    def _observation(
        self, block: range, voxels: Voxels, skip: Ints, stated: Floats
    ) -> tuple[Observation, StokesI | None]:
        """Return the pixels as they are fitted, and the model of their measured Stokes I."""
        mapped = None if self.noise_field is None else self.noise_field.at(block)
        rows = np.array(block) // self.info.shape[1]
        noise = Noise(stated, self.noise_from_weights, mapped, self.noise_dof, rows)
        observation = Observation(self.axes, self._channel_data(voxels), noise, skip=skip)
        observation = without_ionosphere(observation, self.ionosphere)
        if voxels.i_model is None:
            return observation, None
        if self.i_is_measured:
            return under_measured_i(observation, voxels.i_model.T)
        return self._under_model(observation, voxels.i_model.T), None

    def _channel_data(self, voxels: Voxels) -> ChannelData:
        weights = self.channels.weights[None]
        if voxels.noise is not None and self.channels.cube_kind:
            weights = voxel_weights(voxels.noise.T, self.channels.cube_kind)
        return ChannelData(voxels.as_stored(), weights)

    def _under_model(self, observation: Observation, model: Floats) -> Observation:
        axis = self.channels.freq_hz, self.channels.band.reference_hz
        data = observation.channels._replace(stokes_i=stokes_i_shape(model, *axis))
        return replace(observation, data=data, stokes_i_flux=self.i_scale * flux_at(model, *axis))
