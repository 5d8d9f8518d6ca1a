"""Stokes cubes as a source of tiles: each block is synthesised and fitted where it is read."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints, Records
from rmtools_mlclean.core.channel_widths import channel_widths_hz
from rmtools_mlclean.core.fields import CHI_SQ_FIELD, SCREEN_FIELDS, STOKES_I_FIELDS, ResultField
from rmtools_mlclean.core.fitting.rules import check_axes, fit_observation
from rmtools_mlclean.core.fitting.stokes_i import flux_at, shape_as_fitted, stokes_i_shape
from rmtools_mlclean.core.geometry import FaradayGrid
from rmtools_mlclean.core.noise import pooled
from rmtools_mlclean.core.noise.by_voxel import voxel_weights
from rmtools_mlclean.core.observation import Axes, ChannelData, Noise, Observation
from rmtools_mlclean.core.options import FitOptions, choose_cutoff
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
    left_to_correct,
    without_ionosphere,
)
from rmtools_mlclean.formats.images.headers import map_header, matrix_keywords
from rmtools_mlclean.formats.stokes.beams import beam_mismatch, common_beam_deg
from rmtools_mlclean.formats.stokes.channel_lists import (
    NamedList,
    channel_frequencies_hz,
    channel_weights,
)
from rmtools_mlclean.formats.stokes.ionosphere import ionosphere_cards
from rmtools_mlclean.formats.stokes.matching import StokesCubes
from rmtools_mlclean.pipeline.stokes_cubes.measured_i import (
    refer_pixels,
    stokes_i_maps,
    under_measured_i,
)
from rmtools_mlclean.pipeline.stokes_cubes.misfit import reduced_chi_sq
from rmtools_mlclean.pipeline.stokes_cubes.survey import survey_channels
from rmtools_mlclean.pipeline.stokes_cubes.voxels import CubeChannels, VoxelReader, Voxels
from rmtools_mlclean.pipeline.tiling.pixel_maps import PixelMaps
from rmtools_mlclean.pipeline.tiling.results import TileResults, spectra_of
from rmtools_mlclean.pipeline.tiling.source import CubeInfo
from rmtools_mlclean.pipeline.tiling.tiles import Tile, span

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StokesSettings:
    """How to synthesise and fit Stokes cubes. The first three are rmsynth3d's -l, -d and -s."""

    phi_max_radm2: float | None = None
    step_radm2: float | None = None
    samples_per_fwhm: float = 5.0
    cutoff: float | None = None
    mask: Path | Records | None = None
    noise: float | Path | Floats | None = None
    options: FitOptions = field(default_factory=FitOptions)
    channel_width_hz: Any = None  # in place of the options', since it may be an array
    screen: bool = False
    ionosphere: Ionosphere | None = None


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
        if voxels.i_model is not None and not self.i_is_measured:
            flux = flux_at(voxels.i_model.T, self.channels.freq_hz, self.axes.band.reference_hz)
            observation = replace(observation, stokes_i_flux=flux)
        observation = without_ionosphere(observation, self.ionosphere)
        if voxels.i_model is None or not self.i_is_measured:
            return observation, None
        return under_measured_i(observation, voxels.i_model.T)

    def _channel_data(self, voxels: Voxels) -> ChannelData:
        channels, weights, stokes_i = self.channels, self.channels.weights[None], None
        if voxels.noise is not None and channels.cube_kind:
            weights = voxel_weights(voxels.noise.T, channels.cube_kind)
        if voxels.i_model is not None and not self.i_is_measured:
            reference_hz = channels.band.reference_hz
            stokes_i = stokes_i_shape(voxels.i_model.T, channels.freq_hz, reference_hz)
        return ChannelData(voxels.as_stored(), weights, stokes_i)


