"""Where the fit of a chosen model starts: near the signal, with shapes drawn at random."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.chosen.state import Chosen
from rmtools_mlclean.core.likelihood.models import append_thin, empty_model
from rmtools_mlclean.core.likelihood.shapes import (
    INDEX,
    INNER_VARIANCE,
    SLAB_WIDTH,
    VARIANCE,
    first_value,
    parameter_range,
    seen_shift_radm2,
)
from rmtools_mlclean.core.likelihood.state import FIRST_SHAPE, PHI
from rmtools_mlclean.core.shapes import INTERNAL, N_SHAPES, SLAB

_MODULUS, _MULTIPLIER = 2**31 - 1, 48271  # Park and Miller's generator
_JITTER_FWHM = 1.0
_USUAL_INDEX, _USUAL_WIDTH_FWHM = 3.0, 3.0
_FAINTEST_FALL = 0.05  # e-folds at the longest wavelength; a narrower screen is found from here
_BETWEEN_EDGES, _ANY_WIDTH = 0.3, 0.2  # shares of the slabs that are drawn


@kernel
def _uniform(plan: Record, low: float, high: float) -> float:
    plan.seed = plan.seed * _MULTIPLIER % _MODULUS
    return float(low + (high - low) * plan.seed / _MODULUS)


@kernel
def _anchor(plan: Record) -> float:
    """Draw a depth at which there is signal, the strongest most often."""
    return float(plan.anchors[int(plan.n_anchors * _uniform(plan, 0.0, 1.0) ** 1.5)])


@short_loops
def place_on_anchors(chosen: Chosen, model: Record) -> None:
    """Make the model the chosen one, with narrow shapes on the strongest anchors."""
    plan, setup = chosen.plan, chosen.data.setup
    empty_model(model)
    n_found = plan.n_anchors - 1
    for index in range(plan.count):
        append_thin(model, plan.anchors[index % n_found])
        model.phi[index] += index // n_found * _JITTER_FWHM * setup.fwhm_radm2 / 2
        model.kind[index], model.part[index] = plan.kind[index], index
        for place in range(N_SHAPES):
            first = 1 / setup.centre_m2 if place == SLAB_WIDTH else first_value(setup, place)
            model.params[index, place] = first if plan.kind[index] >> place & 1 else 0.0
        obey_limits(chosen, model, index)


@short_loops
def draw_component(chosen: Chosen, model: Record, index: int) -> None:
    """Give a component a new depth and new shapes."""
    plan, setup, params = chosen.plan, chosen.data.setup, model.params[index]
    kind, way = model.kind[index], _uniform(plan, 0.0, 1.0)
    for place in range(N_SHAPES):
        if kind >> place & 1:
            params[place] = _draw_shape(plan, setup, kind, place)
    spread_radm2 = _JITTER_FWHM * setup.fwhm_radm2 + abs(params[SLAB_WIDTH]) / 2
    spread_radm2 += 2 * math.sqrt(params[VARIANCE] + params[INNER_VARIANCE])
    # Most starts are seen close to their anchor, and some are far from it.
    seen_radm2 = _anchor(plan) + spread_radm2 * _uniform(plan, -1.0, 1.0) ** 3
    model.phi[index] = seen_radm2 - seen_shift_radm2(setup, model, index)
    if kind & SLAB and way > 1 - _BETWEEN_EDGES:
        near_radm2, far_radm2 = _anchor(plan), _anchor(plan)
        if near_radm2 != far_radm2:
            _span_edges(model, index, near_radm2, far_radm2)
    obey_limits(chosen, model, index)


@kernel
def widen_slab(chosen: Chosen, model: Record, index: int, turns: float, kept_edge: float) -> None:
    """A slab's edges are back in phase when its width changes by π / λ².

    `kept_edge` is −1 for the near one, 1 for the far one and 0 for the middle.
    """
    change_radm2 = turns * math.pi / chosen.data.setup.centre_m2
    phi_radm2 = model.phi[index] - kept_edge * change_radm2 / 2
    half_radm2 = (model.params[index, SLAB_WIDTH] + change_radm2) / 2
    _span_edges(model, index, phi_radm2 - half_radm2, phi_radm2 + half_radm2)
    obey_limits(chosen, model, index)


@kernel
def exchange_edges(chosen: Chosen, model: Record, first: int, second: int, side: float) -> None:
    """Pair two slabs' edges another way: the first's near edge with one of the second's."""
    near_radm2 = model.phi[first] - model.params[first, SLAB_WIDTH] / 2
    far_radm2 = model.phi[first] + model.params[first, SLAB_WIDTH] / 2
    middle_radm2, half_radm2 = model.phi[second], side * model.params[second, SLAB_WIDTH] / 2
    _span_edges(model, first, near_radm2, middle_radm2 + half_radm2)
    _span_edges(model, second, far_radm2, middle_radm2 - half_radm2)
    obey_limits(chosen, model, first)
    obey_limits(chosen, model, second)


@kernel
def _span_edges(model: Record, index: int, near_radm2: float, far_radm2: float) -> None:
    width_radm2 = far_radm2 - near_radm2
    model.phi[index] = near_radm2 + width_radm2 / 2
    model.params[index, SLAB_WIDTH] = (
        width_radm2 if model.kind[index] & INTERNAL else abs(width_radm2)
    )


@kernel
def _draw_shape(plan: Record, setup: Record, kind: int, place: int) -> float:
    low, high, _ = parameter_range(setup, kind, place)
    if place == INDEX:
        return _uniform(plan, -_USUAL_INDEX, _USUAL_INDEX)
    if place == SLAB_WIDTH:
        most = (
            high if _uniform(plan, 0.0, 1.0) < _ANY_WIDTH else _USUAL_WIDTH_FWHM * setup.fwhm_radm2
        )
        return _uniform(plan, max(low, -most), most)
    least = _FAINTEST_FALL / (2 * setup.lamsq_max_m2**2)
    return math.exp(_uniform(plan, math.log(least), math.log(high)))


@short_loops
def obey_limits(chosen: Chosen, model: Record, index: int) -> None:
    """Draw again, between its limits, whatever lies outside them. Tied components follow."""
    limits, plan = chosen.data.limits, chosen.plan
    low, high = limits.low[model.part[index]], limits.high[model.part[index]]
    if not low[PHI] <= model.phi[index] <= high[PHI]:
        model.phi[index] = _uniform(plan, low[PHI], high[PHI])
    for place in range(N_SHAPES):
        column = FIRST_SHAPE + place
        if model.kind[index] >> place & 1:
            if not low[column] <= model.params[index, place] <= high[column]:
                model.params[index, place] = _uniform(plan, low[column], high[column])
            for other in range(model.count if limits.is_tied[place] else 0):
                model.params[other, place] = model.params[index, place]
