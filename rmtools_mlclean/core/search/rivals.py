"""Keep the best model that was tried with another list of shapes, and tell how close it came."""

import math

import numpy as np

from rmtools_mlclean.compiling.jit import kernel, optional, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.models import copy_model
from rmtools_mlclean.core.likelihood.shapes import INDEX, SLAB_WIDTH
from rmtools_mlclean.core.search.prices import cost, lead
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import (
    AMBIGUOUS_COST,
    FORGOTTEN_COST,
    NEAR_FWHM,
    SAME_EDGE_FWHM,
    STEEP_INDEX,
)
from rmtools_mlclean.core.shapes import ALL_SHAPES, SLAB

_MARKS = 11 ** np.arange(ALL_SHAPES + 1)  # of each kind


@short_loops
def _signature(model: Record, phi_radm2: float, reach_radm2: float) -> int:
    """Return a number that only the same kinds within this reach share, in any order."""
    total = 0
    for index in range(model.count):
        if abs(model.phi[index] - phi_radm2) < reach_radm2:
            total += _MARKS[model.kind[index]]
    return total


@kernel
def _are_alike(first: Record, second: Record) -> bool:
    return first.count == second.count and _signature(first, 0.0, math.inf) == _signature(
        second, 0.0, math.inf
    )


@kernel
def note_rival(search: Search, prices: Record, tried: Record) -> None:
    """Keep the cheapest two models that are not alike, since either may end as the fit."""
    first, second = search.rival, search.next_rival
    price = cost(prices, tried)
    if price < cost(prices, first):
        if not _are_alike(tried, first):
            copy_model(first, second)
        copy_model(tried, first)
    elif price < cost(prices, second) and not _are_alike(tried, first):
        copy_model(tried, second)


@kernel
def runner_up(search: Search) -> Record:
    return search.next_rival if _are_alike(search.rival, search.model) else search.rival


@kernel
def lead_over_rival(search: Search) -> float:
    return lead(search.prices, search.model, runner_up(search))


@kernel
def chance_of_two(margins: Record, index: int) -> float:
    """Return the weight, beside the fit, of the best model in which this component is two."""
    rise = margins.split_rise[index]
    return 1 / (1 + math.exp(rise / 2)) if rise < FORGOTTEN_COST else 0.0


@short_loops
def _shares_an_edge(model: Record, index: int, slack_radm2: float) -> bool:
    """Slabs from a to b and from b to c give the same spectrum as slabs from a to c and b to c."""
    own_radm2 = abs(model.params[index, SLAB_WIDTH]) / 2
    for other in range(model.count):
        if other != index and model.kind[index] & model.kind[other] & SLAB:
            gap_radm2 = abs(model.phi[index] - model.phi[other])
            miss_radm2 = abs(gap_radm2 - own_radm2) - abs(model.params[other, SLAB_WIDTH]) / 2
            if abs(miss_radm2) < slack_radm2:
                return True
    return False


@kernel
def _imitates_points(model: Record, index: int, fwhm_radm2: float) -> bool:
    """A slab is two points whose index is higher by 2, and so a steep one is an ordinary pair."""
    params = model.params[index]
    return bool(params[INDEX] < STEEP_INDEX and abs(params[SLAB_WIDTH]) > fwhm_radm2)


@optional(False)
def is_ambiguous(search: Search, index: int) -> bool:
    """Tell whether a model nearly as cheap describes this component's part of the sky otherwise."""
    model, fwhm_radm2 = search.model, search.data.setup.fwhm_radm2
    if search.margins.reshape_rise[index] < AMBIGUOUS_COST:
        return True
    if model.kind[index] & SLAB and (
        _imitates_points(model, index, fwhm_radm2)
        or _shares_an_edge(model, index, SAME_EDGE_FWHM * fwhm_radm2)
    ):
        return True
    phi, reach = model.phi[index], NEAR_FWHM * fwhm_radm2
    differs = _signature(runner_up(search), phi, reach) != _signature(model, phi, reach)
    return differs and lead_over_rival(search) < AMBIGUOUS_COST
