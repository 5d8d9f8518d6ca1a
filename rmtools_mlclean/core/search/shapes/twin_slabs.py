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
from rmtools_mlclean.core.likelihood.shapes import DEPTH
from rmtools_mlclean.core.likelihood.significance import THIN_PARAMETERS
from rmtools_mlclean.core.likelihood.state import N_STARTS, Work
from rmtools_mlclean.core.search.guards import MIN_SEPARATION_FWHM, brightest
from rmtools_mlclean.core.search.optimiser import find_step
from rmtools_mlclean.core.search.shapes.cheap_tests import is_plain_pair
from rmtools_mlclean.core.search.shapes.moves import SCAN_TURN, consider_reshaped
from rmtools_mlclean.core.search.trials import begin_move, finish_move
from rmtools_mlclean.core.shapes import POWER_LAW, SLAB

_FEATURE_FWHM = 5.5
_WIDEST_FWHM, _RESOLVED_FWHM = 2.2, 0.6
_MOST_WIDTHS = 16


@kernel
def _take_out_feature(work: Work) -> tuple[float, float, int]:
    """Leave all but the brightest feature in `base`. Return its ends and its parameters' count."""
    model, base = work.model, work.base
    middle_radm2 = model.phi[brightest(work.status, model)[0]]
    low, high, parameters = math.inf, -math.inf, 0
    copy_model(model, base)
    for index in range(model.count - 1, -1, -1):
        if abs(model.phi[index] - middle_radm2) < _FEATURE_FWHM * work.setup.fwhm_radm2:
            half_radm2 = abs(model.width[index, DEPTH]) / 2
            low, high = (
                min(low, model.phi[index] - half_radm2),
                max(high, model.phi[index] + half_radm2),
            )
            parameters += THIN_PARAMETERS + count_bits(model.kind[index])
            # Overlapping slabs may be two that touch, with their edges paired the other way.
            parameters += slab_overlap(model, index) > 0
            remove(base, index)
    return max(low, work.setup.start_radm2), min(high, work.setup.end_radm2), parameters


@kernel
def _start_twins(
    work: Work, ends: tuple[float, float], widths: tuple[float, float], kind: int
) -> bool:
    """Make the trial `base` and two slabs. A narrow one was found at its middle, not its edge."""
    trial, fwhm_radm2 = work.trial, work.setup.fwhm_radm2
    copy_model(work.base, trial)
    for side in range(2):
        inwards = widths[side] / 2 * min(widths[side] / (_RESOLVED_FWHM * fwhm_radm2), 1.0) ** 2
        append_thin(trial, ends[side] + (1 - 2 * side) * inwards)
        trial.kind[trial.count - 1], trial.width[trial.count - 1, DEPTH] = kind, widths[side]
    gap_radm2 = trial.phi[trial.count - 1] - trial.phi[trial.count - 2]
    return bool(gap_radm2 > 2 * MIN_SEPARATION_FWHM * fwhm_radm2)


@kernel
def _scan_twins(work: Work, ends: tuple[float, float], kind: int) -> None:
    """Fill `starts` with the gain and the two widths of the pairs that promise most."""
    starts, widest = work.status.starts, _WIDEST_FWHM * work.setup.fwhm_radm2
    count = min(int(widest * work.setup.lamsq_max_m2 / SCAN_TURN) + 1, _MOST_WIDTHS)
    for slot in range(N_STARTS):
        starts[slot, 0] = 0.0
    for cell in range(count * count):
        widths = (cell // count + 0.5) * widest / count, (cell % count + 0.5) * widest / count
        if _start_twins(work, ends, widths, kind) and evaluate(work, work.trial):
            gain, worst = work.trial.gain + find_step(work.setup, work.system, work.trial), 0
            for slot in range(N_STARTS):
                worst = slot if starts[slot, 0] < starts[worst, 0] else worst
            if gain > starts[worst, 0]:
                starts[worst, 0], starts[worst, 1], starts[worst, 2] = gain, widths[0], widths[1]


@optional(False)
def try_twin_slabs(work: Work) -> bool:
    """Replace the brightest feature by two slabs, if they would need fewer parameters."""
    starts, allowed = work.status.starts, work.status.shapes & (SLAB | POWER_LAW)
    if not allowed & SLAB or is_plain_pair(work):
        return False
    low, high, parameters = _take_out_feature(work)
    if work.base.count + 2 > work.setup.max_components or parameters <= 2 * (THIN_PARAMETERS + 1):
        return False
    begin_move(work)
    for kind in range(SLAB, allowed + 1):
        _scan_twins(work, (low, high), kind)
        for slot in range(N_STARTS):
            if starts[slot, 0] > 0:
                _start_twins(work, (low, high), (starts[slot, 1], starts[slot, 2]), kind)
                consider_reshaped(work, work.trial.count - 1)
    return finish_move(work)
