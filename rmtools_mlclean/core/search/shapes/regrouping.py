"""The moves of the joint search that trade components for shapes."""

import math

from rmtools_mlclean.compiling.jit import kernel, optional
from rmtools_mlclean.core.likelihood.models import (
    append_copy,
    copy_model,
    count_shapes,
    make_thin,
    margin_radm2,
    nearest,
    rank_of,
    remove,
    seen_power,
)
from rmtools_mlclean.core.likelihood.shapes import (
    INDEX,
    INNER_VARIANCE,
    SLAB_WIDTH,
    THICK,
    VARIANCE,
    parameter_range,
)
from rmtools_mlclean.core.search.prices import cost
from rmtools_mlclean.core.search.shapes.cheap_tests import (
    is_crowded,
    is_intricate,
    is_plain_pair,
    is_surely_one,
    may_be_edges,
)
from rmtools_mlclean.core.search.shapes.kinds import ANY_KIND, USUAL
from rmtools_mlclean.core.search.shapes.moves import (
    consider_reshaped,
    consider_shapes,
    consider_slabs,
    set_kind,
)
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import (
    ABSORB_FWHM,
    AMBIGUOUS_COST,
    BRIDGE_FWHM,
    EQUAL_SIGMA,
    JOIN_FWHM,
    JOINED_SLAB_FWHM,
    MIN_SEPARATION_FWHM,
    PATCH_SHARE,
    POLISH_COST,
    POLISH_SHARE,
)
from rmtools_mlclean.core.search.trials import begin_move, finish_move, has_effort_left
from rmtools_mlclean.core.shapes import (
    GAUSSIAN,
    INTERNAL,
    POWER_LAW,
    SLAB,
    kind_set,
)

_PLAIN_SLABS = kind_set(lambda kind: kind in (SLAB, SLAB | POWER_LAW, THICK))


@kernel
def _finish_polished(search: Search, index: int, lost_power: float) -> bool:
    """End a move that dropped a component, once the one that stands for it has chosen its shapes.

    That is worth the time only if it has made up for most of the power that was lost.
    """
    reach = POLISH_SHARE * lost_power / search.prices.variance
    if count_shapes(search.model) == 0 and not is_intricate(search.model):
        # Two points fit well, so more shapes are not what is missing; fewer may pay.
        reach = min(reach, 2 * search.prices.shape_parameter + AMBIGUOUS_COST)
    elif count_shapes(search.model) > 0:
        reach = max(reach, POLISH_COST)
    kinds = _PLAIN_SLABS if search.model.count == 2 and is_plain_pair(search) else ANY_KIND
    for _ in range(2):
        before = cost(search.prices, search.best) - cost(search.prices, search.model)
        if not 0 < before < reach:
            break
        copy_model(search.best, search.base)
        consider_shapes(search, index, False, kinds)
        if not cost(search.prices, search.best) - cost(search.prices, search.model) < before / 2:
            break
    return finish_move(search, search.prices)


@kernel
def _try_joining(search: Search, kept: int, gone: int) -> bool:
    """Make two components the edges of one slab. The first must have the lower index."""
    setup, model, base = search.data.setup, search.model, search.base
    near, far = (kept, gone) if seen_power(model, kept) > seen_power(model, gone) else (gone, kept)
    if not may_be_edges(search, near, far):
        return False
    gap_radm2, spread = model.phi[far] - model.phi[near], 0.0
    if is_crowded(setup, model, kept) or is_crowded(setup, model, gone):
        spread = JOINED_SLAB_FWHM * setup.fwhm_radm2
    kind = search.stage.shapes & (POWER_LAW | SLAB)
    begin_move(search)
    copy_model(model, base)
    make_thin(base, kept)
    base.phi[kept] = model.phi[near] + gap_radm2 / 2
    remove(base, gone)
    # Only dispersion inside a slab makes one edge fainter than the other.
    excess = math.sqrt(seen_power(model, near)) - math.sqrt(seen_power(model, far))
    is_unsure = is_intricate(model) or (spread > 0 and not is_plain_pair(search))
    if is_unsure or excess < EQUAL_SIGMA * search.data.noise.sigma:
        consider_slabs(search, kept, kind, abs(gap_radm2), spread)
    if search.stage.shapes & INTERNAL:
        base.kind[kept], base.params[kept, SLAB_WIDTH] = THICK, gap_radm2
        dimming = 0.25 * math.log(seen_power(model, near) / seen_power(model, far)) + 0.2
        highest = parameter_range(setup, THICK, INNER_VARIANCE)[1]
        base.params[kept, INNER_VARIANCE] = min(dimming / setup.centre_m2**2, highest)
        consider_slabs(search, kept, kind | INTERNAL, gap_radm2, spread)
        if search.stage.shapes & GAUSSIAN and (model.kind[kept] or model.kind[gone]):
            base.kind[kept] = THICK | GAUSSIAN
            base.params[kept, VARIANCE] = model.params[near, VARIANCE]
            consider_slabs(search, kept, THICK | GAUSSIAN, gap_radm2, spread)
    return _finish_polished(search, kept, seen_power(model, far))


