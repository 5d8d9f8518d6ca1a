"""The move that describes a whole feature afresh as two slabs.

Two slabs have four edges, which can be grouped in many wrong ways, and no small move leads from
one way to another. But the feature's two ends are known, which leaves only the widths to scan.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, optional
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.models import (
    append_thin,
    copy_model,
    count_bits,
    remove,
    slab_overlap,
)
from rmtools_mlclean.core.likelihood.shapes import SLAB_WIDTH
from rmtools_mlclean.core.search.guards import brightest
from rmtools_mlclean.core.search.optimiser import find_step
from rmtools_mlclean.core.search.shapes.cheap_tests import is_plain_pair
from rmtools_mlclean.core.search.shapes.moves import consider_reshaped
from rmtools_mlclean.core.search.state import N_STARTS, Search
from rmtools_mlclean.core.search.thresholds import (
    FEATURE_FWHM,
    MIN_SEPARATION_FWHM,
    MOST_TWIN_WIDTHS,
    RESOLVED_TWIN_FWHM,
    SCAN_TURN,
    WIDEST_TWIN_FWHM,
)
from rmtools_mlclean.core.search.trials import begin_move, finish_move
from rmtools_mlclean.core.shapes import POWER_LAW, SLAB, THIN_PARAMETERS


@kernel
def _take_out_feature(search: Search) -> tuple[float, float, int]:
    """Leave all but the brightest feature in `base`. Return its ends and its parameters' count."""
    model, base = search.model, search.base
    middle_radm2 = model.phi[brightest(search.data.signal, model)[0]]
    low, high, parameters = math.inf, -math.inf, 0
    copy_model(model, base)
    for index in range(model.count - 1, -1, -1):
        if abs(model.phi[index] - middle_radm2) < FEATURE_FWHM * search.data.setup.fwhm_radm2:
            half_radm2 = abs(model.params[index, SLAB_WIDTH]) / 2
            low, high = (
                min(low, model.phi[index] - half_radm2),
                max(high, model.phi[index] + half_radm2),
            )
            parameters += THIN_PARAMETERS + count_bits(model.kind[index])
            # Overlapping slabs may be two that touch, with their edges paired the other way.
            parameters += slab_overlap(model, index) > 0
            remove(base, index)
    return (
        max(low, search.data.setup.start_radm2),
        min(high, search.data.setup.end_radm2),
        parameters,
    )


@kernel
def _start_twins(
    search: Search, ends: tuple[float, float], widths: tuple[float, float], kind: int
) -> bool:
    """Make the trial `base` and two slabs. A narrow one was found at its middle, not its edge."""
    trial, fwhm_radm2 = search.trial, search.data.setup.fwhm_radm2
    copy_model(search.base, trial)
    for side in range(2):
        inwards = widths[side] / 2 * min(widths[side] / (RESOLVED_TWIN_FWHM * fwhm_radm2), 1.0) ** 2
        append_thin(trial, ends[side] + (1 - 2 * side) * inwards)
        trial.kind[trial.count - 1], trial.params[trial.count - 1, SLAB_WIDTH] = kind, widths[side]
    gap_radm2 = trial.phi[trial.count - 1] - trial.phi[trial.count - 2]
    return bool(gap_radm2 > 2 * MIN_SEPARATION_FWHM * fwhm_radm2)


@kernel
def _scan_twins(search: Search, ends: tuple[float, float], kind: int) -> None:
    """Fill `starts` with the gain and the two widths of the pairs that promise most."""
    starts, widest = search.starts, WIDEST_TWIN_FWHM * search.data.setup.fwhm_radm2
    count = min(int(widest * search.data.setup.lamsq_max_m2 / SCAN_TURN) + 1, MOST_TWIN_WIDTHS)
    for slot in range(N_STARTS):
        starts[slot, 0] = 0.0
    for cell in range(count * count):
        widths = (cell // count + 0.5) * widest / count, (cell % count + 0.5) * widest / count
        if _start_twins(search, ends, widths, kind) and evaluate(search.data, search.trial):
            gain, worst = (
                search.trial.gain + find_step(search.data, search.trial),
                0,
            )
            for slot in range(N_STARTS):
                worst = slot if starts[slot, 0] < starts[worst, 0] else worst
            if gain > starts[worst, 0]:
                starts[worst, 0], starts[worst, 1], starts[worst, 2] = gain, widths[0], widths[1]


@optional(False)
def try_twin_slabs(search: Search) -> bool:
    """Replace the brightest feature by two slabs, if they would need fewer parameters."""
    starts, allowed = search.starts, search.stage.shapes & (SLAB | POWER_LAW)
    if not allowed & SLAB or is_plain_pair(search):
        return False
    low, high, parameters = _take_out_feature(search)
    if search.base.count + 2 > search.rules.max_components or parameters <= 2 * (
        THIN_PARAMETERS + 1
    ):
        return False
    begin_move(search)
    for kind in range(SLAB, allowed + 1):
        _scan_twins(search, (low, high), kind)
        for slot in range(N_STARTS):
            if starts[slot, 0] > 0:
                _start_twins(search, (low, high), (starts[slot, 1], starts[slot, 2]), kind)
                consider_reshaped(search, search.trial.count - 1)
    return finish_move(search, search.prices)
