"""Which kinds are worth a fit, for a component about which the residual is quiet.

Each test returns a set of kinds, and the rise in cost to the best of those that it leaves out.
"""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.models import copy_model
from rmtools_mlclean.core.likelihood.shapes import INDEX
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.search.optimiser import find_step
from rmtools_mlclean.core.search.rivals import AMBIGUOUS_COST, note_rival
from rmtools_mlclean.core.search.shapes.cheap_tests import tilt
from rmtools_mlclean.core.shapes import GAUSSIAN, POWER_LAW, THIN, kind_set

USUAL = POWER_LAW | GAUSSIAN
ANY_KIND, NO_KIND = kind_set(lambda kind: True), 0
SIMPLE = kind_set(lambda kind: kind in (THIN, POWER_LAW, GAUSSIAN))  # the first stage's
_MAY_RISE = kind_set(lambda kind: kind == THIN or kind & POWER_LAW)  # with λ², short of a null
_SINGLE = kind_set(lambda kind: kind.bit_count() <= 1)

_HOPELESS_SHARE = 0.75  # of the gain that would make a shape a close rival
_FAR_RIVAL_COST = 3.0


@kernel
def _rise_to_first_order(work: Work, index: int, kind: int, is_slope: bool) -> float:
    """Return the cost of one more shape, and note it as a rival; NaN if it may come close."""
    status, trial = work.status, work.trial
    copy_model(work.model, trial)
    trial.kind[index] = kind
    if is_slope:
        gain = tilt(work, index) ** 2
    elif kind & POWER_LAW and evaluate(work, trial):
        # A neighbour or a shape takes up part of any slope, which only the whole system allows for.
        gain = find_step(work.setup, work.system, trial)
    else:
        return math.nan
    if gain > _HOPELESS_SHARE * (status.shape_penalty - AMBIGUOUS_COST) * status.noise**2:
        return math.nan
    trial.gain = work.model.gain + gain
    note_rival(work, trial)
    return float(status.shape_penalty - gain / status.noise**2)


@kernel
def kinds_for_thin(work: Work, index: int, crowded: bool) -> tuple[int, float]:
    """To first order, any shape is a slope."""
    status = work.status
    # A narrow slab falls as a Gaussian does, which the first stage has fitted.
    if status.skips_simple and not crowded and status.rival[index] > _FAR_RIVAL_COST:
        return NO_KIND, math.inf
    rise = _rise_to_first_order(work, index, status.shapes & -status.shapes, not crowded)
    status.stays_thin[index] = not math.isnan(rise)
    if status.stays_thin[index]:
        return NO_KIND, rise
    rises = status.shapes & POWER_LAW and not crowded and tilt(work, index) > 0
    return _MAY_RISE if rises else ANY_KIND, math.inf


@kernel
def kinds_for_smooth(work: Work, index: int) -> tuple[int, float]:
    """For a lone power law or Gaussian, any second shape is to first order the same bend."""
    status = work.status
    kinds = _MAY_RISE if work.model.width[index, INDEX] < 0 else ANY_KIND
    if status.combine and status.shapes & USUAL == USUAL:
        rise = _rise_to_first_order(work, index, USUAL, False)
        if not math.isnan(rise):
            return kinds & _SINGLE, rise
    return kinds, math.inf
