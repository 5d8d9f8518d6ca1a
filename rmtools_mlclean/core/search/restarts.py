"""Escape a model that began on a sidelobe, or on a piece of a wide screen.

In a band with gaps, sidelobes can add up to a false peak, or hide a true one. A model that starts
wrong needs more components to fit, and no single move leads out of it.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, optional
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.models import (
    append_thin,
    copy_model,
    count_shapes,
    margin_radm2,
    nearest,
    remove,
)
from rmtools_mlclean.core.likelihood.sampling import power
from rmtools_mlclean.core.likelihood.shapes import VARIANCE, shape_factor
from rmtools_mlclean.core.likelihood.state import SLOTS, Data
from rmtools_mlclean.core.search.candidates import list_peaks
from rmtools_mlclean.core.search.guards import brightest
from rmtools_mlclean.core.search.joint import descend
from rmtools_mlclean.core.search.moves import consider_addition
from rmtools_mlclean.core.search.optimiser import find_step
from rmtools_mlclean.core.search.prices import cost, least_gain
from rmtools_mlclean.core.search.state import MAX_PEAKS, Search
from rmtools_mlclean.core.search.thresholds import (
    MIN_SEPARATION_FWHM,
    MOST_KEPT,
    RESTART_POWER_SHARE,
    SCREEN_RATIO,
    SCREEN_STEP,
    SCREEN_STEPS,
    SIDELOBE_REACH_FWHM,
    WIDE_SCREEN_FWHM,
)
from rmtools_mlclean.core.search.trials import (
    begin_move,
    clear_model,
    consider_trial,
    finish_move,
    update_residual,
)
from rmtools_mlclean.core.shapes import GAUSSIAN


@kernel
def sidelobes_may_mislead(data: Data, count: int) -> bool:
    """Tell whether the sidelobes of so many components could add up to the height of one."""
    if count < 2:
        return False
    zero = data.rmsf.shape[1] // 2
    real, imag = data.rmsf[0, zero:], data.rmsf[1, zero:]
    lowest, setup = 1.0, data.setup
    for lag in range(
        min(setup.n_cells, int(SIDELOBE_REACH_FWHM * setup.fwhm_radm2 / setup.step_radm2))
    ):
        height = real[lag] ** 2 + imag[lag] ** 2
        if height > lowest and height * count**2 > 1:
            return True
        lowest = min(lowest, height)
    return False


@kernel
def search_from_other_peaks(search: Search) -> None:
    """Look for a cheaper model, grown from each high peak of the dirty spectrum."""
    model, held, peaks, progress = search.model, search.held, search.candidates, search.progress
    copy_model(model, held)
    moves = progress.moves
    for peak in range(MAX_PEAKS):
        clear_model(search)
        update_residual(search)
        list_peaks(search.data, least_gain(search.prices), peaks)
        if peak >= peaks.count or peaks.score[peak] < RESTART_POWER_SHARE * peaks.score[0]:
            break
        begin_move(search)
        consider_addition(search, search.prices, peaks.phi[peak])
        _descend_afresh(search, moves, max(held.count - 1, 2))
    _return_to_held(search, moves)


@kernel
def _descend_afresh(search: Search, moves: int, most: int) -> None:
    """Go on from the move in hand, and hold the result if it is the cheapest so far."""
    search.progress.moves = moves
    if finish_move(search, search.prices):
        descend(search, False, most)
        if cost(search.prices, search.model) < cost(search.prices, search.held):
            copy_model(search.model, search.held)


@kernel
def _return_to_held(search: Search, moves: int) -> None:
    progress = search.progress
    copy_model(search.held, search.model)
    progress.moves = moves
    progress.was_refused = progress.is_full = progress.residual_fresh = False
    descend(search, False, SLOTS)


@optional()
def search_from_wide_screens(search: Search) -> None:
    """Look for a cheaper model, grown from a Gaussian that is many FWHM wide.

    Its FDF is a broad comb of fringes, which the search would describe piece by piece.
    """
    data, model, held = search.data, search.model, search.held
    is_plain = model.count + count_shapes(model) < 2 and not data.noise.is_excess
    if (
        is_plain
        or model.count == 0
        or not (search.stage.shapes & GAUSSIAN and data.setup.is_wide_band)
    ):
        return
    copy_model(model, held)
    moves, middle_radm2 = search.progress.moves, model.phi[brightest(data.signal, model)[0]]
    for n_kept in range(min(held.count, MOST_KEPT) + 1):
        _keep_narrow(data.setup, held, n_kept, search.base)
        clear_model(search)
        begin_move(search)
        if _scan_screens(data, search.base, middle_radm2, search.trial):
            consider_trial(search, search.prices)
        _descend_afresh(search, moves, held.count + 1)
    _return_to_held(search, moves)


@kernel
def _keep_narrow(setup: Record, model: Record, count: int, kept: Record) -> None:
    """Keep those components that are the brightest in the middle of the band."""
    copy_model(model, kept)
    while kept.count > count:
        faintest, lowest = 0, math.inf
        for index in range(kept.count):
            height = power(kept.amp[index] * shape_factor(setup, kept, index, 0.0))
            if height < lowest:
                faintest, lowest = index, height
        remove(kept, faintest)


@kernel
def _scan_screens(data: Data, base: Record, middle_radm2: float, trial: Record) -> bool:
    """Make the trial `base` and the wide Gaussian that adds most to it, if any can be added."""
    slot, best = base.count, (-math.inf, 0.0, 0.0)
    copy_model(base, trial)
    append_thin(trial, middle_radm2)
    trial.kind[slot], sigma_radm2 = GAUSSIAN, WIDE_SCREEN_FWHM * data.setup.fwhm_radm2
    while sigma_radm2**2 < data.setup.high[VARIANCE]:
        for step in range(-SCREEN_STEPS, SCREEN_STEPS + 1):
            phi = middle_radm2 + step * SCREEN_STEP * sigma_radm2
            trial.phi[slot], trial.params[slot, VARIANCE] = phi, sigma_radm2**2
            is_apart = nearest(trial, phi, slot)[1] > MIN_SEPARATION_FWHM * data.setup.fwhm_radm2
            if is_apart and margin_radm2(data.setup, phi) > 0 and evaluate(data, trial):
                gain = trial.gain + find_step(data, trial)
                best = (gain, phi, sigma_radm2**2) if gain > best[0] else best
        sigma_radm2 *= SCREEN_RATIO
    trial.phi[slot], trial.params[slot, VARIANCE] = best[1], best[2]
    return best[0] > -math.inf
