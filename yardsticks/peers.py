"""rm-lite's CLEAN, for the benchmarks and the validation. It needs the `bench` extra."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats


class Cleaned(NamedTuple):
    """Both are (planes, spectra)."""

    restored: Complexes
    model: Complexes


def rm_lite_clean(
    phi_radm2: Floats,
    dirty: Complexes,
    rmsf: Complexes,
    *,
    fwhm_radm2: float,
    noise: float,
    lamsq_min_m2: float,
    multiscale: bool = False,
    mask_sigma: float = 7.0,
    threshold_sigma: float = 1.0,
) -> Cleaned:
    """CLEAN (planes, spectra) dirty FDFs with one RMSF of 2 × planes + 1 values.

    The defaults and the largest scale are those of rm-lite's `run_rmclean_from_synth`.
    """
    from rm_lite.utils import clean
    from rm_lite.utils.logging import quiet_logs

    count = dirty.shape[1]
    lag_radm2 = (phi_radm2[1] - phi_radm2[0]) * (np.arange(rmsf.size) - rmsf.size // 2)
    arrays = clean.RMSynthArrays(
        dirty_fdf_arr=dirty,
        phi_arr_radm2=phi_radm2,
        phi_double_arr_radm2=lag_radm2,
        rmsf_arr=np.repeat(rmsf[:, None], count, axis=1),
        fwhm_rmsf_arr=np.array([fwhm_radm2]),
    )
    options = clean.RMCleanOptions(
        mask=mask_sigma * noise, threshold=threshold_sigma * noise, fdf_noise=noise
    )
    with quiet_logs(logging.ERROR):
        result = clean.rmclean(
            arrays,
            options,
            multiscale_options=clean.MultiscaleOptions() if multiscale else None,
            phi_max_scale_radm2=np.pi / lamsq_min_m2,
        )
    return Cleaned(
        result.clean_fdf_arr.reshape(dirty.shape), result.model_fdf_arr.reshape(dirty.shape)
    )


def rm_lite_maps(folder: Path, phi_max_radm2: float) -> dict[str, Floats]:
    """Take I.fits, Q.fits and U.fits through rm-lite's route for cubes, on one thread."""
    import dask
    from rm_lite.tools_3d.rmclean import run_rmclean_from_synth
    from rm_lite.tools_3d.rmsynth import rmsynth_3d_from_fits
    from rm_lite.utils.logging import quiet_logs

    with quiet_logs(logging.ERROR), dask.config.set(scheduler="synchronous"):
        dirty = rmsynth_3d_from_fits(
            folder / "Q.fits",
            folder / "U.fits",
            stokes_i_file=folder / "I.fits",
            estimate_stokes_i_noise=True,
            phi_max_radm2=phi_max_radm2,
            n_samples=5,
        )
        cleaned = run_rmclean_from_synth(dirty)
        maps = {f"mom{order}": getattr(cleaned, f"mom{order}_map") for order in range(3)}
        return dask.compute(maps | {"spectralIndex": dirty.stokes_i_alpha_map})[0]