def open_source(
    cubes: StokesCubes,
    frequencies: NamedList,
    channel_noise: NamedList,
    settings: StokesSettings,
    scratch: Path,
    inputs: tuple[Path, ...] = (),
) -> StokesSource:
    """Check the inputs, cheapest first, and then look at a sample of the pixels."""
    cutoff = choose_cutoff(settings.cutoff, settings.options)
    ionosphere = left_to_correct(settings.ionosphere, cubes.q.earlier_ionosphere, cubes.q.name)
    freq_hz = channel_frequencies_hz(cubes.q, frequencies)
    weights = channel_weights(cubes.q, channel_noise)
    grid = FaradayGrid.for_band(
        freq_hz, settings.phi_max_radm2, settings.step_radm2, settings.samples_per_fwhm
    )
    header = _faraday_header(cubes.q.header, grid)
    maps = PixelMaps.open(header, settings.mask, settings.noise, scratch)
    reader = VoxelReader.open(cubes, scratch)
    channels = survey_channels(cubes, reader, freq_hz, weights, grid)
    if ionosphere is not None:
        ionosphere.check_covers(channels.freq_hz)
        inputs += (ionosphere.path,) if ionosphere.path else ()
    band = channels.band
    logger.info(
        "%d depths to +-%.6g rad/m^2, at a resolution of %.4g",
        grid.size,
        grid.end_radm2,
        band.fwhm_radm2,
    )
    header["LAMSQ0"] = (band.lam0sq_m2, "Lambda^2_0, in m^2")
    _set_beam(header, common_beam_deg(cubes.q, cubes.u, channels.index))
    origin = "measured" if weights is None else "given"
    if channels.cube_kind:
        origin = f"cube of {channels.cube_kind}"
    is_absolute = weights is not None or channels.cube_kind == "noise"
    cards: dict[str, tuple[str | int | float | bool, str]] = {
        "ML_CUT": ("none" if cutoff is None else cutoff, "Cutoff: flux, or sigma if negative"),
        "ML_CHRMS": (origin, "Noise of each channel"),
        "ML_IMOD": (cubes.i_model is not None, "Divided by a Stokes I model"),
        "ML_IFIT": (cubes.i_is_measured, "Measured Stokes I, modelled in each pixel"),
        "ML_SCRN": (settings.screen, "A turbulent screen was fitted too"),
    }
    info = CubeInfo(
        header=header,
        grid=grid,
        band=band,
        options=settings.options,
        cards={**maps.cards, **cards, **ionosphere_cards(ionosphere)},
        inputs=(*inputs, *maps.inputs),
        own_maps=_own_maps(cubes.i_is_measured, settings.screen),
        n_channels=band.n_channels,
    )
    asked = settings.channel_width_hz
    asked = settings.options.channel_width_hz if asked is None else asked
    # The spacing of all the cube's channels tells their width better than that of the usable ones.
    width_hz = channel_widths_hz(freq_hz, asked)
    width_hz = np.zeros(band.n_channels) if width_hz is None else width_hz[channels.index]
    axes = Axes.of_channels(grid, channels.freq_hz, band.lam0sq_m2, width_hz)
    check_axes(axes, settings.options)
    return StokesSource(
        info=info,
        reader=replace(reader, channels=channels.index.tolist()),
        all_freq_hz=freq_hz,
        channels=channels,
        maps=maps,
        axes=axes,
        cutoff=settings.cutoff,
        screen=settings.screen,
        ionosphere=ionosphere,
        i_is_measured=cubes.i_is_measured,
        beam_share=0.0 if cubes.i_model is None else beam_mismatch(cubes.i_model, cubes.q),
        # Measured weights are only relative, because the noise may change across the field.
        noise_from_weights=is_absolute and not maps.has_noise,
    )


def _own_maps(i_is_measured: bool, screen: bool) -> tuple[ResultField, ...]:
    of_screen = (each for each in SCREEN_FIELDS if i_is_measured or "fraction" not in each.name)
    return CHI_SQ_FIELD, *STOKES_I_FIELDS * i_is_measured, *tuple(of_screen) * screen


def _set_beam(header: fits.Header, beam_deg: Floats | None) -> None:
    for place, key in enumerate(("BMAJ", "BMIN", "BPA")):
        if beam_deg is None:
            header.remove(key, ignore_missing=True, remove_all=True)
        else:
            header[key] = float(beam_deg[place])


def _faraday_header(stokes_header: fits.Header, grid: FaradayGrid) -> fits.Header:
    unit = stokes_header.get("BUNIT")
    header = map_header(stokes_header, f"{unit}/RMSF" if unit else "")
    header["NAXIS"] = 3
    header.set("NAXIS3", grid.size, after="NAXIS2")
    header.update(CTYPE3="FDEP", CUNIT3="rad/m^2", CRPIX3=grid.size // 2 + 1.0, CRVAL3=0.0)
    header["CDELT3"] = grid.step_radm2
    if any(key[:2] == "CD" for column in (1, 2) for key in matrix_keywords(header, 1, column)):
        header["CD3_3"] = grid.step_radm2
    return header
