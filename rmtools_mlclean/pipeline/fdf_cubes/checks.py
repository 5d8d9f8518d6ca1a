"""Checks that a dirty cube, an RMSF and CLEAN components are such, and belong together."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Complexes
from rmtools_mlclean.core.geometry import check_rmsf_peak
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.headers import is_chunk
from rmtools_mlclean.formats.rmtools.names_3d import CubeName
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube
from rmtools_mlclean.formats.rmtools.step_3d import with_step
from rmtools_mlclean.formats.text import refusal

logger = logging.getLogger(__name__)

_ONE_RUN = "give files from one run of rmsynth3d and rmclean3d"
_SCAN_PIXELS = 2**18
_SAMPLE_RUNS = 6
_SAMPLE_PIXELS = 48
_SAMPLE_VOXELS = 2**18


@dataclass(frozen=True)
class Sample:
    """A few pixels that hold data. Spectra are (pixels, planes); the RMSF starts at zero lag."""

    dirty: Complexes
    rmsf_lags: Complexes
    runs: list[range]
    fwhm_radm2: float | None

    @property
    def is_blank(self) -> bool:
        return len(self.rmsf_lags) == 0


def check_dirty(dirty: FaradayCube, rmsf: FaradayCube) -> None:
    """Refuse a first argument that is not a dirty FDF."""
    if dirty.grid.size >= 2 * rmsf.grid.size - 1:
        raise InputError(
            f"{dirty.path} looks like the RMSF and {rmsf.path} like the FDF, so the arguments are "
            "swapped; give the dirty FDF first"
        )
    kind = CubeName.parse(dirty.path).kind
    if dirty.is_cleaned or kind in ("restored", "cc", "residual"):
        raise refusal(
            dirty.path,
            "it is a restored cube or another result of CLEAN, not the dirty FDF; give "
            "FDF_tot_dirty.fits from rmsynth3d",
        )


def rmsf_planes(dirty: FaradayCube, rmsf: FaradayCube) -> range:
    """Return the RMSF's planes from zero lag upwards, after checking it against the FDF."""
    _check_same_run(rmsf, dirty)
    grid, step = rmsf.grid, dirty.grid.step_radm2
    # RM-Tools 1.4 takes each step from the first two depths, in single precision.
    if abs(grid.step_radm2 / step - 1) < 2e-7 * grid.size:
        grid = with_step(grid, step)
    try:
        zero = dirty.grid.zero_lag_index(grid)
    except InputError as error:
        raise refusal(rmsf.path, f"its grid does not match {dirty.path}: {error}") from error
    return range(zero, min(zero + dirty.grid.size + 1, grid.size))


def take_sample(dirty: FaradayCube, rmsf: FaradayCube, lags: range) -> Sample:
    """Read pixels from several parts of the image. Refuses a blank cube and a false RMSF."""
    runs = _runs_with_data(dirty)
    spectra = dirty.spectra(runs, range(dirty.grid.size))
    rmsfs = rmsf.spectra(runs, lags)
    with_data = np.isfinite(spectra).all(axis=1) & spectra.any(axis=1)
    if not with_data.any() and is_chunk(dirty.real.header):
        # The edges of a mosaic give such chunks, and rmtools_assemblechunks needs them all.
        logger.warning("the chunk %s holds no data, so its results are blank", dirty.path)
        return Sample(spectra, rmsfs[:0], runs, None)
    if not with_data.any():
        raise refusal(
            dirty.path,
            "it holds no data: its pixels are all zero, or have planes that are NaN; check the Q "
            "and U cubes and the weights that rmsynth3d was given",
        )
    usable = with_data & np.array([_is_rmsf(row) for row in rmsfs])
    if not usable.any():
        raise refusal(
            rmsf.path,
            "it is no RMSF, for it does not peak at 1 at zero; give RMSF_tot.fits from rmsynth3d",
        )
    fwhm_radm2 = None
    if rmsf.fwhm:
        widths = np.concatenate([rmsf.fwhm.read(run)[0] for run in runs])[usable]
        widths = widths[np.isfinite(widths) & (widths > 0)]
        fwhm_radm2 = float(np.median(widths)) if widths.size else None
    return Sample(spectra, rmsfs[usable], runs, fwhm_radm2)


