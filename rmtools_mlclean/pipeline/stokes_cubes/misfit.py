"""A pixel's reduced χ², which needs a noise that the misfit itself did not set."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.fitting.rules import as_fitted
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.results import Fit, channel_dof


def reduced_chi_sq(fit: Fit, observation: Observation) -> Floats:
    """Return it for the spectra that have a component, on their stated or pooled noise.

    Without either, the noise is that of the residual's steps between neighbouring channels.
    """
    found, result = np.flatnonzero(fit.summary["n_sky"] > 0), np.full(len(observation), np.nan)
    if found.size == 0:
        return result
    part = as_fitted(observation, fit, found)
    weights = part.channels.weights
    even = np.where(weights > 0, fit.channel_residual[found] * np.sqrt(weights), np.nan)
    steps = np.diff(even, axis=1)
    squares = steps.real**2 + steps.imag**2
    with np.errstate(all="ignore"):
        measured = np.nansum(squares, axis=1) / (4 * np.isfinite(squares).sum(axis=1))
        expected = (part.expected_noise() / part.weights_noise()) ** 2
        variance = np.where(np.isnan(expected), measured, expected)
        result[found] = (fit.summary["chi_sq"] / channel_dof(fit))[found] / variance
    return result
