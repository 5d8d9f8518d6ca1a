"""Escape a model that began on a sidelobe.

In a band with gaps, sidelobes can add up to a false peak, or hide a true one. A model that starts
wrong needs more components to fit, and no single move leads out of it.
"""

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.likelihood.models import copy_model, cost, empty_model
from rmtools_mlclean.core.likelihood.residual import update_residual
from rmtools_mlclean.core.likelihood.state import MAX_PEAKS, Work
from rmtools_mlclean.core.search.candidates import list_peaks
from rmtools_mlclean.core.search.joint import search
from rmtools_mlclean.core.search.moves import consider_addition
from rmtools_mlclean.core.search.trials import begin_move, finish_move

_RESTART_POWER_SHARE = 0.2  # of the highest peak's
_REACH_FWHM = 6.0


@kernel
def sidelobes_may_mislead(work: Work) -> bool:
    """Tell whether the sidelobes of so many components could add up to the height of one."""
    if work.model.count < 2:
        return False
    zero = work.rmsf.shape[1] // 2
    real, imag = work.rmsf[0, zero:], work.rmsf[1, zero:]
    lowest, setup = 1.0, work.setup
    for lag in range(min(setup.n_cells, int(_REACH_FWHM * setup.fwhm_radm2 / setup.step_radm2))):
        height = real[lag] ** 2 + imag[lag] ** 2
        if height > lowest and height * work.model.count**2 > 1:
            return True
        lowest = min(lowest, height)
    return False


@kernel
def search_from_other_peaks(work: Work) -> None:
    """Look for a cheaper model, grown from each high peak of the dirty spectrum."""
    setup, status, model, held = work.setup, work.status, work.model, work.held
    copy_model(model, held)
    moves = status.moves
    for peak in range(MAX_PEAKS):
        empty_model(status, model)
        update_residual(work)
        list_peaks(work)
        powers = status.candidate_score
        if peak >= status.n_candidates:
            break
        if powers[peak] < _RESTART_POWER_SHARE * powers[0]:
            break
        status.most_components, status.moves = max(held.count - 1, 2), moves
        begin_move(work)
        consider_addition(work, status.candidate_phi[peak])
        if finish_move(work):
            search(work, False)
            if cost(status, model) < cost(status, held):
                copy_model(model, held)
    copy_model(held, model)
    status.most_components, status.moves, status.residual_fresh = setup.max_components, moves, 0
    status.bits = 0
    search(work, False)
