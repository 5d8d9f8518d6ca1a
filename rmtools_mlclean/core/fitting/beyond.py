"""Look in the channels' residual for a source outside the Faraday range that was searched."""

from __future__ import annotations

import math

import numpy as np

from rmtools_mlclean.core.channel_widths import usual_spacing_hz
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import MAX_PLANES, FaradayGrid
from rmtools_mlclean.core.observation import Axes, Observation
from rmtools_mlclean.core.results import Fit, add_flag
from rmtools_mlclean.core.synthesis import Transform

_SUSPECT = int(Flag.POOR_FIT | Flag.EXCESS_NOISE | Flag.NEAR_EDGE)
_SAMPLES_PER_FWHM = 3
_LEAST_SNR = 7.0
_OVER_INSIDE = 1.2  # or it may be an alias of something in the range
_VALUES_AT_ONCE = 2**20


def flag_signal_beyond(fit: Fit, observation: Observation) -> None:
    """Flag the poorly fitted spectra whose residual peaks outside the grid, and note where."""
    suspects = np.flatnonzero(fit.summary["flags"] & _SUSPECT)
    if suspects.size == 0:
        return
    weights, lamsq_m2 = observation.channels.weights, observation.axes.lamsq_m2
    grid = observation.axes.grid
    wide = _visible_depths(observation.axes)
    phi = wide.phi_radm2
    outside = (phi < grid.start_radm2) | (phi > grid.end_radm2)
    if not outside.any():
        return
    transform = Transform(lamsq_m2 - lamsq_m2.mean(), wide.start_radm2, wide.step_radm2, wide.size)
    for chosen in np.array_split(
        suspects, min(suspects.size, -(-suspects.size * wide.size // _VALUES_AT_ONCE))
    ):
        shares = np.broadcast_to(weights, fit.outliers.shape)[chosen] * ~fit.outliers[chosen]
        shares /= shares.sum(axis=1, keepdims=True)
        left = fit.channel_residual[chosen]
        powers = np.abs(transform(left * shares)) ** 2
        top = (powers * outside).argmax(axis=1)
        peak = powers[np.arange(chosen.size), top]
        rest = np.sum(shares * np.abs(left) ** 2, axis=1) - peak
        variance = np.maximum(
            rest / (2 * fit.summary["n_channels"][chosen]), fit.summary["noise"][chosen] ** 2
        )
        found = (peak > _LEAST_SNR**2 * variance) & (
            peak > _OVER_INSIDE**2 * (powers * ~outside).max(axis=1)
        )
        fit.summary["beyond_radm2"][chosen[found]] = phi[top[found]]
    add_flag(fit, np.isfinite(fit.summary["beyond_radm2"]), Flag.BEYOND_RANGE)


def _visible_depths(axes: Axes) -> FaradayGrid:
    """Reach to where the usual channel loses half the signal, whatever gaps the band has."""
    step_radm2 = axes.band.fwhm_radm2 / _SAMPLES_PER_FWHM
    width_m2 = np.median(2 * axes.lamsq_m2 * usual_spacing_hz(axes.channels_hz) / axes.channels_hz)
    half = min(math.ceil(3**0.5 / width_m2 / step_radm2), MAX_PLANES // 2)
    return FaradayGrid(-half * step_radm2, step_radm2, 2 * half + 1)
