"""The moves of the joint search. Each fits some variants of the model, and keeps a cheaper one."""

import math

from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.kernels.candidates import list_candidates, take_best_candidate
from rmtools_mlclean.core.kernels.guards import BLEND_FWHM, ease_apart, is_allowed
from rmtools_mlclean.core.kernels.jit import inlined, kernel
from rmtools_mlclean.core.kernels.models import append_thin, copy_model, cost, nearest, remove
from rmtools_mlclean.core.kernels.optimiser import optimise
from rmtools_mlclean.core.kernels.state import Work
from rmtools_mlclean.core.results import GAUSSIAN, POWER_LAW, THIN

_AT_LIMIT, _MAX_COMPONENTS = int(Flag.AT_LIMIT), int(Flag.MAX_COMPONENTS)

_MAX_TRIALS = 3
_MAX_ATTEMPTS = 16
_SCORE_FRACTION = 0.6  # of the penalty, below which a candidate is not worth a fit
_LEAST_IMPROVEMENT = 1e-2  # in cost, so that rounding cannot make moves cycle
_FIRST_SIGMA_FWHM = 0.1


@kernel
def begin_move(work: Work) -> None:
    work.best.count, work.best.gain = 0, -math.inf


@kernel
def consider_trial(work: Work) -> float:
    """Fit the trial, keep it if it is this move's best so far, and return its gain."""
    status, trial = work.status, work.trial
    if not (optimise(work, trial) and ease_apart(work, trial)):
        return -math.inf
    if not is_allowed(work, trial):
        if cost(status, trial) < cost(status, work.model):
            status.bits |= _AT_LIMIT
    elif cost(status, trial) < cost(status, work.best):
        copy_model(trial, work.best)
    return float(trial.gain)


@kernel
def finish_move(work: Work) -> bool:
    """Make the best trial the model, if it costs less. This is the only way that a model moves."""
    status = work.status
    if not cost(status, work.best) < cost(status, work.model) - _LEAST_IMPROVEMENT:
        return False
    if work.best.count > status.most_components:
        status.bits |= _MAX_COMPONENTS
        return False
    if status.moves >= work.setup.max_moves:
        work.model.converged = 0
        return False
    copy_model(work.best, work.model)
    status.moves += 1
    status.bits &= ~(_AT_LIMIT | _MAX_COMPONENTS)
    status.residual_fresh = 0
    return True


@inlined
def consider_addition(work: Work, phi_radm2: float) -> None:
    copy_model(work.model, work.trial)
    append_thin(work.trial, phi_radm2)
    consider_trial(work)


@inlined
def try_refitting(work: Work) -> bool:
    """Fit the model again, since a fit stops at a precision that follows the noise."""
    begin_move(work)
    copy_model(work.model, work.trial)
    consider_trial(work)
    return finish_move(work)


@kernel
def _is_only_refused(work: Work) -> bool:
    refused = work.status.bits & _AT_LIMIT != 0
    return refused and not cost(work.status, work.best) < cost(work.status, work.model)


@inlined
def try_adding(work: Work) -> bool:
    """Add a component at a peak of the residual, or split one."""
    status = work.status
    list_candidates(work)
    begin_move(work)
    least = _SCORE_FRACTION * status.penalty * status.noise**2
    for attempt in range(_MAX_ATTEMPTS):
        phi, score = take_best_candidate(status)
        # Candidates that a guard refuses must not hide the rest.
        if score <= least or (attempt >= _MAX_TRIALS and not _is_only_refused(work)):
            break
        consider_addition(work, phi)
    if work.setup.resolved and work.best.count > 0:
        copy_model(work.best, work.base)
        _consider_shapes(work, work.base.count - 1)
    return finish_move(work)


@kernel
def rate_removals(work: Work) -> None:
    """Drop each component and merge each blend, noting the gain that is lost."""
    model, rise = work.model, work.status.rise
    begin_move(work)
    for index in range(model.count):
        copy_model(model, work.trial)
        remove(work.trial, index)
        rise[index] = model.gain - max(consider_trial(work), 0.0)
    for index in range(model.count):
        other, gap = nearest(model, model.phi[index], index)
        if gap < BLEND_FWHM * work.setup.fwhm_radm2:
            mutual = nearest(model, model.phi[other], other)[0] == index
            if index < other or not mutual:
                lost = model.gain - _consider_merger(work, min(index, other), max(index, other))
                rise[index], rise[other] = min(rise[index], lost), min(rise[other], lost)


@inlined
def try_removing(work: Work) -> bool:
    rate_removals(work)
    return finish_move(work)


@inlined
def _consider_merger(work: Work, kept: int, gone: int) -> float:
    """Put one component at a pair's flux-weighted depth. Return the gain if it is thin."""
    model, base = work.model, work.base
    share = abs(model.amp[gone]) / (abs(model.amp[gone]) + abs(model.amp[kept]))
    copy_model(model, base)
    base.phi[kept] += share * (model.phi[gone] - model.phi[kept])
    base.kind[kept], base.width[kept] = THIN, 0.0
    remove(base, gone)
    if work.setup.resolved:
        _consider_shapes(work, kept)
    copy_model(base, work.trial)
    return consider_trial(work)


@kernel
def try_reshaping(work: Work) -> bool:
    """Give one component another shape."""
    begin_move(work)
    copy_model(work.model, work.base)
    for index in range(work.model.count):
        work.status.rival[index] = _consider_shapes(work, index)
    return finish_move(work)


@kernel
def _consider_shapes(work: Work, index: int) -> float:
    """Try a component of `base` in other shapes. Return the least gain lost to a resolved one."""
    base, trial = work.base, work.trial
    first_variance = min(
        (_FIRST_SIGMA_FWHM * work.setup.fwhm_radm2) ** 2, work.setup.max_variance / 4
    )
    lost = math.inf
    for shape in (THIN, GAUSSIAN, POWER_LAW):
        if shape != base.kind[index]:
            copy_model(base, trial)
            trial.kind[index] = shape
            trial.width[index] = first_variance if shape == GAUSSIAN else 0.0
            gain = consider_trial(work)
            if shape != THIN:
                lost = min(lost, base.gain - gain)
    return lost
