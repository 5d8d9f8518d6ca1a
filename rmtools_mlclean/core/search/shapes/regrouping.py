"""The moves of the joint search that trade components for shapes."""

import math

from rmtools_mlclean.compiling.jit import kernel, optional
from rmtools_mlclean.core.likelihood.models import (
    append_copy,
    copy_model,
    cost,
    count_bits,
    count_shapes,
    make_thin,
    margin_radm2,
    nearest,
    rank_of,
    remove,
    seen_power,
)
from rmtools_mlclean.core.likelihood.shapes import (
    DEPTH,
    INDEX,
    INNER_VARIANCE,
    THICK,
    VARIANCE,
    width_range,
)
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.search.guards import MIN_SEPARATION_FWHM
from rmtools_mlclean.core.search.rivals import AMBIGUOUS_COST
from rmtools_mlclean.core.search.shapes.cheap_tests import (
    has_effort_left,
    is_crowded,
    is_intricate,
    is_plain_pair,
    may_be_edges,
)
from rmtools_mlclean.core.search.shapes.kinds import ANY_KIND, USUAL
from rmtools_mlclean.core.search.shapes.moves import (
    consider_reshaped,
    consider_shapes,
    consider_slabs,
    set_kind,
)
from rmtools_mlclean.core.search.trials import begin_move, finish_move
from rmtools_mlclean.core.shapes import (
    GAUSSIAN,
    INTERNAL,
    POWER_LAW,
    SLAB,
    kind_set,
)

_JOINED_SLAB_FWHM, _BRIDGE_FWHM = 0.6, 1.0
_JOIN_FWHM, _ABSORB_FWHM = 6.5, 3.0
_PATCH_SHARE = 1.5  # at 1 FWHM
_POLISH_SHARE, _POLISH_COST = 0.1, 100.0
_EQUAL_SIGMA = 8.0
_SPLIT_SHARE = 0.5
_PLAIN_SLABS = kind_set(lambda kind: kind in (SLAB, SLAB | POWER_LAW, THICK))


@kernel
def _finish_polished(work: Work, index: int, lost_power: float) -> bool:
    """End a move that dropped a component, once the one that stands for it has chosen its shapes.

    That is worth the time only if it has made up for most of the power that was lost.
    """
    status = work.status
    reach = _POLISH_SHARE * lost_power / status.noise**2
    if count_shapes(work.model) == 0 and not is_intricate(work.model):
        # Two points fit well, so more shapes are not what is missing; fewer may pay.
        reach = min(reach, 2 * status.shape_penalty + AMBIGUOUS_COST)
    elif count_shapes(work.model) > 0:
        reach = max(reach, _POLISH_COST)
    kinds = _PLAIN_SLABS if work.model.count == 2 and is_plain_pair(work) else ANY_KIND
    for _ in range(2):
        before = cost(status, work.best) - cost(status, work.model)
        if not 0 < before < reach:
            break
        copy_model(work.best, work.base)
        consider_shapes(work, index, False, kinds)
        if not cost(status, work.best) - cost(status, work.model) < before / 2:
            break
    return finish_move(work)


@kernel
def _try_joining(work: Work, kept: int, gone: int) -> bool:
    """Make two components the edges of one slab. The first must have the lower index."""
    setup, model, base = work.setup, work.model, work.base
    near, far = (kept, gone) if seen_power(model, kept) > seen_power(model, gone) else (gone, kept)
    if not may_be_edges(work, near, far):
        return False
    gap_radm2, spread = model.phi[far] - model.phi[near], 0.0
    if is_crowded(setup, model, kept) or is_crowded(setup, model, gone):
        spread = _JOINED_SLAB_FWHM * setup.fwhm_radm2
    kind = work.status.shapes & (POWER_LAW | SLAB)
    begin_move(work)
    copy_model(model, base)
    make_thin(base, kept)
    base.phi[kept] = model.phi[near] + gap_radm2 / 2
    remove(base, gone)
    # Only dispersion inside a slab makes one edge fainter than the other.
    excess = math.sqrt(seen_power(model, near)) - math.sqrt(seen_power(model, far))
    is_unsure = is_intricate(model) or (spread > 0 and not is_plain_pair(work))
    if is_unsure or excess < _EQUAL_SIGMA * work.status.noise:
        consider_slabs(work, kept, kind, abs(gap_radm2), spread)
    if work.status.shapes & INTERNAL:
        base.kind[kept], base.width[kept, DEPTH] = THICK, gap_radm2
        dimming = 0.25 * math.log(seen_power(model, near) / seen_power(model, far)) + 0.2
        highest = width_range(setup, THICK, INNER_VARIANCE)[1]
        base.width[kept, INNER_VARIANCE] = min(dimming / setup.centre_m2**2, highest)
        consider_slabs(work, kept, kind | INTERNAL, gap_radm2, spread)
        if work.status.shapes & GAUSSIAN and (model.kind[kept] or model.kind[gone]):
            base.kind[kept] = THICK | GAUSSIAN
            base.width[kept, VARIANCE] = model.width[near, VARIANCE]
            consider_slabs(work, kept, THICK | GAUSSIAN, gap_radm2, spread)
    return _finish_polished(work, kept, seen_power(model, far))


