"""Drop the channels that stand out from a fit, and fit again until the choice is steady."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints, Records, as_native
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.results import Fit, add_flag, with_part

_MAX_ROUNDS = 5
_mark_outliers = EntryPoint("rmtools_mlclean.core.fitting.outlier_kernels", "mark_outliers")


class Residuals(NamedTuple):
    """Spectra as (spectra or 1, channels), and the channels' order and λ² − λ₀²."""

    residual: Complexes
    weights: Floats
    summary: Records
    order: Ints
    offset_m2: Floats


class OutlierMemory(NamedTuple):
    """One spectrum's usable channels, in order of frequency."""

    channel: Ints
    values: Complexes
    powers: Floats
    steps: Floats  # half the power of the step up to each channel


def find_outliers(
    residual: Complexes, weights: Floats, summary: Records, offset_m2: Floats
) -> Bools:
    """Return which of (spectra, channels) are outliers. `offset_m2` is λ² − λ₀²."""
    size = offset_m2.size
    memory = OutlierMemory(
        np.empty(size, np.int64), np.empty(size, np.complex128), np.empty(size), np.empty(size + 1)
    )
    order = np.argsort(offset_m2, kind="stable")
    channels = Residuals(residual, as_native(weights, np.float64), summary, order, offset_m2)
    outliers = np.zeros(residual.shape, bool)
    _mark_outliers(channels, memory, outliers)
    return outliers


def without_outliers(
    fit: Fit, observation: Observation, refit: Callable[[Observation], Fit]
) -> Fit:
    """Return the fit with each spectrum's outliers left out. Its arrays are changed in place.

    Every round judges all channels afresh, so those that only a spoilt model made look bad come
    back, and then stay.
    """
    weights = observation.channels.weights
    offset_m2 = observation.axes.lamsq_m2 - observation.axes.band.lam0sq_m2
    marked = find_outliers(fit.channel_residual, weights, fit.summary, offset_m2)
    chosen = np.flatnonzero(marked.any(axis=1))
    if chosen.size == 0:
        return fit
    marked, weights = marked[chosen], np.broadcast_to(weights, fit.outliers.shape)
    cleared = np.zeros_like(marked)
    for _ in range(_MAX_ROUNDS):
        part = refit(_dropping(observation.of(chosen), marked))
        part.outliers[:] = marked
        fit = with_part(fit, chosen, part)
        marked = find_outliers(part.channel_residual, weights[chosen], part.summary, offset_m2)
        cleared |= part.outliers & ~marked
        marked &= ~cleared
        changed = (marked != part.outliers).any(axis=1) & (part.summary["n_channels"] > 0)
        chosen, marked, cleared = chosen[changed], marked[changed], cleared[changed]
        if chosen.size == 0:
            break
    fit.summary["n_outliers"] = fit.outliers.sum(axis=1)
    add_flag(fit, fit.summary["n_outliers"] > 0, Flag.OUTLIER_CHANNELS)
    return fit


def _dropping(observation: Observation, outliers: Bools) -> Observation:
    data, clean = observation.channels, observation.clean
    if clean is not None:
        # CLEAN stays the detector, but the bad channels chose its cells.
        clean = np.broadcast_to(clean.any(axis=1, keepdims=True), clean.shape)
    kept = data._replace(weights=np.where(outliers, 0.0, data.weights))
    return replace(observation, data=kept, clean=clean)
