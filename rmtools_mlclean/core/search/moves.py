"""The moves of the joint search that add, split, merge and drop components."""

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.models import (
    append_thin,
    copy_model,
    cost,
    make_thin,
    nearest,
    remove,
    seen_power,
)
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.search.candidates import list_candidates, take_best_candidate
from rmtools_mlclean.core.search.guards import BLEND_FWHM
from rmtools_mlclean.core.search.rivals import note_rival
from rmtools_mlclean.core.search.shapes.kinds import ANY_KIND
from rmtools_mlclean.core.search.shapes.moves import consider_shapes
from rmtools_mlclean.core.search.trials import begin_move, consider_trial, finish_move

_AT_LIMIT = int(Flag.AT_LIMIT)

_MAX_TRIALS = 3
_MAX_ATTEMPTS = 16
_SCORE_FRACTION = 0.6  # of the penalty, below which a candidate is not worth a fit
_SHAPED_FRACTION = 0.85  # and below which no shape will rescue it


@kernel
def consider_addition(work: Work, phi_radm2: float) -> None:
    copy_model(work.model, work.trial)
    append_thin(work.trial, phi_radm2)
    consider_trial(work)


@kernel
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


@kernel
def _note_unfitted(work: Work, phi_radm2: float, score: float) -> None:
    """An addition that is not worth a fit may still be the runner-up, at its expected gain."""
    copy_model(work.model, work.trial)
    append_thin(work.trial, phi_radm2)
    work.trial.gain += score
    note_rival(work, work.trial)


@kernel
def try_adding(work: Work) -> bool:
    """Add a component at a peak of the residual, or split one."""
    status = work.status
    list_candidates(work)
    begin_move(work)
    price = status.penalty * status.noise**2
    least = _SCORE_FRACTION * price
    for attempt in range(_MAX_ATTEMPTS):
        phi, score = take_best_candidate(status)
        if attempt == 0:
            status.best_score = score
            if 0 < score <= least:
                _note_unfitted(work, phi, score)
        # Candidates that a guard refuses must not hide the rest.
        if score <= least or (attempt >= _MAX_TRIALS and not _is_only_refused(work)):
            break
        consider_addition(work, phi)
    if status.shapes and work.best.gain - work.model.gain > _SHAPED_FRACTION * price:
        copy_model(work.best, work.base)
        consider_shapes(work, work.base.count - 1, False, ANY_KIND)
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


@kernel
def try_removing(work: Work) -> bool:
    rate_removals(work)
    return finish_move(work)


@kernel
def _consider_merger(work: Work, kept: int, gone: int) -> float:
    """Put one component at a pair's flux-weighted depth. Return the gain if it is thin."""
    model, base = work.model, work.base
    share = 1 / (1 + (seen_power(model, kept) / seen_power(model, gone)) ** 0.5)
    copy_model(model, base)
    base.phi[kept] += share * (model.phi[gone] - model.phi[kept])
    make_thin(base, kept)
    remove(base, gone)
    if work.status.shapes:
        consider_shapes(work, kept, True, ANY_KIND)
    copy_model(base, work.trial)
    return consider_trial(work)
