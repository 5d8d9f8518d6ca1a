"""mlclean3d as a function: open RM-Tools' cubes, check them, and run their tiles."""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.band.alignment import rebased
from rmtools_mlclean.core.band.estimate import (
    FREQUENCY_UNITS,
    BandEstimate,
    find_band,
)
from rmtools_mlclean.core.fitting.rules import check_axes
from rmtools_mlclean.core.geometry import MIN_CHANNELS, Band, lambda_squared_m2
from rmtools_mlclean.core.observation import Axes
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.errors import AliasedGridError, InputError
from rmtools_mlclean.formats.images.headers import faraday_axis, has_cosmo_u
from rmtools_mlclean.formats.rmtools.names_3d import CubeName
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube, find_components, open_cube
from rmtools_mlclean.formats.rmtools.step_3d import true_step, with_step
from rmtools_mlclean.formats.text import read_list, refusal
from rmtools_mlclean.pipeline.fdf_cubes import checks
from rmtools_mlclean.pipeline.fdf_cubes.chunks import find_chunking
from rmtools_mlclean.pipeline.fdf_cubes.pixels import needs_fluxes, voxel_bytes
from rmtools_mlclean.pipeline.fdf_cubes.rmsf import RmsfReader
from rmtools_mlclean.pipeline.fdf_cubes.source import FdfSource
from rmtools_mlclean.pipeline.tiling.pixel_maps import PixelMaps
from rmtools_mlclean.pipeline.tiling.run import CubeReport, run_cube
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings
from rmtools_mlclean.pipeline.tiling.source import NO_BAND, CubeInfo

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class FdfInputs:
    """The arguments of mlclean3d that name its inputs. `noise` is σ_F, or a map of it."""

    fdf: Path
    rmsf: Path
    cc: Path | None = None
    freq: Path | None = None
    mask: Path | None = None
    noise: float | Path | None = None


def run_fdf_cube(inputs: FdfInputs, options: FitOptions, settings: CubeSettings) -> CubeReport:
    """Refine the cubes of rmsynth3d and rmclean3d, and write the products."""
    if not inputs.fdf.exists():  # or a mistyped folder would be blamed on the output
        raise refusal(inputs.fdf, "the file does not exist", "rmsynth3d")
    counted = settings.rmtable is not None
    return run_cube(lambda scratch: open_fdf_source(inputs, options, scratch, counted), settings)


def open_fdf_source(
    inputs: FdfInputs, options: FitOptions, scratch: Path, count_channels: bool = False
) -> FdfSource:
    """Open and check every input. Compressed ones are unpacked into `scratch`."""
    dirty = open_cube(inputs.fdf, scratch, "rmsynth3d")
    rmsf = open_cube(inputs.rmsf, scratch, "rmsynth3d")
    checks.check_dirty(dirty, rmsf)
    lags = checks.rmsf_planes(dirty, rmsf)
    sample = checks.take_sample(dirty, rmsf, lags)
    cc = open_cube(inputs.cc or find_components(dirty), scratch, "rmclean3d")
    logger.info("taking the CLEAN components from %s", cc.path)
    checks.check_components(cc, dirty, sample)
    maps = PixelMaps.open(dirty.real.header, inputs.mask, inputs.noise, scratch)
    frequencies = None if inputs.freq is None else read_list(inputs.freq)

    step = true_step(dirty, sample.fwhm_radm2, scratch)
    reader = RmsfReader(
        rmsf, lags, dirty.grid.size // 2 + 1, dirty.grid.step_radm2 / step.radm2 - 1
    )
    dirty = replace(dirty, grid=with_step(dirty.grid, step.radm2))
    usual_rmsf, rmsfs = _commonest(sample.rmsf_lags), reader.evened(sample.rmsf_lags)
    if chunking := find_chunking(dirty, reader, frequencies):
        dirty = replace(dirty, lam0sq_m2=chunking.lam0sq_m2)
        rmsfs = rebased(rmsfs, step.radm2 * np.arange(len(lags)), chunking.locate(rmsfs)[0])
    _warn_of_doubts(dirty, step.error)
    try:
        sample = replace(sample, rmsf_lags=rmsfs)
        band, origin, freq_hz = _find_band(dirty, sample, frequencies, inputs.freq)
        axes = Axes(dirty.grid, band, freq_hz)
        check_axes(axes, options)
    except AliasedGridError as error:
        raise AliasedGridError(f"cannot use {dirty.path}: {error} (mlcleanqu does)") from error
    if rmsf.fwhm is None and not sample.is_blank:
        logger.warning(
            "%s has no FWHM map; restoring with %.4g rad/m^2", rmsf.path, band.fwhm_radm2
        )

    freq = [inputs.freq.absolute()] if inputs.freq else []
    families = [CubeName.parse(cube.path).family() for cube in (dirty, rmsf, cc)]
    info = CubeInfo(
        header=_mended_header(dirty),
        grid=dirty.grid,
        band=band,
        band_origin=origin,
        options=options,
        cards=maps.cards,
        inputs=(*dirty.files, *rmsf.files, *cc.files, *freq, *maps.inputs),
        origins={"fdf": dirty.path, "rmsf": rmsf.path, "cc": cc.path, "frequencies": inputs.freq},
        protected=tuple(path for family in families for path in family),
        voxel_bytes=voxel_bytes(dirty, cc, rmsf, needs_fluxes(dirty.grid, band, options)),
    )
    return FdfSource(
        info=info,
        axes=axes,
        dirty=dirty,
        rmsf=reader,
        usual_rmsf=usual_rmsf,
        chunking=chunking,
        step_error=step.error,
        listed_hz=_in_hz(frequencies, band) if count_channels else None,
        cc=cc,
        maps=maps,
    )


