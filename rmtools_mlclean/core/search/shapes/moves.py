"""The moves of the joint search that change a component's shapes."""

import math

from rmtools_mlclean.compiling.jit import kernel, optional
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.basis import needs_rows
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.models import copy_model, count_bits, nearest
from rmtools_mlclean.core.likelihood.quadrature import rule_serves
from rmtools_mlclean.core.likelihood.shapes import (
    SLAB_WIDTH,
    THICK,
    first_value,
    parameter_range,
    seen_shift_radm2,
)
from rmtools_mlclean.core.search.optimiser import find_step
from rmtools_mlclean.core.search.prices import lead
from rmtools_mlclean.core.search.shapes.cheap_tests import is_crowded, is_loud, is_tangled
from rmtools_mlclean.core.search.shapes.kinds import (
    ANY_KIND,
    NO_KIND,
    SIMPLE,
    USUAL,
    kinds_for_smooth,
    kinds_for_thin,
)
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import (
    MIN_SEPARATION_FWHM,
    NARROW_TURN,
    NEW_SLAB_FWHM,
    SCAN_TURN,
)
from rmtools_mlclean.core.search.trials import (
    begin_move,
    consider_trial,
    finish_move,
    has_effort_left,
    update_residual,
)
from rmtools_mlclean.core.shapes import (
    ALL_SHAPES,
    GAUSSIAN,
    INTERNAL,
    N_SHAPES,
    POWER_LAW,
    SLAB,
    THIN,
)


@kernel
def set_kind(setup: Record, model: Record, index: int, kind: int) -> None:
    """Turn shapes on and off, and leave the component where it is seen."""
    seen_radm2 = model.phi[index] + seen_shift_radm2(setup, model, index)
    for place in range(N_SHAPES):
        if not kind >> place & 1:
            model.params[index, place] = 0.0
        elif not model.kind[index] >> place & 1:
            model.params[index, place] = first_value(setup, place)
    model.kind[index] = kind
    _set_width(setup, model, index, model.params[index, SLAB_WIDTH], seen_radm2)


@kernel
def _set_width(
    setup: Record, model: Record, index: int, width_radm2: float, seen_radm2: float
) -> None:
    if model.kind[index] & SLAB:
        low, high, _ = parameter_range(setup, model.kind[index], SLAB_WIDTH)
        model.params[index, SLAB_WIDTH] = min(
            max(width_radm2 if low < 0 else abs(width_radm2), low), high
        )
    phi = seen_radm2 - seen_shift_radm2(setup, model, index)
    model.phi[index] = min(max(phi, setup.start_radm2), setup.end_radm2)


@kernel
def consider_reshaped(search: Search, index: int) -> float:
    """Fit the trial, and return the model's lead over it."""
    trial = search.trial
    if (
        nearest(trial, trial.phi[index], index)[1]
        < MIN_SEPARATION_FWHM * search.data.setup.fwhm_radm2
    ):
        return math.inf
    if consider_trial(search, search.prices) == -math.inf:
        return math.inf
    return lead(search.prices, search.model, trial)


@kernel
def _start_slab(search: Search, index: int, kind: int, width_radm2: float) -> None:
    setup, base = search.data.setup, search.base
    copy_model(base, search.trial)
    set_kind(setup, search.trial, index, kind)
    seen_radm2 = base.phi[index] + seen_shift_radm2(setup, base, index)
    _set_width(setup, search.trial, index, width_radm2, seen_radm2)


@kernel
def consider_slabs(search: Search, index: int, kind: int, middle: float, spread: float) -> float:
    """Scan a component of `base` through Δ = middle ± spread, and fit the two that promise most."""
    low = middle - spread if kind & INTERNAL else max(middle - spread, 0.0)
    count = int((middle + spread - low) * search.data.setup.lamsq_max_m2 / SCAN_TURN) + 1
    first, second = (0.0, middle), (-math.inf, 0.0)
    for step in range(count if count > 1 else 0):
        width_radm2 = low + (step + 0.5) * (middle + spread - low) / count
        _start_slab(search, index, kind, width_radm2)
        if evaluate(search.data, search.trial):
            gain = search.trial.gain + find_step(search.data, search.trial)
            if gain > first[0]:
                first, second = (gain, width_radm2), first
            elif gain > second[0]:
                second = gain, width_radm2
    rise = math.inf
    for gain, width_radm2 in (first, second):
        if gain > 0 or (gain == 0 and count == 1):
            _start_slab(search, index, kind, width_radm2)
            rise = min(rise, consider_reshaped(search, index))
    return rise


