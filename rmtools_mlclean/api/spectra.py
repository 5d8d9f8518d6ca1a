"""The functions for RM-Tools' spectra in memory. They print nothing and change no argument."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rmtools_mlclean.api.arguments import as_array, as_frequencies_hz
from rmtools_mlclean.api.refinement import Refinement, make_refinement
from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.band.estimate import (
    BandEstimate,
    find_band,
)
from rmtools_mlclean.core.channel_widths import widths_of
from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.geometry import (
    FaradayGrid,
    check_rmsf_peak,
)
from rmtools_mlclean.core.observation import (
    Axes,
    FdfData,
    Noise,
    Observation,
)
from rmtools_mlclean.core.options import FitOptions, checked_options
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.rmtools.products_1d import products_from_dicts
from rmtools_mlclean.formats.stokes.ionosphere import as_ionosphere
from rmtools_mlclean.formats.tables.columns import component_table
from rmtools_mlclean.pipeline.spectra.fit import refine_products
from rmtools_mlclean.pipeline.spectra.recovery import recover_channels


def run_mlclean(
    mDict: Mapping[str, Any],
    aDict: Mapping[str, Any],
    aDict_cl: Mapping[str, Any],
    *,
    mDict_cl: Mapping[str, Any] | None = None,
    data: Sequence[ArrayLike] | None = None,
    noise: float | None = None,
    options: FitOptions | None = None,
    modStokesI: ArrayLike | None = None,
    channel_width_hz: ArrayLike | str | None = None,
    ionosphere_radm2: Any = None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Refine the results of RM-Tools' `run_rmsynth` and `run_rmclean`.

    Args:
        mDict, aDict: What `run_rmsynth` returned.
        aDict_cl: The second result of `run_rmclean`.
        mDict_cl: Its first result, which is needed only to carry `cleanCutoff` over.
        data: The columns given to `run_rmsynth`, to fit the channels rather than the FDF.
        noise: σ_F, in place of what the channels' errors imply.
        options: How to fit.
        modStokesI: The model given to `run_rmsynth`. It is needed with `data` only after uniform
            weights, since others reveal it.
        channel_width_hz: The channels' width, for the depolarisation within them: a number, one
            for each channel, or `"auto"`. It overrides that of `options`.
        ionosphere_radm2: A rotation to take out of `data`: its RM, a pair of that and its error, or
            the name of FRion's or spinifex's file.

    Returns:
        Two dictionaries with every key of `run_rmclean`'s. The first also has the keys of
        `_ML_RMclean.json`, and the second has `components`, a table.

    Raises:
        InputError: If an argument is unusable, or `data` does not reproduce the dirty FDF.
    """
    options = checked_options(options)
    if not all(isinstance(each, Mapping) for each in (mDict, aDict, aDict_cl, mDict_cl or {})):
        raise InputError("expected the dictionaries that run_rmsynth and run_rmclean return")
    n_iterations = np.array(aDict_cl.get("iterCountArr", 0))
    clean_keys = {"nIter": int(n_iterations.sum()), **(mDict_cl or {})}
    products = products_from_dicts(mDict, aDict, clean_keys, aDict_cl)
    channels = None
    if data is not None:
        columns = _columns(data)
        model = None if modStokesI is None else as_array("modStokesI", modStokesI, np.float64)
        if model is not None and model.shape != columns.shape[1:]:
            raise InputError("`modStokesI` needs one value for each frequency")
        try:
            channels = recover_channels(columns, products, model)
        except InputError as error:
            raise InputError(f"cannot use `data`: {error}") from error
    listed_hz = as_array("freqArr_Hz", aDict["freqArr_Hz"], np.float64)
    width_hz = widths_of(products.freq_hz, listed_hz, channel_width_hz)
    ionosphere = as_ionosphere(ionosphere_radm2)
    run = refine_products(
        products, channels, options, noise, channel_width_hz=width_hz, ionosphere=ionosphere
    )
    return run.keys, {
        "phiArr_radm2": np.array(aDict["phiArr_radm2"]),
        "freqArr_Hz": np.array(aDict["freqArr_Hz"]),
        "cleanFDF": run.fit.restored[0],
        "ccArr": run.fit.model[0],
        "iterCountArr": n_iterations,
        "residFDF": run.fit.residual[0],
        "components": component_table(
            run.fit.components, options=options, flux_unit=products.keys.flux_unit
        ),
    }


