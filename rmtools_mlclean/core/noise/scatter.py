"""σ_add: the scatter about one thin component that the errors do not explain."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats

_NEWTON_STEPS = 3
_TAYLOR_TERMS = 14
_SAMPLES = 1000
_QUANTILES = (0.1572, 0.5, 0.8427)


def thin_residual(
    pol: Complexes, weights: Floats, lamsq_m2: Floats, phi_radm2: Floats
) -> Complexes:
    """Return (spectra, channels) less the thin component at the dirty peak near `phi_radm2`."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    lever = lamsq_m2 - lamsq_m2.mean()
    turn = np.exp(-2j * phi_radm2[:, None] * lever)
    # The peak is so close that a Taylor series in the step gives the FDF and its derivatives.
    moments = (pol * shares * turn) @ np.vander(-2j * lever, _TAYLOR_TERMS + 2, increasing=True)
    factorials = np.cumprod(np.maximum(np.arange(_TAYLOR_TERMS), 1))
    shift_radm2, longest_radm2 = np.zeros(len(pol)), 0.5 / np.ptp(lever)
    for _ in range(_NEWTON_STEPS):
        terms = np.vander(shift_radm2, _TAYLOR_TERMS, increasing=True) / factorials
        value, slope, bend = (
            np.sum(terms * moments[:, n:][:, :_TAYLOR_TERMS], 1) for n in range(3)
        )
        # On the logarithm of the power, which is nearly a parabola across the peak.
        step = (slope / value).real / np.abs((bend / value - (slope / value) ** 2).real)
        shift_radm2 += np.clip(np.nan_to_num(step), -longest_radm2, longest_radm2)
    angles = (2 * shift_radm2[:, None] * lever).astype(np.float32)
    turn *= np.cos(angles) - 1j * np.sin(angles)
    return np.asarray(pol - np.sum(pol * shares * turn, axis=1, keepdims=True) * turn.conj())


def sigma_add(residual: Floats) -> Floats:
    """Return the 16th, 50th and 84th percentiles of σ_add, as (3, spectra).

    `residual` is (spectra, values) in units of their errors, NaN where flagged. The prior is
    RM-Tools': 1/σ_add, from a thousandth of the range of the error bars up to that range.
    """
    count = np.count_nonzero(np.isfinite(residual), axis=1)[:, None]
    chi_sq = np.nansum(residual**2, axis=1)[:, None]
    spacing = (np.fmax.reduce(residual, axis=1) - np.fmin.reduce(residual, axis=1) + 2) / _SAMPLES
    places = np.arange(1, _SAMPLES + 1)
    variance = 1 + (spacing[:, None] * places) ** 2
    cost = count * np.log(variance) + chi_sq / variance
    chance = np.exp(np.maximum(cost.min(axis=1, keepdims=True) - cost, -200) / 2) / places
    below = np.cumsum(chance, axis=1)
    rows, result = np.arange(len(residual)), []
    for quantile in _QUANTILES:
        level = quantile * below[:, -1]
        at = np.argmax(below > level[:, None], axis=1)
        result.append(np.maximum(at + 1 - (below[rows, at] - level) / chance[rows, at], 1))
    return np.asarray(result * spacing)
