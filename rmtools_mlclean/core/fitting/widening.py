"""Add the doubt about the ionosphere and about the bands' offsets to the errors of a fit.

An error in the ionosphere moves every depth alike, and leaves the derotated angles. An error in one
band's offsets moves the straight line that a source's angle follows in λ².
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.fields import COMPONENT_FIELDS, SUMMARY_FIELDS, ResultField
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.observation import BandErrors, Calibration, Observation
from rmtools_mlclean.core.results import Fit, add_flag

_DOUBTFUL_CHI_SQ = 9.0


class Added(NamedTuple):
    """The errors to add to each spectrum's results."""

    depth_radm2: Floats
    angle_deg: Floats  # at λ₀²
    angle0_deg: Floats
    amp_share: Floats
    chi_sq: Floats  # that no thin component would absorb


# The keys of the errors that each widens, those of intervals included. Widths do not move.
_KEYS = {
    "depth_radm2": "dPhi(?!Spread)",
    "angle_deg": "dPolAngle(?!0)",
    "angle0_deg": "dPolAngle0",
    "amp_share": "dAmp|dFracPol",
}


def widen_errors(fit: Fit, observation: Observation) -> None:
    """Widen every error that the calibration reaches. Call this once, when the fit is complete."""
    if observation.calibration is None:
        return
    added = added_errors(fit, observation)
    _widen(fit.summary, SUMMARY_FIELDS, added, np.arange(len(observation)))
    _widen(fit.components, COMPONENT_FIELDS, added, fit.components["spectrum"])
    is_doubtful = (added.chi_sq > _DOUBTFUL_CHI_SQ) & (fit.summary["n_components"] > 0)
    add_flag(fit, is_doubtful, Flag.BAND_OFFSETS)


def added_errors(fit: Fit, observation: Observation) -> Added:
    calibration = observation.calibration or Calibration()
    common = np.full(len(observation), calibration.depth_error_radm2)
    turn_deg = np.degrees(common * observation.axes.band.lam0sq_m2)
    added = Added(common, turn_deg, *np.zeros((3, common.size)))
    if not calibration.bands:
        return added
    with np.errstate(all="ignore"):
        of_bands = _from_bands(fit, observation, calibration)
    return Added(*np.hypot(added, np.nan_to_num(of_bands)))


def _widen(table: Records, fields: Iterable[ResultField], added: Added, owners: Ints) -> None:
    names = {each.key.lower(): each.name for each in fields}
    for field in fields:
        for kind in (kind for kind, keys in _KEYS.items() if re.match(keys, field.key)):
            size = getattr(added, kind)[owners]
            if kind == "amp_share":
                size = size * table[names[re.sub("^d|Minus|Plus", "", field.key).lower()]]
            # A parameter that the user fixed has no error.
            errors = table[field.name]
            table[field.name] = np.where(errors > 0, np.hypot(errors, size), errors)


def _from_bands(fit: Fit, observation: Observation, calibration: Calibration) -> Added:
    """Return what the offsets' errors add to each result, and to χ².

    The bands' shares are summed, not their squares: each was solved against the same first band.
    """
    pol, weights = observation.channels[:2]
    shape = observation.channels.stokes_i
    left = fit.channel_residual * (1 if shape is None else np.nan_to_num(shape, nan=1))
    pulls = np.nan_to_num(weights * ~fit.outliers * np.abs(pol - left) ** 2)
    shares = pulls / pulls.sum(axis=1, keepdims=True)
    lamsq_m2, lam0sq_m2 = observation.axes.lamsq_m2, observation.axes.band.lam0sq_m2
    sums, unabsorbed = np.zeros((4, len(pol))), np.zeros(len(pol))
    for errors, inside in _each_band(calibration):
        level, slope, rest = np.transpose(
            [line_through(turn * inside, lamsq_m2, shares) for turn in _turns(errors, lamsq_m2)],
            (1, 0, 2),
        )
        moves = slope, np.degrees(level + slope * lam0sq_m2), np.degrees(level)
        sums += [*np.linalg.norm(moves, axis=1), errors.gain * shares @ inside]
        step = line_through(errors.gain * inside, lamsq_m2, shares)[2]
        unabsorbed += 4 * rest.sum(axis=0) + step
    return Added._make([*sums, unabsorbed * (fit.summary["amp"] / fit.summary["noise"]) ** 2])


def stokes_i_errors(
    calibration: Calibration, freq_hz: Floats, pulls: Floats, reference_hz: float
) -> tuple[Floats, Floats]:
    """Return what the bands' gains add to the relative error of Stokes I, and to its index's."""
    shares, sums = pulls / pulls.sum(axis=1, keepdims=True), np.zeros((2, len(pulls)))
    for errors, inside in _each_band(calibration):
        step = errors.gain_i * inside
        sums += np.abs(line_through(step, np.log(freq_hz / reference_hz), shares)[:2])
    return np.nan_to_num(sums[0]), np.nan_to_num(sums[1])


def line_through(values: Floats, x: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit a line with each row of weights. Return its level at 0, its slope and its mean misfit."""
    offset, change = x - (shares @ x)[:, None], values - (shares @ values)[:, None]
    slope = np.sum(shares * offset * change, axis=1) / np.sum(shares * offset**2, axis=1)
    misfit = np.sum(shares * (change - slope[:, None] * offset) ** 2, axis=1)
    return shares @ values - slope * (shares @ x), slope, misfit


def _each_band(calibration: Calibration) -> Iterator[tuple[BandErrors, Floats]]:
    for number, errors in enumerate(calibration.bands):
        yield errors, np.asarray(calibration.band == number, np.float64)


def _turns(errors: BandErrors, lamsq_m2: Floats) -> tuple[Floats, Floats]:
    """Return two independent 1σ changes of a band's angles, in radians."""
    angle_rad, correlation = np.radians(errors.angle_deg), errors.correlation
    return (
        errors.depth_radm2 * lamsq_m2 + correlation * angle_rad,
        np.full(lamsq_m2.size, angle_rad * max(1 - correlation**2, 0) ** 0.5),
    )
