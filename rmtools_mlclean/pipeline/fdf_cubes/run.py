"""mlclean3d as a function: open RM-Tools' cubes, check them, and run their tiles."""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.arrays import Complexes
from rmtools_mlclean.core.band.estimate import BandEstimate, band_from_frequencies, estimate_band
from rmtools_mlclean.core.engine import FdfEngine
from rmtools_mlclean.core.geometry import MIN_CHANNELS, Band
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.errors import AliasedGridError, InputError
from rmtools_mlclean.formats.rmtools.names_3d import CubeName
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube, find_components, open_cube
from rmtools_mlclean.formats.text import read_list, refusal
from rmtools_mlclean.pipeline.fdf_cubes import checks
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
    return run_cube(lambda scratch: open_fdf_source(inputs, options, scratch), settings)


def open_fdf_source(inputs: FdfInputs, options: FitOptions, scratch: Path) -> FdfSource:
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
    try:
        band, origin = _find_band(dirty, sample, inputs.freq)
        engine = FdfEngine(dirty.grid, band, options)
    except AliasedGridError as error:
        raise AliasedGridError(f"cannot use {dirty.path}: {error} (mlcleanqu does)") from error
    if rmsf.fwhm is None and not sample.is_blank:
        logger.warning(
            "%s has no FWHM map; restoring with %.4g rad/m^2", rmsf.path, band.fwhm_radm2
        )

    freq = [inputs.freq.absolute()] if inputs.freq else []
    families = [CubeName.parse(cube.path).family() for cube in (dirty, rmsf, cc)]
    info = CubeInfo(
        header=dirty.real.header,
        grid=dirty.grid,
        band=band,
        band_origin=origin,
        options=options,
        cards=maps.cards,
        inputs=(*dirty.files, *rmsf.files, *cc.files, *freq, *maps.inputs),
        protected=tuple(path for family in families for path in family),
    )
    return FdfSource(
        info=info,
        engine=engine,
        dirty=dirty,
        rmsf=rmsf,
        lags=lags,
        usual_rmsf=_commonest(sample.rmsf_lags),
        cc=cc,
        maps=maps,
    )


def _find_band(dirty: FaradayCube, sample: checks.Sample, freq: Path | None) -> BandEstimate:
    if sample.is_blank:  # nothing will be fitted, so any band that the grid samples well will do
        span_m2 = 1 / dirty.grid.step_radm2
        return BandEstimate(Band(span_m2, 2 * span_m2, dirty.lam0sq_m2, MIN_CHANNELS), NO_BAND)
    # A mean of RMSFs is the RMSF of the mean weights, so its band covers them all.
    rmsf = sample.rmsf_lags.mean(axis=0), dirty.grid.step_radm2, dirty.lam0sq_m2, sample.fwhm_radm2
    frequencies = None if freq is None else read_list(freq)
    try:
        if frequencies is None:
            band, origin = estimate_band(*rmsf)
        else:
            band, origin = band_from_frequencies(frequencies, *rmsf)
    except AliasedGridError:
        raise
    except InputError as error:
        raise refusal(freq or dirty.path, str(error)) from error
    source = freq or f"the RMSF ({origin})"
    logger.info("%d channels, FWHM %.4g rad/m^2, from %s", band.n_channels, band.fwhm_radm2, source)
    return BandEstimate(band, origin)


def _commonest(rows: Complexes) -> Complexes:
    if len(rows) == 0:
        return np.zeros((1, rows.shape[1]), rows.dtype)
    content, _ = Counter(row.tobytes() for row in rows).most_common(1)[0]
    return np.frombuffer(content, rows.dtype)[None, :].copy()
