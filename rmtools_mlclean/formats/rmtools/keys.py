"""Our results under the names that RM-Tools gives them in `_RMclean.json`."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.derived import debiased
from rmtools_mlclean.core.fields import Shown, is_averaged_as, shown_as
from rmtools_mlclean.core.flags import decode_flags
from rmtools_mlclean.core.geometry import FaradayGrid
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import Fit, channel_dof
from rmtools_mlclean.core.shapes import model_name, rival_names, second_moments_radm2
from rmtools_mlclean.formats.rmtools.products_1d import Products
from rmtools_mlclean.version import VERSIONS

_MAD_PER_SIGMA = 0.6745


def result_keys(
    products: Products, fit: Fit, options: FitOptions, route: str, noise_option: float | None
) -> dict[str, Any]:
    """Return every key of CLEAN's results, measured on ours, and then our own keys."""
    summary = fit.summary[0]
    fields = (each for each in shown_as(Shown.KEY) if is_averaged_as(each, options))
    keys = {each.key: summary[each.name].item() for each in fields}
    if options.uses_posterior:
        keys["models"] = fit.posteriors[0].likely_models if fit.posteriors[0] else {}
    keys |= _derived_keys(products, fit) | {
        "flags": decode_flags(summary["flags"]),
        "route": route,
        "model": model_name(fit.components["shape"]),
        "rival": str(rival_names(fit.summary)[0]),
        "lam0Sq_m2": products.keys.lam0sq_m2,
        "fwhmRMSF": products.keys.beam_fwhm_radm2,
        "min_freq": products.keys.min_freq_hz,
        "max_freq": products.keys.max_freq_hz,
        "units": products.keys.flux_unit,
    }
    if route == "channels":
        chi_sq = float(summary["chi_sq"])
        keys |= {"chiSq": chi_sq, "chiSqRed": chi_sq / float(channel_dof(fit)[0])}
    keys |= {
        "options": {**dataclasses.asdict(options), "noise": noise_option},
        **VERSIONS,
    }
    # What describes the CLEAN run itself stays as it was.
    copied = {"cleanCutoff": np.nan, "nIter": 0, **products.clean_keys}
    copied = {name: value for name, value in copied.items() if name not in keys}
    return {**keys, **copied, "copiedKeys": sorted(copied)}


def _derived_keys(products: Products, fit: Fit) -> dict[str, Any]:
    peak, grid = fit.summary[0], products.grid
    amp, noise = peak["amp"], peak["noise"]
    index = (peak["phi_radm2"] - grid.start_radm2) / grid.step_radm2
    observed = _deviation_off_peak(fit.restored[0], grid, index, products.keys.beam_fwhm_radm2)
    keys = {
        "dFDFcorMAD": observed,
        "ampPeakPIfitEff": debiased(amp, noise),
        "snrPIfit": amp / noise,
        "indxPeakPIfit": index,
        "mom2CCFDF": second_moments_radm2(fit.components, 1)[0],
        "dPhiObserved_rm2": peak["phi_error_radm2"] * observed / noise,
        "dAmpObserved": peak["amp_error"] * observed / noise,
        "dPolAngleFitObserved_deg": peak["angle_error_deg"] * observed / noise,
        "dPolAngleFit0Observed_deg": peak["angle0_error_deg"] * observed / noise,
    }
    return {name: float(value) for name, value in keys.items()}


def _deviation_off_peak(
    restored: Complexes, grid: FaradayGrid, peak_index: float, beam_fwhm_radm2: float
) -> float:
    """Return the noise as RM-Tools measures it, by the MAD beyond 2 FWHM of the peak."""
    away = np.abs(np.arange(grid.size) - peak_index) > 2 * beam_fwhm_radm2 / grid.step_radm2
    kept = restored[away] if away.mean() >= 0.3 else restored
    values: Floats = np.concatenate([kept.real, kept.imag])
    return float(np.median(np.abs(values - np.median(values))) / _MAD_PER_SIGMA)
