"""Spectra that are not like the map of the noise, and so measure their own."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.observation import Noise, Observation
from rmtools_mlclean.core.results import Fit, scatter_over_errors, with_part

_QUIET_SIGMA = 4.0
_ABOVE = int(Flag.EXCESS_NOISE | Flag.POOR_FIT | Flag.OUTLIER_CHANNELS)


def is_quiet(own: Floats, pooled: Floats, dof: float) -> Bools:
    """Tell where a residual's own noise is significantly below the pooled one."""
    spread = 2 / (9 * dof)  # of the cube root of a variance, after Wilson and Hilferty
    return np.asarray(own < pooled * max(1 - spread - _QUIET_SIGMA * math.sqrt(spread), 0) ** 1.5)


def refit_unlike(fit: Fit, observation: Observation, refit: Callable[[Observation], Fit]) -> Fit:
    """Fit again, on their own noise, the spectra whose residual is not like the pooled noise."""
    noise = observation.noise
    if noise.pooled is None:
        return fit
    own = (
        scatter_over_errors(fit) if observation.axes.has_channels else fit.summary["measured_noise"]
    )
    is_loud = (fit.summary["flags"] & _ABOVE > 0) & (noise.pooled > 0)
    chosen = np.flatnonzero(is_quiet(own, noise.pooled, noise.pooled_dof) | is_loud)
    if chosen.size == 0:
        return fit
    return with_part(fit, chosen, refit(replace(observation.of(chosen), noise=Noise())))
