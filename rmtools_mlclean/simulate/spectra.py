"""Take mock spectra through the real RM-Tools."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.simulate.quiet import quietly


class Cleaned(NamedTuple):
    """The results of `run_rmsynth` and `run_rmclean`, under RM-Tools' names."""

    mDict: dict[str, Any]
    aDict: dict[str, Any]
    mDict_cl: dict[str, Any]
    aDict_cl: dict[str, Any]


class Synthesised(NamedTuple):
    """The products of `rmsynth3d` for a row of pixels, with Faraday depth first."""

    phi_radm2: Floats
    dirty: Complexes
    rmsf: Complexes
    lag_radm2: Floats
    fwhm_radm2: Floats
    lam0sq_m2: float


def spectrum_columns(freq_hz: Floats, pol: Complexes, error: float | Floats) -> Floats:
    """Return the five columns that `rmsynth1d` reads."""
    errors = np.broadcast_to(error, freq_hz.shape)
    return np.array([freq_hz, pol.real, pol.imag, errors, errors])


def synthesise_and_clean(
    columns: Floats, cutoff: float = -3.0, clean: dict[str, Any] | None = None, **synthesis: Any
) -> Cleaned:
    """Do what `rmsynth1d` and `rmclean1d` do, in their float32, passing on their keywords."""
    from RMtools_1D.do_RMclean_1D import run_rmclean
    from RMtools_1D.do_RMsynth_1D import run_rmsynth

    with quietly():
        keys, arrays = run_rmsynth(list(np.array(columns, dtype=np.float32)), **synthesis)
        return Cleaned(keys, arrays, *run_rmclean(keys, arrays, cutoff, **(clean or {})))


def synthesise_many(freq_hz: Floats, pol: Complexes, **synthesis: Any) -> Synthesised:
    """Do what `rmsynth3d` does to (spectra, channels) of Q + iU, passing on its keywords."""
    from RMtools_3D.do_RMsynth_3D import run_rmsynth

    cube = pol.T[:, None, :].astype(np.complex64)
    with quietly():
        dirty, phi, rmsf, lags, fwhm, _, lam0sq_m2, *_ = run_rmsynth(
            cube.real, cube.imag, freq_hz, verbose=False, **synthesis
        )
    dirty, rmsf = (part.reshape(-1, len(pol)) for part in (dirty, rmsf))
    return Synthesised(phi, dirty, rmsf, lags, np.ravel(fwhm), float(lam0sq_m2))


def clean_many(products: Synthesised, cutoff: float) -> Complexes:
    """Return the components that the loop of `rmclean3d` finds above a flux."""
    from RMutils.util_RM import do_rmclean_hogbom

    phi, dirty, rmsf, lags, fwhm, _ = products
    with quietly():
        cleaned = do_rmclean_hogbom(dirty, phi, rmsf, lags, fwhm, cutoff, window=np.nan)
    return np.asarray(cleaned.ccArr).reshape(dirty.shape)


def save_products(data_path: Path, columns: Floats, cleaned: Cleaned) -> None:
    """Write a spectrum, and the files that RM-Tools' -S leaves beside it, less the plots."""
    from RMtools_1D import do_RMclean_1D, do_RMsynth_1D

    prefix = str(data_path.with_suffix(""))
    np.savetxt(data_path, columns.T)
    with quietly():
        do_RMsynth_1D.saveOutput(_plain(cleaned.mDict), cleaned.aDict, prefix, False)
        do_RMclean_1D.saveOutput(_plain(cleaned.mDict_cl), cleaned.aDict_cl, prefix)


def _plain(keys: dict[str, Any]) -> dict[str, Any]:
    """RM-Tools' JSON writer cannot take the float32 values that its functions can return."""
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in keys.items()}
