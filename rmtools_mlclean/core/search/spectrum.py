"""The fit of one loaded spectrum, from detection to its summary."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Complexes, Record
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.loading import strongest_cell
from rmtools_mlclean.core.likelihood.models import count_parameters, empty_model
from rmtools_mlclean.core.likelihood.noise import (
    adopt_noise,
    channel_misfit,
    choose_noise,
    is_excess,
    least_variance,
)
from rmtools_mlclean.core.likelihood.state import POWER, Work
from rmtools_mlclean.core.search import bell2013
from rmtools_mlclean.core.search.guards import is_allowed
from rmtools_mlclean.core.search.joint import grow_from_seeds, search
from rmtools_mlclean.core.search.moves import try_refitting, try_removing
from rmtools_mlclean.core.search.restarts import search_from_other_peaks, sidelobes_may_mislead
from rmtools_mlclean.core.search.shapes.cheap_tests import has_effort_left, is_intricate
from rmtools_mlclean.core.search.shapes.moves import try_reshaping
from rmtools_mlclean.core.search.shapes.regrouping import try_regrouping
from rmtools_mlclean.core.search.shapes.twin_slabs import try_twin_slabs

_NOT_CONVERGED, _POOR_FIT = int(Flag.NOT_CONVERGED), int(Flag.POOR_FIT)
_UNCLEANED_PEAK = int(Flag.UNCLEANED_PEAK)

_MAX_NOISE_ROUNDS = 12
_NOISE_TOLERANCE = 0.01
UNCLEANED_SNR = 8.0


@kernel
def first_look(work: Work, detected: bool) -> tuple[float, float]:
    """Remove the obvious sources, and return the noise that is left and its degrees of freedom."""
    if detected and _may_pass_cutoff(work) and grow_from_seeds(work, True):
        # The channels know the noise better than a short FDF, which would drop faint sources.
        adopt_noise(work, math.nan, 0.0)
        settle(work, math.nan, 0.0, False, 0)
    elif work.status.shapes:
        try_reshaping(work)
    noise, dof = choose_noise(work, math.nan, 0.0)
    return max(noise, work.status.noise_floor), dof


@kernel
def _may_pass_cutoff(work: Work) -> bool:
    """Judge the peak before the noise is known, by the least noise that sources could leave."""
    cutoff, status = work.setup.cutoff, work.status
    if cutoff >= 0:
        return bool(status.peak >= cutoff)
    return bool(status.peak**2 >= cutoff**2 * least_variance(work, status.peak**2))


@kernel
def settle(work: Work, expected: float, expected_dof: float, paper: bool, count: int) -> None:
    """Search and measure the noise in turn, until each agrees with the other.

    With `paper`, the search is bell2013's on its list of `count` components.
    """
    status, last = work.status, False
    for round_number in range(_MAX_NOISE_ROUNDS):
        if paper:
            count = bell2013.refine(work, count)
        else:
            if round_number > 0:
                _revisit(work)
            is_unchecked = round_number == 0 and status.noise_dof == math.inf
            if not search(work, is_unchecked and status.shapes != 0):
                adopt_noise(work, expected, expected_dof)
                _drop_weak(work)
                search(work, False)
            if round_number == 0 and has_effort_left(work):
                if status.combine and try_twin_slabs(work):
                    search(work, False)
                elif not status.combine and sidelobes_may_mislead(work):
                    search_from_other_peaks(work)
        searched, penalty = status.noise, status.penalty
        adopt_noise(work, expected, expected_dof)
        rise = status.noise / searched * max(math.sqrt(status.penalty / penalty), 1.0) - 1
        if last or abs(rise) < _NOISE_TOLERANCE:
            return
        # A marginal component can come and go with the noise. End on the search that keeps it.
        last = round_number >= 3 and rise < 0
    work.model.converged = 0


@kernel
def _revisit(work: Work) -> None:
    """Refit at a new noise, or begin again if that noise no longer supports the model."""
    model = work.model
    if not (evaluate(work, model) and is_allowed(work, model)):
        empty_model(work.status, model)
        grow_from_seeds(work, False)
    else:
        try_refitting(work)


@kernel
def _drop_weak(work: Work) -> None:
    shapes, work.status.shapes = work.status.shapes, 0
    while try_removing(work):
        pass
    work.status.shapes = shapes


@kernel
def fit_spectrum(
    work: Work, clean: Complexes, detected: bool, expected: float, expected_dof: float
) -> None:
    """Fit the loaded spectrum, starting from the noise in `status` and from the model in hand."""
    setup, status = work.setup, work.status
    least = setup.cutoff if setup.cutoff > 0 else -setup.cutoff * status.noise
    if not detected or status.peak < least:
        if work.model.count > 0:
            empty_model(status, work.model)
        adopt_noise(work, expected, expected_dof)
        return
    count = 0
    if setup.bell2013:
        count = bell2013.condense(work, clean)
    elif expected_dof == math.inf:
        grow_from_seeds(work, False)
    settle(work, expected, expected_dof, setup.bell2013 != 0, count)
    if setup.combine and work.model.count > 0:
        status.skips_simple = status.shapes != 0 and not is_intricate(work.model)
        status.shapes, status.combine = setup.shapes, 1
        if is_intricate(work.model) or try_reshaping(work) or try_regrouping(work):
            settle(work, expected, expected_dof, False, 0)


@kernel
def summarise(work: Work, channel_noise: float, stated: float, summary: Record) -> None:
    """Fill what describes the fit as a whole, and add its flags to `status`.

    `channel_noise` is the σ_F of the weights, which may be only relative; `stated` may be NaN.
    """
    status, model = work.status, work.model
    summary.n_components, summary.n_channels = model.count, status.n_channels
    summary.noise, summary.measured_noise = status.noise, status.measured_noise
    summary.measured_dof = status.measured_dof
    summary.delta_bic = (
        model.gain / status.noise**2 - count_parameters(model) * status.shape_penalty
    )
    summary.chi_sq = math.nan
    if work.setup.has_channels:
        misfit, dof = channel_misfit(work)
        summary.chi_sq = misfit / channel_noise**2
        variance, noise = misfit / dof, stated
        if math.isnan(stated):
            noise, dof = status.noise, min(dof, status.noise_dof)
        if is_excess(variance / max(noise, status.noise_floor) ** 2, dof):
            status.bits |= _POOR_FIT
    if not (model.converged and has_effort_left(work)):
        status.bits |= _NOT_CONVERGED
    if model.count == 0 or work.setup.bell2013:
        powers = work.cells[POWER, : work.setup.n_cells]
        if powers[strongest_cell(powers)] > (UNCLEANED_SNR * status.noise) ** 2:
            status.bits |= _UNCLEANED_PEAK