def _warn_of_doubts(dirty: FaradayCube, step_error: float) -> None:
    if step_error:
        logger.warning(
            "RM-Tools 1.4 rounded the Faraday step of %s, and its FDF_peakRM.fits is not there to "
            "give the true one; the errors now include %.2g of each depth",
            dirty.path,
            step_error,
        )
    if has_cosmo_u(dirty.real.header):
        logger.warning(
            "%s has POLCCONV = 'COSMO', which rmsynth3d ignores, so every depth and angle has the "
            "opposite sign to the IAU's; negate U before the synthesis, or use mlcleanqu",
            dirty.path,
        )


def _mended_header(dirty: FaradayCube) -> fits.Header:
    """Return the cube's header with the step and the λ₀² that the results have."""
    header = dirty.real.header.copy()
    step_key = f"CDELT{faraday_axis(header)}"
    for key, value in ((step_key, dirty.grid.step_radm2), ("LAMSQ0", dirty.lam0sq_m2)):
        if header[key] != value:
            header[key] = value
    return header


def _find_band(
    dirty: FaradayCube, sample: checks.Sample, frequencies: Floats | None, freq: Path | None
) -> BandEstimate:
    if sample.is_blank:  # nothing will be fitted, so any band that the grid samples well will do
        span_m2 = 1 / dirty.grid.step_radm2
        return BandEstimate(Band(span_m2, 2 * span_m2, dirty.lam0sq_m2, MIN_CHANNELS), NO_BAND)
    # A mean of RMSFs is the RMSF of the mean weights, so its band covers them all.
    rmsf = sample.rmsf_lags.mean(axis=0), dirty.grid.step_radm2, dirty.lam0sq_m2, sample.fwhm_radm2
    try:
        found = find_band(frequencies, *rmsf)
    except AliasedGridError:
        raise
    except InputError as error:
        raise refusal(freq or dirty.path, str(error)) from error
    band, source = found.band, freq or f"the RMSF ({found.origin})"
    logger.info("%d channels, FWHM %.4g rad/m^2, from %s", band.n_channels, band.fwhm_radm2, source)
    return found


def _in_hz(frequencies: Floats | None, band: Band) -> Floats | None:
    """Return a list, which has been checked against this band, in the unit that suits it."""
    if frequencies is None:
        return None
    lists = (frequencies * scale for scale in FREQUENCY_UNITS.values())
    return min(lists, key=lambda hz: abs(np.log(lambda_squared_m2(hz).max() / band.lamsq_max_m2)))


def _commonest(rows: Complexes) -> Complexes:
    if len(rows) == 0:
        return np.zeros((1, rows.shape[1]), rows.dtype)
    content, _ = Counter(row.tobytes() for row in rows).most_common(1)[0]
    return np.frombuffer(content, rows.dtype)[None, :].copy()