@kernel
def _try_absorbing(search: Search, kept: int, gone: int) -> bool:
    """Drop a component that may only patch its neighbour's wrong shape, and reshape that."""
    begin_move(search)
    copy_model(search.model, search.base)
    remove(search.base, gone)
    index = gone if kept == search.base.count else kept
    consider_shapes(search, index, True, ANY_KIND)
    return _finish_polished(search, index, seen_power(search.model, gone))


@kernel
def _try_splitting(search: Search, index: int) -> bool:
    """Make a shaped component two: thin ones, or both with its shapes but for a slab."""
    setup, model, trial = search.data.setup, search.model, search.trial
    half_radm2 = max(
        0.6 * MIN_SEPARATION_FWHM * setup.fwhm_radm2,
        abs(model.params[index, SLAB_WIDTH]) / 2,
        math.sqrt(model.params[index, VARIANCE]),
    )
    begin_move(search)
    if margin_radm2(setup, model.phi[index]) < half_radm2 or is_surely_one(search, index):
        return False
    smooth = model.kind[index] & (POWER_LAW | GAUSSIAN)
    for kind in range(smooth + 1):
        if kind & ~smooth == 0:
            copy_model(model, trial)
            trial.params[index, SLAB_WIDTH] = 0.0
            set_kind(setup, trial, index, kind)
            append_copy(trial, index)
            trial.phi[index] -= half_radm2
            trial.phi[model.count] += half_radm2
            if nearest(trial, trial.phi[model.count], model.count)[1] > half_radm2:
                rise = consider_reshaped(search, index)
                search.margins.reshape_rise[index] = min(search.margins.reshape_rise[index], rise)
                search.margins.split_rise[index] = min(search.margins.split_rise[index], rise)
    return finish_move(search, search.prices)


@kernel
def _make_usual(search: Search, index: int) -> None:
    """Reshape a component of the trial. A wide slab may bridge two sources; take the other one."""
    trial = search.trial
    middle_radm2, half_radm2 = trial.phi[index], trial.params[index, SLAB_WIDTH] / 2
    set_kind(search.data.setup, trial, index, USUAL)
    trial.params[index, INDEX] = 0.0
    if abs(half_radm2) > BRIDGE_FWHM * search.data.setup.fwhm_radm2 / 2:
        for edge_radm2 in (middle_radm2 - half_radm2, middle_radm2 + half_radm2):
            is_freer = nearest(trial, edge_radm2, index)[1] > nearest(trial, middle_radm2, index)[1]
            if is_freer and margin_radm2(search.data.setup, edge_radm2) > 0:
                trial.phi[index] = edge_radm2


@kernel
def _try_usual_pair(search: Search) -> bool:
    """Give the two brightest components the commonest shapes together, and drop any others.

    One of them can make up for the other's wrong shape, and then no move of one alone pays.
    """
    model = search.model
    if not (model.count <= 3 and count_shapes(model) > 1 and is_intricate(model)):
        return False
    if search.stage.shapes & USUAL != USUAL or not has_effort_left(search.data.system):
        return False
    if model.count == 2 and model.kind[0] == model.kind[1] == USUAL:
        return False
    begin_move(search)
    copy_model(model, search.trial)
    for index in range(model.count):
        if rank_of(model, index) == 2:
            remove(search.trial, index)
    for index in range(2):
        _make_usual(search, index)
    consider_reshaped(search, 0)
    return finish_move(search, search.prices)


@optional(False)
def try_regrouping(search: Search) -> bool:
    """Describe one feature with fewer components, or a shaped one with two."""
    model, fwhm_radm2 = search.model, search.data.setup.fwhm_radm2
    for index in range(model.count):
        search.margins.split_rise[index] = math.inf
        for other in range(model.count):
            gap_radm2 = abs(model.phi[index] - model.phi[other])
            if other == index or not has_effort_left(search.data.system):
                continue
            may_join = index < other and search.stage.shapes & SLAB
            if (
                may_join
                and gap_radm2 < JOIN_FWHM * fwhm_radm2
                and _try_joining(search, index, other)
            ):
                return True
            # A patch is close, or else faint: its share of the amplitude falls with distance.
            ratio = math.sqrt(seen_power(model, other) / seen_power(model, index))
            is_patch = ratio < min(1.0, PATCH_SHARE * (fwhm_radm2 / gap_radm2) ** 3)
            is_patch = is_patch and gap_radm2 < ABSORB_FWHM * fwhm_radm2
            # Whatever could absorb one of a plain pair was tried before it was added, or joins it.
            is_patch = is_patch and not (model.count == 2 and is_plain_pair(search))
            if is_patch and _try_absorbing(search, index, other):
                return True
    for index in range(model.count):
        if (
            model.kind[index]
            and has_effort_left(search.data.system)
            and _try_splitting(search, index)
        ):
            return True
    return _try_usual_pair(search)
