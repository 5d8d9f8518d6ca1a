"""Which kinds are worth a fit, for a component about which the residual is quiet.

Each test returns a set of kinds, and the rise in cost to the best of those that it leaves out.
"""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.models import copy_model
from rmtools_mlclean.core.likelihood.shapes import INDEX
from rmtools_mlclean.core.search.optimiser import find_step
from rmtools_mlclean.core.search.rivals import note_rival
from rmtools_mlclean.core.search.shapes.cheap_tests import tilt
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import (
    AMBIGUOUS_COST,
    FAR_RIVAL_COST,
    HOPELESS_SHAPE_SHARE,
)
from rmtools_mlclean.core.shapes import GAUSSIAN, POWER_LAW, THIN, kind_set

USUAL = POWER_LAW | GAUSSIAN
ANY_KIND, NO_KIND = kind_set(lambda kind: True), 0
SIMPLE = kind_set(lambda kind: kind in (THIN, POWER_LAW, GAUSSIAN))  # the first stage's
_MAY_RISE = kind_set(lambda kind: kind == THIN or kind & POWER_LAW)  # with λ², short of a null
_SINGLE = kind_set(lambda kind: kind.bit_count() <= 1)


@kernel
def _rise_to_first_order(search: Search, index: int, kind: int, is_slope: bool) -> float:
    """Return the cost of one more shape, and note it as a rival; NaN if it may come close."""
    trial = search.trial
    copy_model(search.model, trial)
    trial.kind[index] = kind
    if is_slope:
        gain = tilt(search.data, search.model, index) ** 2
    elif kind & POWER_LAW and evaluate(search.data, trial):
        # A neighbour or a shape takes up part of any slope, which only the whole system allows for.
        gain = find_step(search.data, trial)
    else:
        return math.nan
    if (
        gain
        > HOPELESS_SHAPE_SHARE
        * (search.prices.shape_parameter - AMBIGUOUS_COST)
        * search.prices.variance
    ):
        return math.nan
    trial.gain = search.model.gain + gain
    note_rival(search, search.prices, trial)
    return float(search.prices.shape_parameter - gain / search.prices.variance)


@kernel
def kinds_for_thin(search: Search, index: int, crowded: bool) -> tuple[int, float]:
    """To first order, any shape is a slope."""
    # A narrow slab falls as a Gaussian does, which the first stage has fitted.
    if (
        search.stage.skips_simple
        and not crowded
        and search.margins.reshape_rise[index] > FAR_RIVAL_COST
    ):
        return NO_KIND, math.inf
    rise = _rise_to_first_order(
        search, index, search.stage.shapes & -search.stage.shapes, not crowded
    )
    search.stage.stays_thin[index] = not math.isnan(rise)
    if search.stage.stays_thin[index]:
        return NO_KIND, rise
    rises = (
        search.stage.shapes & POWER_LAW
        and not crowded
        and tilt(search.data, search.model, index) > 0
    )
    return _MAY_RISE if rises else ANY_KIND, math.inf


@kernel
def kinds_for_smooth(search: Search, index: int) -> tuple[int, float]:
    """For a lone power law or Gaussian, any second shape is to first order the same bend."""
    kinds = _MAY_RISE if search.model.params[index, INDEX] < 0 else ANY_KIND
    if search.stage.combine and search.stage.shapes & USUAL == USUAL:
        rise = _rise_to_first_order(search, index, USUAL, False)
        if not math.isnan(rise):
            return kinds & _SINGLE, rise
    return kinds, math.inf
