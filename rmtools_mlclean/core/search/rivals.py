"""Keep the best model that was tried with another list of shapes, and report how close it came."""

import math

import numpy as np

from rmtools_mlclean.compiling.jit import kernel, optional, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.models import copy_model, cost, rank_of
from rmtools_mlclean.core.likelihood.shapes import DEPTH, INDEX
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.shapes import ALL_SHAPES, SLAB

AMBIGUOUS_COST = 2.0
_NEAR_FWHM, _SAME_EDGE_FWHM = 1.5, 0.1
_FORGOTTEN_COST = 10.0
_STEEP_INDEX = -1.5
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
def note_rival(work: Work, tried: Record) -> None:
    """Keep the cheapest two models that are not alike, since either may end as the fit."""
    status, first, second = work.status, work.rival, work.next_rival
    price = cost(status, tried)
    if price < cost(status, first):
        if not _are_alike(tried, first):
            copy_model(first, second)
        copy_model(tried, first)
    elif price < cost(status, second) and not _are_alike(tried, first):
        copy_model(tried, second)


@kernel
def _runner_up(work: Work) -> Record:
    return work.next_rival if _are_alike(work.rival, work.model) else work.rival


@kernel
def _lead(work: Work) -> float:
    return cost(work.status, _runner_up(work)) - cost(work.status, work.model)


@kernel
def chance_of_two(work: Work, index: int) -> float:
    """Return the weight, beside the fit, of the best model in which this component is two."""
    lead = work.status.split_rise[index]
    return 1 / (1 + math.exp(lead / 2)) if lead < _FORGOTTEN_COST else 0.0


@short_loops
def _shares_an_edge(model: Record, index: int, slack_radm2: float) -> bool:
    """Slabs from a to b and from b to c give the same spectrum as slabs from a to c and b to c."""
    own_radm2 = abs(model.width[index, DEPTH]) / 2
    for other in range(model.count):
        if other != index and model.kind[index] & model.kind[other] & SLAB:
            gap_radm2 = abs(model.phi[index] - model.phi[other])
            miss_radm2 = abs(gap_radm2 - own_radm2) - abs(model.width[other, DEPTH]) / 2
            if abs(miss_radm2) < slack_radm2:
                return True
    return False


@kernel
def _imitates_points(model: Record, index: int, fwhm_radm2: float) -> bool:
    """A slab is two points whose index is higher by 2, and so a steep one is an ordinary pair."""
    width = model.width[index]
    return bool(width[INDEX] < _STEEP_INDEX and abs(width[DEPTH]) > fwhm_radm2)


@optional(False)
def is_ambiguous(work: Work, index: int) -> bool:
    """Tell whether a model nearly as cheap describes this component's part of the sky otherwise."""
    model, fwhm_radm2 = work.model, work.setup.fwhm_radm2
    if work.status.rival[index] < AMBIGUOUS_COST:
        return True
    if model.kind[index] & SLAB and (
        _imitates_points(model, index, fwhm_radm2)
        or _shares_an_edge(model, index, _SAME_EDGE_FWHM * fwhm_radm2)
    ):
        return True
    phi, reach = model.phi[index], _NEAR_FWHM * fwhm_radm2
    is_close = _lead(work) < AMBIGUOUS_COST
    return is_close and _signature(_runner_up(work), phi, reach) != _signature(model, phi, reach)


@short_loops
def report_rival(work: Work, summary: Record) -> None:
    rival = _runner_up(work)
    summary.rival_count, summary.rival_delta_bic = -1, math.nan
    if rival.gain > -math.inf:
        summary.rival_count, summary.rival_delta_bic = rival.count, _lead(work)
        for index in range(rival.count):
            summary.rival_kinds[rank_of(rival, index)] = rival.kind[index]
