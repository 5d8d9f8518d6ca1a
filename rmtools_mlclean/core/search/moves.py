"""The moves of the joint search that add, split, merge and drop components."""

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.models import (
    BLEND_FWHM,
    append_thin,
    copy_model,
    make_thin,
    nearest,
    remove,
    seen_power,
)
from rmtools_mlclean.core.search.candidates import list_candidates, take_best_candidate
from rmtools_mlclean.core.search.prices import cost, least_gain
from rmtools_mlclean.core.search.rivals import note_rival
from rmtools_mlclean.core.search.shapes.kinds import ANY_KIND
from rmtools_mlclean.core.search.shapes.moves import consider_shapes
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import (
    MAX_ATTEMPTS,
    MAX_TRIALS,
    SCORE_FRACTION,
    SHAPED_FRACTION,
)
from rmtools_mlclean.core.search.trials import begin_move, consider_trial, finish_move


@kernel
def consider_addition(search: Search, prices: Record, phi_radm2: float) -> None:
    copy_model(search.model, search.trial)
    append_thin(search.trial, phi_radm2)
    consider_trial(search, prices)


@kernel
def try_refitting(search: Search) -> bool:
    """Fit the model again, since a fit stops at a precision that follows the noise."""
    begin_move(search)
    copy_model(search.model, search.trial)
    consider_trial(search, search.prices)
    return finish_move(search, search.prices)


@kernel
def _is_only_refused(search: Search) -> bool:
    refused = bool(search.progress.was_refused)
    return refused and not cost(search.prices, search.best) < cost(search.prices, search.model)


@kernel
def _note_unfitted(search: Search, phi_radm2: float, score: float) -> None:
    """An addition that is not worth a fit may still be the runner-up, at its expected gain."""
    copy_model(search.model, search.trial)
    append_thin(search.trial, phi_radm2)
    search.trial.gain += score
    note_rival(search, search.prices, search.trial)


@kernel
def try_adding(search: Search, most: int) -> bool:
    """Add a component at a peak of the residual, or split one, up to `most` in all."""
    list_candidates(search)
    begin_move(search)
    price = least_gain(search.prices)
    least = SCORE_FRACTION * price
    for attempt in range(MAX_ATTEMPTS):
        phi, score = take_best_candidate(search.candidates)
        if attempt == 0:
            search.candidates.best_score = score
            if 0 < score <= least:
                _note_unfitted(search, phi, score)
        # Candidates that a guard refuses must not hide the rest.
        if score <= least or (attempt >= MAX_TRIALS and not _is_only_refused(search)):
            break
        consider_addition(search, search.prices, phi)
    if search.stage.shapes and search.best.gain - search.model.gain > SHAPED_FRACTION * price:
        copy_model(search.best, search.base)
        consider_shapes(search, search.base.count - 1, False, ANY_KIND)
    return search.best.count <= most and finish_move(search, search.prices)


@kernel
def rate_removals(search: Search, with_shapes: bool) -> None:
    """Drop each component and merge each blend, noting the gain that is lost.

    A merged component is thin, or `with_shapes` may take any.
    """
    model, rise = search.model, search.margins.lost_gain
    begin_move(search)
    for index in range(model.count):
        copy_model(model, search.trial)
        remove(search.trial, index)
        rise[index] = model.gain - max(consider_trial(search, search.prices), 0.0)
    for index in range(model.count):
        other, gap = nearest(model, model.phi[index], index)
        if gap < BLEND_FWHM * search.data.setup.fwhm_radm2:
            mutual = nearest(model, model.phi[other], other)[0] == index
            if index < other or not mutual:
                kept, gone = min(index, other), max(index, other)
                lost = model.gain - _consider_merger(search, kept, gone, with_shapes)
                rise[index], rise[other] = min(rise[index], lost), min(rise[other], lost)


@kernel
def try_removing(search: Search, with_shapes: bool) -> bool:
    rate_removals(search, with_shapes)
    return finish_move(search, search.prices)


@kernel
def _consider_merger(search: Search, kept: int, gone: int, with_shapes: bool) -> float:
    """Put one component at a pair's flux-weighted depth. Return the gain if it is thin."""
    model, base = search.model, search.base
    share = 1 / (1 + (seen_power(model, kept) / seen_power(model, gone)) ** 0.5)
    copy_model(model, base)
    base.phi[kept] += share * (model.phi[gone] - model.phi[kept])
    make_thin(base, kept)
    remove(base, gone)
    if with_shapes:
        consider_shapes(search, kept, True, ANY_KIND)
    copy_model(base, search.trial)
    return consider_trial(search, search.prices)
