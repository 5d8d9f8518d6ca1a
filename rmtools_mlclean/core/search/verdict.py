"""What the search has learnt about its final model, for the reports."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.loading import strongest_cell
from rmtools_mlclean.core.likelihood.models import clear_support, rank_of
from rmtools_mlclean.core.likelihood.state import POWER
from rmtools_mlclean.core.search.fringes import rate_fringes
from rmtools_mlclean.core.search.guards import rests_on_a_limit
from rmtools_mlclean.core.search.rivals import (
    chance_of_two,
    is_ambiguous,
    lead_over_rival,
    runner_up,
)
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import AMBIGUOUS_COST, UNCLEANED_SNR
from rmtools_mlclean.core.search.trials import has_effort_left
from rmtools_mlclean.core.shapes import SLAB

_AT_LIMIT, _MAX_COMPONENTS = int(Flag.AT_LIMIT), int(Flag.MAX_COMPONENTS)
_NOT_CONVERGED, _UNCLEANED_PEAK = int(Flag.NOT_CONVERGED), int(Flag.UNCLEANED_PEAK)
_AMBIGUOUS_SHAPE = int(Flag.AMBIGUOUS_SHAPE)


@short_loops
def conclude(search: Search, support: Record) -> None:
    """Fill the support of a `Solution`. This spends the system."""
    data, model = search.data, search.model
    clear_support(model.count, support)
    support["flags"] = _spectrum_flags(search)
    for index in range(model.count):
        flags = _AT_LIMIT if rests_on_a_limit(data, model, index) else 0
        flags |= _AMBIGUOUS_SHAPE if search.rules.shapes and is_ambiguous(search, index) else 0
        support.component_flags[index] = flags
        support.lost_gain[index] = search.margins.lost_gain[index]
        rate_fringes(data, model, index, search.trial, support)
        is_slab = model.kind[index] & SLAB
        support.chance_of_two[index] = chance_of_two(search.margins, index) if is_slab else 0.0


@kernel
def _spectrum_flags(search: Search) -> int:
    data, progress = search.data, search.progress
    flags = (_AT_LIMIT if progress.was_refused else 0) | (
        _MAX_COMPONENTS if progress.is_full else 0
    )
    if not (search.model.converged and has_effort_left(data.system)):
        flags |= _NOT_CONVERGED
    if search.model.count == 0 or search.rules.bell2013:
        powers = data.cells[POWER, : data.setup.n_cells]
        if powers[strongest_cell(powers)] > (UNCLEANED_SNR * data.noise.sigma) ** 2:
            flags |= _UNCLEANED_PEAK
    return flags


@short_loops
def report_rival(search: Search, summary: Record) -> None:
    """Name the runner-up, and flag the spectrum if it is close."""
    rival = runner_up(search)
    summary.rival_count, summary.rival_delta_bic = -1, math.nan
    if rival.gain > -math.inf:
        summary.rival_count, summary.rival_delta_bic = rival.count, lead_over_rival(search)
        for index in range(rival.count):
            summary.rival_kinds[rank_of(rival, index)] = rival.kind[index]
    if search.rules.shapes and search.model.count > 0 and lead_over_rival(search) < AMBIGUOUS_COST:
        summary["flags"] |= _AMBIGUOUS_SHAPE