@kernel
def _is_neighbour(stage: Record, kind: int, other: int, widely: bool) -> bool:
    """Tell whether one move leads between two kinds: a shape goes on or off, or one of each."""
    added, removed = other & ~kind, kind & ~other
    if other == kind or other & ~stage.shapes or (count_bits(other) > 1 and not stage.combine):
        return False
    # A dimmed far edge is no small change from either shape alone.
    is_step = count_bits(added) <= 1 or (added == THICK and kind > 0 and widely)
    # The commonest pair of shapes is worth a try from anywhere.
    is_usual = other == USUAL and kind > 0
    return is_usual or (is_step and count_bits(removed) <= 1)


@optional(math.inf)
def consider_shapes(search: Search, index: int, widely: bool, kinds: int) -> float:
    """Try a component of `base` in a set of kinds. Return the least rise in cost from the model.

    Only a wide search tries slabs that vanish in the band, which no smooth shape resembles.
    """
    setup, base, trial = search.data.setup, search.base, search.trial
    rise, own = math.inf, base.kind[index]
    for kind in range(ALL_SHAPES + 1):
        is_wanted = kinds >> kind & 1 and _is_neighbour(search.stage, own, kind, widely)
        if not (is_wanted and has_effort_left(search.data.system)):
            continue
        if kind & SLAB and not own & SLAB:
            middle, spread = NARROW_TURN / setup.centre_m2, 0.0
            if widely:
                middle, spread = 0.0, NEW_SLAB_FWHM * setup.fwhm_radm2
            rise = min(rise, consider_slabs(search, index, kind, middle, spread))
            if not widely and kind & INTERNAL:
                rise = min(rise, consider_slabs(search, index, kind, -middle, 0.0))
            continue
        gains_sign = kind & THICK == THICK and not own & INTERNAL
        for sign in range(1, -2 if gains_sign else 0, -2):
            copy_model(base, trial)
            trial.params[index, SLAB_WIDTH] *= sign
            set_kind(setup, trial, index, kind)
            rise = min(rise, consider_reshaped(search, index))
    return rise


@kernel
def _consider_kinds(search: Search, index: int) -> float:
    """Try the kinds that could suit a component, and return the least rise in cost."""
    model = search.model
    if search.stage.skips_simple and search.stage.stays_thin[index]:
        return math.inf
    crowded = is_crowded(search.data.setup, model, index)
    widely = not search.rules.cheap_tests or (crowded and is_tangled(search.data.setup, model))
    # On the channels, a residual with shapes in it costs more than these trials.
    is_cheap = search.progress.residual_fresh or rule_serves(search.data, model)
    is_quiet = False
    if not widely and (is_cheap or not needs_rows(search.data, model)):
        update_residual(search)
        widely = is_loud(search.data, model.phi[index])
        is_quiet = not widely
    kinds, rise, search.stage.stays_thin[index] = ANY_KIND, math.inf, False
    if is_quiet and model.kind[index] == THIN:
        kinds, rise = kinds_for_thin(search, index, crowded)
    elif is_quiet and not crowded and model.kind[index] in (POWER_LAW, GAUSSIAN):
        kinds, rise = kinds_for_smooth(search, index)
    if kinds == NO_KIND:
        return rise
    copy_model(model, search.base)
    kinds &= ~SIMPLE if search.stage.skips_simple else ANY_KIND
    return min(rise, consider_shapes(search, index, widely, kinds))


@optional(False)
def try_reshaping(search: Search) -> bool:
    """Give each component in turn the best of its neighbouring kinds."""
    moved = False
    for index in range(search.model.count):
        begin_move(search)
        known = search.margins.reshape_rise[index] if search.stage.skips_simple else math.inf
        search.margins.reshape_rise[index] = min(_consider_kinds(search, index), known)
        if finish_move(search, search.prices):
            moved, search.stage.skips_simple = True, False
    search.stage.skips_simple = False
    return moved