@kernel
def _try_absorbing(work: Work, kept: int, gone: int) -> bool:
    """Drop a component that may only patch its neighbour's wrong shape, and reshape that."""
    begin_move(work)
    copy_model(work.model, work.base)
    remove(work.base, gone)
    index = gone if kept == work.base.count else kept
    consider_shapes(work, index, True, ANY_KIND)
    return _finish_polished(work, index, seen_power(work.model, gone))


@kernel
def _is_surely_one(work: Work, index: int) -> bool:
    """Two points for a lone, smooth component can gain no more than a point beside it would."""
    status, kind = work.status, work.model.kind[index]
    price = status.penalty - count_bits(kind) * status.shape_penalty - AMBIGUOUS_COST
    is_lone = not (kind & THICK or is_crowded(work.setup, work.model, index))
    return bool(is_lone and status.best_score < _SPLIT_SHARE * price * status.noise**2)


@kernel
def _try_splitting(work: Work, index: int) -> bool:
    """Make a shaped component two: thin ones, or both with its shapes but for a slab."""
    setup, model, trial = work.setup, work.model, work.trial
    half_radm2 = max(
        0.6 * MIN_SEPARATION_FWHM * setup.fwhm_radm2,
        abs(model.width[index, DEPTH]) / 2,
        math.sqrt(model.width[index, VARIANCE]),
    )
    begin_move(work)
    if margin_radm2(setup, model.phi[index]) < half_radm2 or _is_surely_one(work, index):
        return False
    smooth = model.kind[index] & (POWER_LAW | GAUSSIAN)
    for kind in range(smooth + 1):
        if kind & ~smooth == 0:
            copy_model(model, trial)
            trial.width[index, DEPTH] = 0.0
            set_kind(setup, trial, index, kind)
            append_copy(trial, index)
            trial.phi[index] -= half_radm2
            trial.phi[model.count] += half_radm2
            if nearest(trial, trial.phi[model.count], model.count)[1] > half_radm2:
                rise = consider_reshaped(work, index)
                work.status.rival[index] = min(work.status.rival[index], rise)
                work.status.split_rise[index] = min(work.status.split_rise[index], rise)
    return finish_move(work)


@kernel
def _make_usual(work: Work, index: int) -> None:
    """Reshape a component of the trial. A wide slab may bridge two sources; take the other one."""
    trial = work.trial
    middle_radm2, half_radm2 = trial.phi[index], trial.width[index, DEPTH] / 2
    set_kind(work.setup, trial, index, USUAL)
    trial.width[index, INDEX] = 0.0
    if abs(half_radm2) > _BRIDGE_FWHM * work.setup.fwhm_radm2 / 2:
        for edge_radm2 in (middle_radm2 - half_radm2, middle_radm2 + half_radm2):
            is_freer = nearest(trial, edge_radm2, index)[1] > nearest(trial, middle_radm2, index)[1]
            if is_freer and margin_radm2(work.setup, edge_radm2) > 0:
                trial.phi[index] = edge_radm2


@kernel
def _try_usual_pair(work: Work) -> bool:
    """Give the two brightest components the commonest shapes together, and drop any others.

    One of them can make up for the other's wrong shape, and then no move of one alone pays.
    """
    model = work.model
    if not (model.count <= 3 and count_shapes(model) > 1 and is_intricate(model)):
        return False
    if work.status.shapes & USUAL != USUAL or not has_effort_left(work):
        return False
    if model.count == 2 and model.kind[0] == model.kind[1] == USUAL:
        return False
    begin_move(work)
    copy_model(model, work.trial)
    for index in range(model.count):
        if rank_of(model, index) == 2:
            remove(work.trial, index)
    for index in range(2):
        _make_usual(work, index)
    consider_reshaped(work, 0)
    return finish_move(work)


@optional(False)
def try_regrouping(work: Work) -> bool:
    """Describe one feature with fewer components, or a shaped one with two."""
    model, fwhm_radm2 = work.model, work.setup.fwhm_radm2
    for index in range(model.count):
        work.status.split_rise[index] = math.inf
        for other in range(model.count):
            gap_radm2 = abs(model.phi[index] - model.phi[other])
            if other == index or not has_effort_left(work):
                continue
            may_join = index < other and work.status.shapes & SLAB
            if (
                may_join
                and gap_radm2 < _JOIN_FWHM * fwhm_radm2
                and _try_joining(work, index, other)
            ):
                return True
            # A patch is close, or else faint: its share of the amplitude falls with distance.
            ratio = math.sqrt(seen_power(model, other) / seen_power(model, index))
            is_patch = ratio < min(1.0, _PATCH_SHARE * (fwhm_radm2 / gap_radm2) ** 3)
            is_patch = is_patch and gap_radm2 < _ABSORB_FWHM * fwhm_radm2
            # Whatever could absorb one of a plain pair was tried before it was added, or joins it.
            is_patch = is_patch and not (model.count == 2 and is_plain_pair(work))
            if is_patch and _try_absorbing(work, index, other):
                return True
    for index in range(model.count):
        if model.kind[index] and has_effort_left(work) and _try_splitting(work, index):
            return True
    return _try_usual_pair(work)
