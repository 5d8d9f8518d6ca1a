"""The joint search: grow a model from CLEAN's cells, then move until no move pays."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.likelihood.models import nearest
from rmtools_mlclean.core.likelihood.noise import least_variance, measure_noise
from rmtools_mlclean.core.likelihood.significance import component_penalty, set_noise
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.search.candidates import strongest_seed
from rmtools_mlclean.core.search.moves import (
    consider_addition,
    try_adding,
    try_refitting,
    try_removing,
)
from rmtools_mlclean.core.search.shapes.cheap_tests import (
    CROWDED_FWHM,
    has_effort_left,
    is_one_sided,
)
from rmtools_mlclean.core.search.shapes.moves import try_reshaping
from rmtools_mlclean.core.search.shapes.regrouping import try_regrouping
from rmtools_mlclean.core.search.trials import begin_move, finish_move

# Closer seeds are left to `try_adding`, which compares several starting points.
_SEED_SEPARATION_FWHM = 1.0
# Sources not yet fitted inflate a measured noise, so CLEAN's cells get the benefit of the doubt.
_LENIENT_PENALTY = 7.0
_REFIT_NOISE_SHARE = 0.2
_MANY_COMPONENTS = 4


@kernel
def grow_from_seeds(work: Work, measuring: bool) -> bool:
    """Add CLEAN's peaks, strongest first. Return whether any was let in leniently."""
    setup, status, model = work.setup, work.status, work.model
    doubtful = False
    # Stop in time to check a stated noise, or shapes would be tried on every ripple.
    most = _MANY_COMPONENTS if status.shapes and not measuring else setup.max_components
    while model.count < min(most, setup.max_components):
        if measuring:
            before, dof = status.noise, measure_noise(work)
            set_noise(setup, status, status.measured_noise, dof)
            far_lower = model.count > 0 and status.noise < _REFIT_NOISE_SHARE * before
            if far_lower and try_refitting(work):
                continue
        full_penalty = status.penalty
        penalty = min(full_penalty, _LENIENT_PENALTY) if measuring else full_penalty
        phi, height = strongest_seed(work)
        if height < penalty * status.noise**2:
            break
        # The channels can show that nothing is hiding, which saves fitting peaks of noise.
        if measuring and setup.has_channels:
            variance = min(status.noise**2, least_variance(work, height))
            if height < component_penalty(setup, status, math.inf) * variance:
                break
        gap_fwhm = nearest(model, phi, -1)[1] / setup.fwhm_radm2
        # A peak beside a component may be what its wrong shape leaves.
        may_be_shape = status.shapes and gap_fwhm < CROWDED_FWHM and model.count < _MANY_COMPONENTS
        if may_be_shape and not is_one_sided(work, phi, height) and try_reshaping(work):
            continue
        if gap_fwhm < _SEED_SEPARATION_FWHM:
            return doubtful or (measuring and height > full_penalty * status.noise**2)
        status.penalty = penalty
        begin_move(work)
        consider_addition(work, phi)
        added = finish_move(work)
        status.penalty = full_penalty
        if not added:
            break
        doubtful = doubtful or height < full_penalty * status.noise**2
    return doubtful


@kernel
def search(work: Work, may_pause: bool) -> bool:
    """Make moves until none lowers the cost. The last round rates the final components.

    Return False on a pause at many components, for the noise to be checked.
    """
    moved = True
    while moved:
        if may_pause and work.model.count >= _MANY_COMPONENTS:
            return False
        moved = False
        while work.status.shapes and try_reshaping(work):
            pass
        added = has_effort_left(work) and try_adding(work)
        if not added or work.model.count > 2:
            moved = try_removing(work)
        moved = moved or added or (work.status.combine != 0 and try_regrouping(work))
    return True