def refine_fdf(
    phi_radm2: ArrayLike,
    dirty: ArrayLike,
    rmsf: ArrayLike,
    clean: ArrayLike,
    *,
    lam0sq_m2: float,
    freq_hz: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    beam_fwhm_radm2: ArrayLike | None = None,
    options: FitOptions | None = None,
    channel_width_hz: ArrayLike | str | None = None,
) -> Refinement:
    """Refine the CLEAN components of one dirty FDF or of many, with Faraday depth first.

    Args:
        phi_radm2: The FDF's evenly spaced, ascending depths.
        dirty: The dirty FDFs, (planes, ...). One that is blank or has a NaN is flagged.
        rmsf: One RMSF, or one for each FDF, centred on zero with the same step and twice the range.
        clean: CLEAN's components, in the shape of `dirty`.
        lam0sq_m2: The λ₀² of the synthesis.
        freq_hz: The usable channels. Without them, the band is estimated from the RMSF.
        noise: σ_F, for all spectra or for each. Without it, each residual gives its own.
        beam_fwhm_radm2: The restoring beam, for all or for each; by default 3.8/Δλ².
        options: How to fit.
        channel_width_hz: The channels' width, for the depolarisation within them: a number, one
            for each channel, or `"auto"`. It overrides that of `options`.

    Raises:
        InputError: If an argument is unusable.
        AliasedGridError: If the grid is too coarse.
    """
    options = checked_options(options)
    grid = FaradayGrid.from_depths(as_array("phi_radm2", phi_radm2, np.float64))
    spectra = as_array("dirty", dirty, np.complex128)
    components = as_array("clean", clean, np.complex128)
    if spectra.shape[:1] != (grid.size,) or components.shape != spectra.shape or not spectra.size:
        raise InputError(
            f"dirty and clean must have one shape, with the {grid.size} depths first, "
            f"not {spectra.shape} and {components.shape}"
        )
    lags = _rmsf_lags(as_array("rmsf", rmsf, np.complex128), spectra.shape)
    reference_m2 = float(as_array("lam0sq_m2", lam0sq_m2, np.float64).sum())
    band, _, used_hz = _band(lags, grid, reference_m2, freq_hz)
    if freq_hz is not None and used_hz is not None:
        channel_width_hz = widths_of(used_hz, as_frequencies_hz(freq_hz), channel_width_hz)
    observation = Observation(
        Axes(grid, band, used_hz, channel_width_hz),
        FdfData(spectra.reshape(grid.size, -1).T.copy(), lags),
        Noise(_per_spectrum("noise", noise, spectra.shape, np.nan)),
        components.reshape(grid.size, -1).T,
        beam_fwhm_radm2=_per_spectrum("beam", beam_fwhm_radm2, spectra.shape, band.fwhm_radm2),
    )
    fit = fit_observation(observation, options)
    return make_refinement(observation, options, fit, spectra)


def _columns(data: Any) -> Floats:
    """Return a spectrum's columns, of which the errors may each be one number."""
    if not isinstance(data, (list, tuple)) or len(data) not in (5, 7):
        return np.atleast_2d(as_array("data", data, np.float64))
    columns = [as_array("data", column, np.float64) for column in data]
    n_values = (len(columns) + 1) // 2
    shapes = {c.shape for place, c in enumerate(columns) if place < n_values or c.size != 1}
    if len(shapes) > 1 or columns[0].ndim != 1:
        raise InputError("cannot read `data`: each column needs one value for each frequency")
    return np.array(np.broadcast_arrays(*columns))


def _per_spectrum(name: str, values: Any, shape: tuple[int, ...], default: float) -> Floats:
    if values is None:
        return np.array(default)
    array = as_array(name, values, np.float64)
    if array.shape not in ((), shape[1:]) or (array <= 0).any() or np.isinf(array).any():
        raise InputError(f"the {name} must be positive: one value, or one for each spectrum")
    return array.ravel()


def _rmsf_lags(rmsf: Complexes, shape: tuple[int, ...]) -> Complexes:
    if rmsf.ndim == 0 or rmsf.shape[1:] not in ((), shape[1:]) or len(rmsf) < 2 * shape[0] - 1:
        raise InputError(
            f"the RMSF has shape {rmsf.shape}; give one for all spectra or one for each, "
            f"with at least {2 * shape[0] - 1} depths first"
        )
    return rmsf.reshape(len(rmsf), -1)[len(rmsf) // 2 :].T


def _band(lags: Complexes, grid: FaradayGrid, lam0sq_m2: float, freq_hz: Any) -> BandEstimate:
    # The mean of RMSFs is one too, and covers the channels of them all.
    present = np.isfinite(lags).all(axis=1) & lags.any(axis=1)
    mean = lags[present].mean(axis=0) if present.any() else np.zeros(1, np.complex128)
    check_rmsf_peak(mean)
    if not 0 <= lam0sq_m2 < np.inf:
        raise InputError(f"lam0sq_m2 must be 0 or more, not {lam0sq_m2}")
    listed_hz = None if freq_hz is None else as_frequencies_hz(freq_hz)
    return find_band(listed_hz, mean, grid.step_radm2, lam0sq_m2)