def check_components(cc: FaradayCube, dirty: FaradayCube, sample: Sample) -> None:
    """Refuse CLEAN components that cannot have come from this dirty cube."""
    _check_same_run(cc, dirty)
    same_step = math.isclose(cc.grid.step_radm2, dirty.grid.step_radm2, rel_tol=1e-6)
    shift = abs(cc.grid.start_radm2 - dirty.grid.start_radm2) / dirty.grid.step_radm2
    if cc.grid.size != dirty.grid.size or not same_step or shift > 0.01:
        raise refusal(cc.path, f"its Faraday grid is not that of {dirty.path}; {_ONE_RUN}")
    cells = np.abs(cc.spectra(sample.runs, range(cc.grid.size))) > 0
    cleaned = cells.any(axis=1) & np.isfinite(sample.dirty).all(axis=1)
    # A CLEAN that ran away may fill a short spectrum, but not every cell of a long one.
    is_full = cc.grid.size > 100 and cleaned.sum() > 8 and cells[cleaned].all()
    if is_full or CubeName.parse(cc.path).kind in ("dirty", "restored", "residual"):
        raise refusal(cc.path, "it holds spectra, not CLEAN components; give FDF_CC_tot.fits")
    # CLEAN's first component always lies on the highest dirty peak.
    peaks = np.abs(sample.dirty[cleaned]).argmax(axis=1)
    on_peak = cells[cleaned][np.arange(peaks.size), peaks]
    if peaks.size > 4 and on_peak.mean() < 0.7:
        raise refusal(
            cc.path,
            f"its components are not on the peaks of {dirty.path}, so they come from other data; "
            "run rmclean3d again, or name the right ones with --cc",
        )


def _check_same_run(cube: FaradayCube, dirty: FaradayCube) -> None:
    if cube.real.shape != dirty.real.shape:
        sizes = ["{1} x {0}".format(*each.real.shape) for each in (cube, dirty)]
        cause = f"it is {sizes[0]} pixels and {dirty.path} is {sizes[1]}"
        raise refusal(cube.path, f"{cause}; {_ONE_RUN}")
    if not math.isclose(cube.lam0sq_m2, dirty.lam0sq_m2, rel_tol=1e-6):
        raise refusal(cube.path, f"its LAMSQ0 is not that of {dirty.path}; {_ONE_RUN}")


def _runs_with_data(dirty: FaradayCube) -> list[range]:
    """Search the middle plane of each part of the image for a run of pixels with data."""
    n_pixels = math.prod(dirty.real.shape)
    n_runs = min(_SAMPLE_RUNS, n_pixels, max(1, _SAMPLE_VOXELS // dirty.grid.size))
    length = min(_SAMPLE_PIXELS, max(1, _SAMPLE_VOXELS // (n_runs * dirty.grid.size)))
    runs = []
    for part in range(n_runs):
        end = (part + 1) * n_pixels // n_runs
        for start in range(part * n_pixels // n_runs, end, _SCAN_PIXELS):
            scan = range(start, min(start + _SCAN_PIXELS, end))
            values = dirty.spectra([scan], range(dirty.grid.size // 2, dirty.grid.size)[:1])
            found = np.flatnonzero(np.isfinite(values) & (values != 0))
            if found.size:
                runs.append(
                    scan[found[found.size // 2 if found.size > 2 * length else 0] :][:length]
                )
                break
    return runs or [range(1)]


def _is_rmsf(lags: Complexes) -> bool:
    try:
        check_rmsf_peak(lags)
    except InputError:
        return False
    return True
