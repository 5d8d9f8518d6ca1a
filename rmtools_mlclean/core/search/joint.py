"""The joint search: grow a model from CLEAN's cells, then move until no move pays."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.likelihood.models import nearest
from rmtools_mlclean.core.likelihood.noise import least_variance, measure_noise
from rmtools_mlclean.core.likelihood.state import SLOTS
from rmtools_mlclean.core.search.candidates import strongest_seed
from rmtools_mlclean.core.search.fringes import try_other_fringes
from rmtools_mlclean.core.search.moves import (
    consider_addition,
    try_adding,
    try_refitting,
    try_removing,
)
from rmtools_mlclean.core.search.prices import component_price, least_gain, set_noise
from rmtools_mlclean.core.search.shapes.cheap_tests import is_one_sided
from rmtools_mlclean.core.search.shapes.moves import try_reshaping
from rmtools_mlclean.core.search.shapes.regrouping import try_regrouping
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import (
    CROWDED_FWHM,
    MANY_COMPONENTS,
    REFIT_NOISE_SHARE,
    SEED_SEPARATION_FWHM,
)
from rmtools_mlclean.core.search.trials import (
    begin_move,
    finish_move,
    has_effort_left,
    update_residual,
)


@kernel
def grow_from_seeds(search: Search, measuring: bool) -> bool:
    """Add CLEAN's peaks, strongest first. Return whether any was let in leniently."""
    data, model, shapes = search.data, search.model, search.stage.shapes
    prices, doubtful = search.lenient_prices if measuring else search.prices, False
    most = MANY_COMPONENTS if shapes and not measuring else SLOTS
    while model.count < min(most, search.rules.max_components):
        if measuring and _refits_at_measured_noise(search):
            continue
        phi, height = strongest_seed(search)
        if height < least_gain(prices) or (measuring and _channels_rule_out(search, height)):
            break
        gap_fwhm = nearest(model, phi, -1)[1] / data.setup.fwhm_radm2
        # A peak beside a component may be what its wrong shape leaves.
        may_be_shape = shapes and gap_fwhm < CROWDED_FWHM and model.count < MANY_COMPONENTS
        if may_be_shape and not is_one_sided(search, phi, height) and try_reshaping(search):
            continue
        if gap_fwhm < SEED_SEPARATION_FWHM:
            return doubtful or (measuring and height > least_gain(search.prices))
        begin_move(search)
        consider_addition(search, prices, phi)
        if not finish_move(search, prices):
            break
        try_other_fringes(search, prices)
        doubtful = doubtful or height < least_gain(search.prices)
    return doubtful


@kernel
def _refits_at_measured_noise(search: Search) -> bool:
    """Use the residual's noise. Return whether that fell so far that the model has moved."""
    noise = search.data.noise
    update_residual(search)
    before, dof = noise.sigma, measure_noise(search.data, search.model)
    set_noise(search, noise.measured, dof)
    is_far_lower = search.model.count > 0 and noise.sigma < REFIT_NOISE_SHARE * before
    return bool(is_far_lower and try_refitting(search))


@kernel
def _channels_rule_out(search: Search, height: float) -> bool:
    """The channels can show that nothing is hiding, which saves fitting peaks of noise."""
    if not search.data.setup.has_channels:
        return False
    variance = min(search.prices.variance, least_variance(search.data, search.model, height))
    return bool(height < component_price(search, math.inf) * variance)


@kernel
def descend(search: Search, may_pause: bool, most: int) -> bool:
    """Make moves until none lowers the cost, adding no component past `most`.

    The last round rates the final components. Return False on a pause at many components, for the
    noise to be checked.
    """
    stage, moved = search.stage, True
    while moved:
        if may_pause and search.model.count >= MANY_COMPONENTS:
            return False
        try_other_fringes(search, search.prices)
        moved = False
        while stage.shapes and try_reshaping(search):
            pass
        added = has_effort_left(search.data.system) and try_adding(search, most)
        if not added or search.model.count > 2:
            moved = try_removing(search, stage.shapes != 0)
        moved = moved or added or (stage.combine != 0 and try_regrouping(search))
    return True
