"""The noise, the priors and the window of depths, worked out for one spectrum."""

from __future__ import annotations

import math

import numpy as np

from rmtools_mlclean.core.arrays import Record, Records, record
from rmtools_mlclean.core.engine.fitter import Fitter
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.observation import Axes, Observation
from rmtools_mlclean.core.posterior.condense import Window
from rmtools_mlclean.core.posterior.state import PRIOR
from rmtools_mlclean.core.priors import Priors

_MARGIN_FWHM, _MARGIN_ERRORS = 2.5, 3.0  # beyond the search's components
_LEAST_NOISE_SHARE = 0.5  # of the stated one; a simulation may have none at all


def noise_of(spectrum: Observation, summary: Record, priors: Priors) -> tuple[float, float]:
    """Return the likeliest σ_F, and its degrees of freedom. A stated one is only a prior."""
    stated, measured, dof = (
        spectrum.stated_noise()[0],
        summary["measured_noise"],
        summary["measured_dof"],
    )
    if spectrum.axes.has_channels:
        dof = max(2 * summary["n_channels"] - summary["n_parameters"], 1)
        scatter = math.sqrt(abs(summary["chi_sq"]) / dof) * spectrum.weights_noise()[0]
        # Errors may be stated high because the channels are correlated, which only the FDF shows.
        measured = max(scatter, min(measured, stated))
    if math.isnan(stated) or summary["flags"] & Flag.EXCESS_NOISE:
        return summary["noise"], dof + priors.noise_dof
    variance = (priors.noise_dof * stated**2 + dof * measured**2) / (priors.noise_dof + dof)
    return max(math.sqrt(variance), _LEAST_NOISE_SHARE * summary["noise"]), dof + priors.noise_dof


def prior_of(fitter: Fitter, spectrum: Observation, window: Window, snr: float) -> Records:
    """Return the PRIOR of a source with this S/N in all."""
    options, setup, priors = fitter.options, fitter.setup[0], fitter.options.priors
    knows_stokes_i = spectrum.knows_stokes_i[0]
    sigma_radm2 = priors.least_turn_rad / setup["lamsq_max_m2"]
    low = np.array([1.0, sigma_radm2**2, math.sqrt(12) * sigma_radm2, 2 * sigma_radm2**2])
    low = np.minimum(low, setup["high"] / math.e)
    most_tau = max(priors.most_amp_share * snr, math.e * priors.least_amp_sigma)
    return record(
        PRIOR,
        # Only leakage can explain a detection away.
        least_count=not spectrum.leakage_size(options)[0] > 0,
        most_count=options.max_components,
        odds_per_component=priors.odds_per_component,
        kind_chances=priors.kind_chances(options.shape_mask, not options.resolved, knows_stokes_i),
        first_radm2=window.first_radm2,
        last_radm2=window.last_radm2,
        separation_radm2=min(priors.separation_radm2, priors.separation_fwhm * setup["fwhm_radm2"]),
        close_share=priors.close_share,
        index_scale=priors.index_law(knows_stokes_i)[1],
        low=low,
        log_range=np.log(setup["high"] / low),
        least_tau=priors.least_amp_sigma,
        most_tau=most_tau,
        tau_log_range=math.log(most_tau / priors.least_amp_sigma),
    )


def window_of(axes: Axes, rows: Records) -> Window:
    """Further off, a component that the search did not find is too faint to matter."""
    fwhm_radm2, grid = axes.band.fwhm_radm2, axes.grid
    margin_radm2 = np.maximum(_MARGIN_FWHM * fwhm_radm2, _MARGIN_ERRORS * rows["phi_error_radm2"])
    return Window(
        max(np.min(rows["phi_radm2"] - margin_radm2), grid.start_radm2),
        min(np.max(rows["phi_radm2"] + margin_radm2), grid.end_radm2),
        np.abs(np.nan_to_num(rows["width_phi_radm2"])).max() / 2,
    )
