"""Fitting and removing the sources in a sample of pixels, to measure the noise beneath them."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.fitting.stokes_i import shape_as_fitted, stokes_i_shape
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import Band, FaradayGrid
from rmtools_mlclean.core.noise.by_channel import channel_variances
from rmtools_mlclean.core.observation import Axes, ChannelData, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import ROWS_ONLY, Fit, with_part

SOURCE_CUTOFF_SIGMA = 4.5
_STRAINED_SHARE = 0.1  # fewer pixels than this hardly move a clipped variance


def measure_variances(
    pol: Complexes, i_model: Floats | None, freq_hz: Floats, grid: FaradayGrid
) -> Floats:
    """Return each channel's variance. Sources may fill the field, so they are removed first.

    `pol` and any Stokes I model are (pixels, channels).
    """
    variance = _filled(channel_variances(pol, freq_hz), freq_hz)
    for _ in range(2):
        residual = source_residual(pol, i_model, freq_hz, 1 / variance, grid)
        # Without noise, rounding would set the weights.
        floor = 1e-12 * np.nanmedian(np.abs(pol) ** 2)
        variance = np.maximum(_filled(channel_variances(residual, freq_hz), freq_hz), floor)
    return variance


def source_residual(
    pol: Complexes, i_model: Floats | None, freq_hz: Floats, weights: Floats, grid: FaradayGrid
) -> Complexes:
    """Return (pixels, channels) of Q + iU without their sources, given each channel's weight."""
    band = Band.from_weights(freq_hz, weights)
    axes = Axes.of_channels(grid, freq_hz, band.lam0sq_m2)
    stokes_i = None if i_model is None else stokes_i_shape(i_model, freq_hz, band.reference_hz)
    observation = Observation(axes, ChannelData(pol, weights[None], stokes_i))

    def fit_with(shapes: str | None, spectra: Observation) -> Fit:
        # A bad channel is what is being measured, so it must stay in.
        options = FitOptions(keep_outliers=True, shapes=shapes)
        return fit_observation(spectra, options, -SOURCE_CUTOFF_SIGMA, ROWS_ONLY)

    fit = fit_with(None, observation)
    # What thin components leave of a bright, depolarised source would pass for noisy channels.
    strained = np.flatnonzero(fit.summary["flags"] & Flag.AT_LIMIT)
    if strained.size > _STRAINED_SHARE * len(pol):
        fit = with_part(fit, strained, fit_with("all", observation.of(strained)))
    counts = fit.summary["n_components"][:, None]
    shape = shape_as_fitted(stokes_i, fit.summary["flags"])
    left = np.where(np.isfinite(pol) & (counts > 0), fit.channel_residual, pol / shape)
    weights = weights * shape**2
    # Each component takes three degrees of freedom, most of them from the heaviest channels.
    leverage = np.minimum(1.5 * counts * weights / weights.sum(axis=1, keepdims=True), 0.75)
    return np.asarray(left * shape / np.sqrt(1 - leverage))


def _filled(variance: Floats, freq_hz: Floats) -> Floats:
    """Give channels that could not be measured the value of their neighbours."""
    known = np.flatnonzero(np.isfinite(variance))
    if known.size == 0:
        return np.zeros(variance.size)
    known = known[np.argsort(freq_hz[known], kind="stable")]
    between = np.interp(freq_hz, freq_hz[known], variance[known])
    return np.where(np.isfinite(variance), variance, between)
