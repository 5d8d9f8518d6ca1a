"""Escape a model that began on a sidelobe.

In a band with gaps, sidelobes can add up to a false peak, or hide a true one. A model that starts
wrong needs more components to fit, and no single move leads out of it.
"""

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.likelihood.models import copy_model
from rmtools_mlclean.core.likelihood.state import SLOTS, Data
from rmtools_mlclean.core.search.candidates import list_peaks
from rmtools_mlclean.core.search.joint import descend
from rmtools_mlclean.core.search.moves import consider_addition
from rmtools_mlclean.core.search.prices import cost, least_gain
from rmtools_mlclean.core.search.state import MAX_PEAKS, Search
from rmtools_mlclean.core.search.thresholds import RESTART_POWER_SHARE, SIDELOBE_REACH_FWHM
from rmtools_mlclean.core.search.trials import begin_move, clear_model, finish_move, update_residual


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
        progress.moves = moves
        begin_move(search)
        consider_addition(search, search.prices, peaks.phi[peak])
        if finish_move(search, search.prices):
            descend(search, False, max(held.count - 1, 2))
            if cost(search.prices, model) < cost(search.prices, held):
                copy_model(model, held)
    copy_model(held, model)
    progress.moves = moves
    progress.was_refused = progress.is_full = progress.residual_fresh = False
    descend(search, False, SLOTS)
