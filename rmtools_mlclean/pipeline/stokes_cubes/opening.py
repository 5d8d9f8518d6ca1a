"""From matched Stokes cubes and the settings of a run to a source of tiles."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.channel_widths import channel_widths_hz
from rmtools_mlclean.core.fields import CHI_SQ_FIELD, SCREEN_FIELDS, STOKES_I_FIELDS, ResultField
from rmtools_mlclean.core.fitting.rules import check_axes
from rmtools_mlclean.core.geometry import FaradayGrid
from rmtools_mlclean.core.observation import Axes
from rmtools_mlclean.core.options import FitOptions, choose_cutoff
from rmtools_mlclean.core.telescope.ionosphere import (
    Ionosphere,
    left_to_correct,
)
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.headers import map_header, matrix_keywords
from rmtools_mlclean.formats.stokes.beams import beam_mismatch, common_beam_deg
from rmtools_mlclean.formats.stokes.channel_lists import (
    NamedList,
    channel_frequencies_hz,
    channel_weights,
)
from rmtools_mlclean.formats.stokes.ionosphere import ionosphere_cards
from rmtools_mlclean.formats.stokes.matching import StokesCubes, model_scale, stokes_i_scale
from rmtools_mlclean.pipeline.stokes_cubes.source import StokesSource
from rmtools_mlclean.pipeline.stokes_cubes.survey import survey_channels
from rmtools_mlclean.pipeline.stokes_cubes.voxels import VoxelReader
from rmtools_mlclean.pipeline.tiling.pixel_maps import PixelMaps
from rmtools_mlclean.pipeline.tiling.source import CubeInfo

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
    i_scale = _i_scale(cubes, settings.options)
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
        i_scale=i_scale,
        beam_share=0.0 if cubes.i_model is None else beam_mismatch(cubes.i_model, cubes.q),
        # Measured weights are only relative, because the noise may change across the field.
        noise_from_weights=is_absolute and not maps.has_noise,
    )


def _i_scale(cubes: StokesCubes, options: FitOptions) -> float:
    """Leakage needs the flux of Stokes I. Without it, a model's shape is enough."""
    if cubes.i_model is None and options.leakage_level:
        raise InputError("a level of leakage needs Stokes I; give --stokes-i or -i")
    if cubes.i_model is None or cubes.i_is_measured:
        return 1.0
    return (stokes_i_scale if options.leakage_level else model_scale)(cubes.i_model, cubes.q)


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
