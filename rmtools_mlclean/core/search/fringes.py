"""Choose among the fringes of the RMSF, and say when the data cannot.

A grid samples each fringe at another phase, so its highest cell need not be on the highest fringe,
and no small step leads from one to the next.
"""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.fringes import fringe_shift_radm2
from rmtools_mlclean.core.likelihood.models import copy_model, margin_radm2, nearest
from rmtools_mlclean.core.likelihood.state import PHI, Data
from rmtools_mlclean.core.search.optimiser import optimise
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import AMBIGUOUS_CHI_SQ, MIN_SEPARATION_FWHM
from rmtools_mlclean.core.search.trials import (
    begin_move,
    consider_trial,
    finish_move,
    has_effort_left,
)

_AMBIGUOUS_DEPTH = int(Flag.AMBIGUOUS_DEPTH)


@kernel
def _start_on_fringe(data: Data, model: Record, index: int, place: int, trial: Record) -> bool:
    """Make the trial the model with one component on another fringe, if there is room for it."""
    phi = model.phi[index] + fringe_shift_radm2(data.band, place)
    copy_model(model, trial)
    trial.phi[index] = phi
    is_apart = nearest(trial, phi, index)[1] > MIN_SEPARATION_FWHM * data.setup.fwhm_radm2
    return bool(is_apart and margin_radm2(data.setup, phi) >= 0)


@kernel
def try_other_fringes(search: Search, prices: Record) -> bool:
    """Move components from fringe to fringe while that pays."""
    data, model, moves = search.data, search.model, search.progress.moves
    while data.band.n_fringes:
        begin_move(search)
        for index in range(model.count):
            for place in range(2 * data.band.n_fringes):
                if _start_on_fringe(data, model, index, place, search.trial):
                    consider_trial(search, prices)
        if not (finish_move(search, prices) and has_effort_left(data.system)):
            break
    return bool(search.progress.moves > moves)


@kernel
def rate_fringes(data: Data, model: Record, index: int, trial: Record, support: Record) -> None:
    """Note a component's best other fringe, if it comes close, and an error that covers them all.

    A fringe that is n² behind in χ² must lie within n errors. This spends the system.
    """
    variance, least = data.noise.sigma**2, AMBIGUOUS_CHI_SQ
    for place in range(2 * data.band.n_fringes):
        if not _start_on_fringe(data, model, index, place, trial):
            continue
        if not optimise(data, trial, model.gain - AMBIGUOUS_CHI_SQ * variance):
            continue
        behind, phi = (model.gain - trial.gain) / variance, trial.phi[index]
        # It may have slid back, or changed places with another component.
        is_new = nearest(model, phi, -1)[1] > MIN_SEPARATION_FWHM * data.setup.fwhm_radm2
        if is_new and behind < AMBIGUOUS_CHI_SQ:
            error_radm2 = abs(phi - model.phi[index]) / math.sqrt(max(behind, 1.0))
            support.least_errors[index, PHI] = max(support.least_errors[index, PHI], error_radm2)
            support.component_flags[index] |= _AMBIGUOUS_DEPTH
            if behind < least:
                support.rival_phi[index], least = phi, behind
