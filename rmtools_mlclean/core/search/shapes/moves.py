"""The moves of the joint search that change a component's shapes."""

import math

from rmtools_mlclean.compiling.jit import kernel, optional
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.basis import needs_rows
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.models import (
    copy_model,
    cost,
    count_bits,
    nearest,
)
from rmtools_mlclean.core.likelihood.quadrature import rule_serves
from rmtools_mlclean.core.likelihood.residual import update_residual
from rmtools_mlclean.core.likelihood.shapes import (
    DEPTH,
    THICK,
    first_width,
    seen_shift_radm2,
    width_range,
)
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.search.guards import MIN_SEPARATION_FWHM
from rmtools_mlclean.core.search.optimiser import find_step
from rmtools_mlclean.core.search.shapes.cheap_tests import (
    has_effort_left,
    is_crowded,
    is_loud,
    is_tangled,
)
from rmtools_mlclean.core.search.shapes.kinds import (
    ANY_KIND,
    NO_KIND,
    SIMPLE,
    USUAL,
    kinds_for_smooth,
    kinds_for_thin,
)
from rmtools_mlclean.core.search.trials import begin_move, consider_trial, finish_move
from rmtools_mlclean.core.shapes import (
    ALL_SHAPES,
    GAUSSIAN,
    INTERNAL,
    N_SHAPES,
    POWER_LAW,
    SLAB,
    THIN,
)

SCAN_TURN = 1.2  # between trial widths, in radians of ΔL at the longest wavelength
_NEW_SLAB_FWHM = 1.3
_NARROW_TURN = 1.0  # ΔL in the middle of the band


@kernel
def set_kind(setup: Record, model: Record, index: int, kind: int) -> None:
    """Turn shapes on and off, and leave the component where it is seen."""
    seen_radm2 = model.phi[index] + seen_shift_radm2(setup, model, index)
    for place in range(N_SHAPES):
        if not kind >> place & 1:
            model.width[index, place] = 0.0
        elif not model.kind[index] >> place & 1:
            model.width[index, place] = first_width(setup, place)
    model.kind[index] = kind
    _set_depth(setup, model, index, model.width[index, DEPTH], seen_radm2)


@kernel
def _set_depth(
    setup: Record, model: Record, index: int, depth_radm2: float, seen_radm2: float
) -> None:
    if model.kind[index] & SLAB:
        low, high, _ = width_range(setup, model.kind[index], DEPTH)
        model.width[index, DEPTH] = min(
            max(depth_radm2 if low < 0 else abs(depth_radm2), low), high
        )
    phi = seen_radm2 - seen_shift_radm2(setup, model, index)
    model.phi[index] = min(max(phi, setup.start_radm2), setup.end_radm2)


@kernel
def consider_reshaped(work: Work, index: int) -> float:
    """Fit the trial, and return how much more than the model it costs."""
    trial = work.trial
    if nearest(trial, trial.phi[index], index)[1] < MIN_SEPARATION_FWHM * work.setup.fwhm_radm2:
        return math.inf
    if consider_trial(work) == -math.inf:
        return math.inf
    return cost(work.status, trial) - cost(work.status, work.model)


@kernel
def _start_slab(work: Work, index: int, kind: int, depth_radm2: float) -> None:
    setup, base = work.setup, work.base
    copy_model(base, work.trial)
    set_kind(setup, work.trial, index, kind)
    seen_radm2 = base.phi[index] + seen_shift_radm2(setup, base, index)
    _set_depth(setup, work.trial, index, depth_radm2, seen_radm2)


@kernel
def consider_slabs(work: Work, index: int, kind: int, middle: float, spread: float) -> float:
    """Scan a component of `base` through Δ = middle ± spread, and fit the two that promise most."""
    low = middle - spread if kind & INTERNAL else max(middle - spread, 0.0)
    count = int((middle + spread - low) * work.setup.lamsq_max_m2 / SCAN_TURN) + 1
    first, second = (0.0, middle), (-math.inf, 0.0)
    for step in range(count if count > 1 else 0):
        depth_radm2 = low + (step + 0.5) * (middle + spread - low) / count
        _start_slab(work, index, kind, depth_radm2)
        if evaluate(work, work.trial):
            gain = work.trial.gain + find_step(work.setup, work.system, work.trial)
            if gain > first[0]:
                first, second = (gain, depth_radm2), first
            elif gain > second[0]:
                second = gain, depth_radm2
    rise = math.inf
    for gain, depth_radm2 in (first, second):
        if gain > 0 or (gain == 0 and count == 1):
            _start_slab(work, index, kind, depth_radm2)
            rise = min(rise, consider_reshaped(work, index))
    return rise


