"""Widen the errors of a fit until they cover the draws, of whatever model."""

from __future__ import annotations

import math

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Record, Records, as_items
from rmtools_mlclean.core.fields import error_field
from rmtools_mlclean.core.geometry import Band
from rmtools_mlclean.core.posterior.draws import COUNTED_SNR, Draws, half_turns_deg, quantiles
from rmtools_mlclean.core.posterior.sampling import Sampling
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.core.shapes import POWER_LAW, SHAPES, own_variance_rad2m4

_HELD_SHARES = np.array([0.6827, 0.9545])  # within one error, and within two
# Of a feature against one depth. Each of its components can take up this much noise, and more.
_LOPSIDED_CHI_SQ, _CHI_SQ_PER_MEMBER = 25.0, 5.0
_ANGLES = ("angle_deg", "angle0_deg")
_WIDTHS = tuple(shape.field for shape in SHAPES[1:])
_VALUES = ("phi_radm2", "phi_near_radm2", "amp", "amp0", "alpha", *_ANGLES, *_WIDTHS)


def _widen(table: Record, misses: dict[str, Floats]) -> None:
    """No error shrinks. A value that is fixed or absent has none, and gets none."""
    each = [half_turns_deg(miss) if name in _ANGLES else miss for name, miss in misses.items()]
    within_one, within_two = quantiles(np.abs(each), _HELD_SHARES).T
    for name, needed in zip(misses, np.maximum(within_one, within_two / 2), strict=True):
        if 0 < table[error_field(name)] < needed:
            table[error_field(name)] = needed


def cover_rows(rows: Records, draws: Draws) -> Ints:
    """Match each row to its nearest component in each draw. Return (rows, draws) of those."""
    spread_radm2, places = np.sqrt(draws.own_variance_rad2m4), []
    for row, own_radm2 in zip(rows, np.sqrt(own_variance_rad2m4(rows)), strict=True):
        gap_radm2 = np.hypot(draws.rows["phi_radm2"] - row["phi_radm2"], spread_radm2 - own_radm2)
        could_be = draws.is_counted | (draws.rows["snr"] > min(COUNTED_SNR, row["snr"] / 2))
        places.append(np.where(could_be, gap_radm2, np.inf).argmin(axis=1))
        _widen(row, _misses(row, own_radm2, draws, (np.arange(len(draws)), places[-1])))
    return np.array(places)


def _misses(
    row: Record, spread_radm2: float, draws: Draws, matches: tuple[Ints, Ints]
) -> dict[str, Floats]:
    """A shape that a draw lacks is 0 there."""
    values = {name: draws.rows[name][matches] for name in _VALUES if not math.isnan(row[name])}
    misses = {name: np.where(np.isnan(each), 0, each) - row[name] for name, each in values.items()}
    if spread_radm2 > 0:
        # Another shape is worth the width that gives the same spread in depth.
        is_unlike = (draws.rows["shape"][matches] ^ row["shape"]) & ~POWER_LAW > 0
        change = np.sqrt(draws.own_variance_rad2m4[matches]) / spread_radm2 - 1
        for name in misses.keys() & _WIDTHS:
            misses[name] = np.where(is_unlike, change * row[name], misses[name])
    return misses


def cover_peak(
    peak: Record, rows: Records, draws: Draws, matches: Ints, sampling: Sampling, band: Band
) -> None:
    """Measure the peak's feature in the fit and in each draw, and cover how far it moves.

    A draw's component is part of it if the nearest row is, so how either splits it does not matter.
    But a feature that clearly has several depths may as well be read as its brightest part.
    """
    if peak["across_share"] < 1:
        return  # no model follows its amplitude, as in scintillation, so no draw knows better
    in_peak = rows["group"] == 0
    nearest = np.abs(draws.rows["phi_radm2"][..., None] - rows["phi_radm2"]).argmin(axis=2)
    is_member = in_peak[nearest] & (draws.rows["snr"] > 0)
    brightest = np.arange(len(draws)), matches[in_peak][0]
    is_member[brightest] = True
    own = rows[in_peak]
    own["spectrum"] = len(draws)
    members = np.concatenate([as_items(draws.chosen(is_member)), as_items(own)]).view(COMPONENT)
    peaks = sampling.peaks_of(members, len(draws) + 1, peak["phi_radm2"])
    (phi_radm2, angle_rad, rms, chi_sq), (own_radm2, own_rad, own_rms, _) = peaks[:-1].T, peaks[-1]
    misses = {"phi_radm2": phi_radm2 - own_radm2}
    turn_deg = half_turns_deg(2 * np.degrees(angle_rad - own_rad)) / 2  # P² knows it to 90°
    for name, at_m2 in zip(_ANGLES, (band.lam0sq_m2, 0.0), strict=True):
        misses[name] = turn_deg + np.degrees(misses["phi_radm2"] * (at_m2 - band.centre_m2))
    is_lopsided = chi_sq > _LOPSIDED_CHI_SQ + _CHI_SQ_PER_MEMBER * is_member.sum(axis=1)
    for name, of_feature in misses.items():
        misses[name] = np.where(is_lopsided, draws.rows[name][brightest] - peak[name], of_feature)
    _widen(peak, misses | {"amp": peak["amp"] * (rms / own_rms - 1)})
