"""Which of a posterior's values its corner plot shows, with their names and units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.fields import FLUX
from rmtools_mlclean.core.posterior.draws import half_turns_deg, interval
from rmtools_mlclean.core.shapes import own_variance_rad2m4
from rmtools_mlclean.figures.fit_view import FitView
from rmtools_mlclean.figures.style import DEPTH_UNIT, handy_unit

_OF_THE_SOURCE = (
    ("main_phi_radm2", "Main depth", DEPTH_UNIT),
    ("main_amp0", "Main amplitude", FLUX),
    ("main_angle0_deg", "Main angle", "deg"),
    ("mean_phi_radm2", "Mean depth", DEPTH_UNIT),
    ("spread_radm2", "Spread", DEPTH_UNIT),
)
_OF_A_COMPONENT = (
    ("phi_radm2", "Depth", DEPTH_UNIT),
    ("amp0", "Amplitude", FLUX),
    ("angle0_deg", "Angle", "deg"),
    ("alpha", "α", ""),
    ("sigma_phi_radm2", "σ", DEPTH_UNIT),
    ("width_phi_radm2", "Δ", DEPTH_UNIT),
    ("sigma_internal_radm2", "σᵢ", DEPTH_UNIT),
)
_UNLIKE_RADM2 = 1e6


class Drawn(NamedTuple):
    name: str
    unit: str
    values: Floats  # one for each draw


def of_the_source(view: FitView) -> list[Drawn]:
    assert view.posterior is not None
    values = view.posterior.draws.values
    return _varied([_scaled(Drawn(n, unit, values[key]), view) for key, n, unit in _OF_THE_SOURCE])


def of_components(view: FitView) -> list[Drawn]:
    """Return a chosen model's parameters, numbered as the fit's rows are."""
    assert view.posterior is not None
    rows = np.array([_in_order_of(view.components, draw) for draw in view.posterior.draws.rows])
    drawn = [
        _scaled(Drawn(name + f" {number}" * (rows.shape[1] > 1), unit, own[field]), view)
        for number, own in enumerate(rows.T)
        for field, name, unit in _OF_A_COMPONENT
    ]
    return _varied(drawn)


def _in_order_of(rows: Records, draw: Records) -> Records:
    """A draw has its brightest first, so two like components would swap places."""
    spreads_radm2 = (np.sqrt(own_variance_rad2m4(each)) for each in (rows, draw))
    gaps_radm2 = np.hypot(
        np.subtract.outer(rows["phi_radm2"], draw["phi_radm2"]), np.subtract.outer(*spreads_radm2)
    )
    gaps_radm2 += _UNLIKE_RADM2 * np.not_equal.outer(rows["shape"], draw["shape"])
    return np.asarray(draw[linear_sum_assignment(gaps_radm2**2)[1]])


def _scaled(drawn: Drawn, view: FitView) -> Drawn:
    """Give a flux as a fraction if Stokes I is known, and keep angles from wrapping."""
    assert view.posterior is not None
    name, unit, values = drawn
    if unit == "deg":
        middle_deg = interval(values, is_angle=True)[0]
        return Drawn(name, unit, middle_deg + half_turns_deg(values - middle_deg))
    if unit != FLUX:
        return drawn
    values = values * view.posterior.gain
    if view.posterior.stokes_i_flux > 0:
        name = name.replace("Amplitude", "Fraction").replace("amplitude", "fraction")
        return Drawn(name, "%", 100 * values / view.posterior.stokes_i_flux)
    factor, unit = handy_unit(view.flux_unit, values)
    return Drawn(name, unit, factor * values)


def _varied(drawn: list[Drawn]) -> list[Drawn]:
    """Leave out what is absent or fixed, and what only repeats an earlier value."""
    kept: list[Drawn] = []
    for each in drawn:
        known = each.values[np.isfinite(each.values)]
        least = 1e-9 * np.abs(known).max(initial=1e-30)
        repeats = (np.allclose(each.values, k.values, 0, least, equal_nan=True) for k in kept)
        if known.size and np.ptp(known) > least and not any(repeats):
            kept.append(each)
    return kept
