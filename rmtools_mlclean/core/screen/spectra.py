"""The channels that a screen is fitted to: those that the components were, less the instrument."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.fitting.rules import as_fitted
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.core.results import Fit, fitted_leakage, part_of
from rmtools_mlclean.core.screen.basis import ScreenBand
from rmtools_mlclean.core.screen.posterior import Spectra

_MOST_FRACTION = 0.75  # of synchrotron emission; the prior falls away above it


class Channels(NamedTuple):
    """Spectra over their Stokes I's shape, and derotated by the depth of their peak.

    Attributes:
        weights: Inverse variances of Q and of U, as (spectra, channels).
        explained: The χ² that the components explain.
        score: That, less what an evidence would pay for their parameters and choice of shapes.
    """

    lamsq_m2: Floats
    pivot_m2: float
    pol: Complexes
    weights: Floats
    peak_radm2: Floats
    explained: Floats
    score: Floats

    def on_nodes(self, band: ScreenBand, flux: Floats, index: float) -> Spectra:
        """Sum them for a source with this further spectral index. `flux` is Stokes I, or NaN."""
        shape = (self.lamsq_m2 / self.pivot_m2) ** (-index / 2)
        weights, weighted = self.weights * shape**2 / 2, self.weights * shape * self.pol / 2
        return Spectra(
            weights=weights @ band.to_nodes,
            weighted=weighted.real @ band.to_nodes + 1j * (weighted.imag @ band.to_nodes),
            power=self.explained / (2 * weights.sum(axis=1)),
            most_power=np.nan_to_num((_MOST_FRACTION * flux) ** 2, nan=np.inf),
            depth_error_radm2=band.fwhm_radm2 / (2 * np.sqrt(self.explained)),
        )


def channels_of(
    fit: Fit, observation: Observation, options: FitOptions, rows: Ints, gain: Floats
) -> Channels:
    """Take these spectra, whose fit's fluxes have been multiplied by `gain`."""
    axes, summary = observation.axes, fit.summary[rows]
    pol, weights = as_fitted(observation, fit, rows).channels[:2]
    weights = weights / (weights.sum(axis=1) * summary["noise"] ** 2)[:, None]
    pol = np.where(weights > 0, (pol - fitted_leakage(part_of(fit, rows))) * gain[:, None], 0)
    left = np.where(weights > 0, fit.channel_residual[rows] * gain[:, None], 0)
    for place in np.flatnonzero(summary["n_sky"] < summary["n_components"]):
        own = fit.components[fit.components["spectrum"] == rows[place]]
        leakage = Prediction.on_axes(own[own["flags"] & Flag.LEAKAGE > 0], axes, options)
        pol[place] -= leakage(axes.lamsq_m2)
    explained = np.maximum(np.sum(weights * (np.abs(pol) ** 2 - np.abs(left) ** 2), axis=1), 1)
    choices = 2 * np.log(1 + options.shape_mask.bit_count()) * summary["n_components"]
    score = explained - summary["n_parameters"] * np.log(explained) - choices

    phase = 2 * summary["phi_radm2"][:, None] * axes.lamsq_m2
    pol *= np.exp(-1j * phase)
    if (width_hz := axes.modelled_widths_hz(options)) is not None:
        response = np.sinc(phase * width_hz / axes.channels_hz / np.pi)
        pol, weights = pol / response, weights * response**2
    return Channels(
        axes.lamsq_m2, axes.pivot_m2, pol, weights, summary["phi_radm2"], explained, score
    )