@kernel
def _is_neighbour(status: Record, kind: int, other: int, widely: bool) -> bool:
    """Tell whether one move leads between two kinds: a shape goes on or off, or one of each."""
    added, removed = other & ~kind, kind & ~other
    if other == kind or other & ~status.shapes or (count_bits(other) > 1 and not status.combine):
        return False
    # A dimmed far edge is no small change from either shape alone.
    is_step = count_bits(added) <= 1 or (added == THICK and kind > 0 and widely)
    # The commonest pair of shapes is worth a try from anywhere.
    is_usual = other == USUAL and kind > 0
    return is_usual or (is_step and count_bits(removed) <= 1)


@optional(math.inf)
def consider_shapes(work: Work, index: int, widely: bool, kinds: int) -> float:
    """Try a component of `base` in a set of kinds. Return the least rise in cost from the model.

    Only a wide search tries slabs that vanish in the band, which no smooth shape resembles.
    """
    setup, base, trial = work.setup, work.base, work.trial
    rise, own = math.inf, base.kind[index]
    for kind in range(ALL_SHAPES + 1):
        is_wanted = kinds >> kind & 1 and _is_neighbour(work.status, own, kind, widely)
        if not (is_wanted and has_effort_left(work)):
            continue
        if kind & SLAB and not own & SLAB:
            middle, spread = _NARROW_TURN / setup.centre_m2, 0.0
            if widely:
                middle, spread = 0.0, _NEW_SLAB_FWHM * setup.fwhm_radm2
            rise = min(rise, consider_slabs(work, index, kind, middle, spread))
            if not widely and kind & INTERNAL:
                rise = min(rise, consider_slabs(work, index, kind, -middle, 0.0))
            continue
        gains_sign = kind & THICK == THICK and not own & INTERNAL
        for sign in range(1, -2 if gains_sign else 0, -2):
            copy_model(base, trial)
            trial.width[index, DEPTH] *= sign
            set_kind(setup, trial, index, kind)
            rise = min(rise, consider_reshaped(work, index))
    return rise


@kernel
def _consider_kinds(work: Work, index: int) -> float:
    """Try the kinds that could suit a component, and return the least rise in cost."""
    model, status = work.model, work.status
    if status.skips_simple and status.stays_thin[index]:
        return math.inf
    crowded = is_crowded(work.setup, model, index)
    widely = crowded and is_tangled(work.setup, model)
    # On the channels, a residual with shapes in it costs more than these trials.
    is_cheap = status.residual_fresh or rule_serves(work, model)
    is_quiet = False
    if not widely and (is_cheap or not needs_rows(work, model)):
        update_residual(work)
        widely = is_loud(work, model.phi[index])
        is_quiet = not widely
    kinds, rise, status.stays_thin[index] = ANY_KIND, math.inf, False
    if is_quiet and model.kind[index] == THIN:
        kinds, rise = kinds_for_thin(work, index, crowded)
    elif is_quiet and not crowded and model.kind[index] in (POWER_LAW, GAUSSIAN):
        kinds, rise = kinds_for_smooth(work, index)
    if kinds == NO_KIND:
        return rise
    copy_model(model, work.base)
    kinds &= ~SIMPLE if status.skips_simple else ANY_KIND
    return min(rise, consider_shapes(work, index, widely, kinds))


@optional(False)
def try_reshaping(work: Work) -> bool:
    """Give each component in turn the best of its neighbouring kinds."""
    status, moved = work.status, False
    for index in range(work.model.count):
        begin_move(work)
        known = status.rival[index] if status.skips_simple else math.inf
        status.rival[index] = min(_consider_kinds(work, index), known)
        if finish_move(work):
            moved, status.skips_simple = True, False
    status.skips_simple = False
    return moved
