"""The search of one loaded spectrum, from detection to the final model and its noise."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Record
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.models import copy_model, count_bits, empty_model
from rmtools_mlclean.core.likelihood.noise import choose_noise, least_variance
from rmtools_mlclean.core.likelihood.state import SLOTS
from rmtools_mlclean.core.search import bell2013
from rmtools_mlclean.core.search.guards import ease_apart, is_allowed
from rmtools_mlclean.core.search.joint import descend, grow_from_seeds
from rmtools_mlclean.core.search.moves import rate_removals, try_refitting, try_removing
from rmtools_mlclean.core.search.optimiser import optimise
from rmtools_mlclean.core.search.prices import set_noise
from rmtools_mlclean.core.search.restarts import (
    search_from_other_peaks,
    search_from_wide_screens,
    sidelobes_may_mislead,
)
from rmtools_mlclean.core.search.rivals import note_rival
from rmtools_mlclean.core.search.shapes.cheap_tests import is_intricate
from rmtools_mlclean.core.search.shapes.moves import try_reshaping
from rmtools_mlclean.core.search.shapes.regrouping import try_regrouping
from rmtools_mlclean.core.search.shapes.twin_slabs import try_twin_slabs
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import MAX_NOISE_ROUNDS, NOISE_TOLERANCE
from rmtools_mlclean.core.search.trials import clear_model, has_effort_left, update_residual
from rmtools_mlclean.core.shapes import GAUSSIAN, POWER_LAW


@kernel
def begin_search(search: Search) -> None:
    """Start from the empty model, on a spectrum that has just been loaded."""
    progress, stage = search.progress, search.stage
    empty_model(search.model)
    progress.moves, progress.residual_fresh = 0, True
    progress.was_refused = progress.is_full = False
    # The search begins with the two shapes that have one peak in likelihood, one at a time.
    stage.shapes, stage.combine = search.rules.shapes & (POWER_LAW | GAUSSIAN), False
    search.rival.count = search.next_rival.count = 0
    search.rival.gain = search.next_rival.gain = -math.inf


@kernel
def load_seeds(setup: Record, cleaned: Bools, seeds: Floats) -> bool:
    """Mark the cells that hold CLEAN components. Return whether there are any."""
    count = 0
    for cell in range(cleaned.size):
        seeds[cell] = cleaned[cell]
        count += cleaned[cell]
    if setup.stride > 1:
        for cell in range(setup.n_cells - 1, -1, -1):
            seeds[cell] = seeds[(cell + setup.stride // 2) // setup.stride]
    return count > 0


@kernel
def first_look(search: Search, detected: bool) -> tuple[float, float]:
    """Remove the obvious sources, and return the noise that is left and its degrees of freedom."""
    if detected and _may_pass_cutoff(search) and grow_from_seeds(search, True):
        # The channels know the noise better than a short FDF, which would drop faint sources.
        _adopt_noise(search, math.nan, 0.0)
        _settle(search, math.nan, 0.0, False, 0)
    elif search.stage.shapes:
        try_reshaping(search)
    update_residual(search)
    sigma, dof = choose_noise(search.data, search.model, math.nan, 0.0)
    return max(sigma, search.data.noise.floor), dof


@kernel
def _may_pass_cutoff(search: Search) -> bool:
    """Judge the peak before the noise is known, by the least noise that sources could leave."""
    cutoff, peak = search.rules.cutoff, search.data.signal.peak
    if cutoff >= 0:
        return bool(peak >= cutoff)
    return bool(peak**2 >= cutoff**2 * least_variance(search.data, search.model, peak**2))


@kernel
def _adopt_noise(search: Search, expected: float, expected_dof: float) -> None:
    update_residual(search)
    sigma, dof = choose_noise(search.data, search.model, expected, expected_dof)
    set_noise(search, sigma, dof)


@kernel
def _settle(search: Search, expected: float, expected_dof: float, paper: bool, count: int) -> None:
    """Search and measure the noise in turn, until each agrees with the other.

    With `paper`, the search is bell2013's on its list of `count` components.
    """
    noise, last = search.data.noise, False
    for round_number in range(MAX_NOISE_ROUNDS):
        if paper:
            count = bell2013.refine(search, count)
        elif round_number == 0:
            _first_round(search, expected, expected_dof)
        else:
            _revisit(search)
            descend(search, False, SLOTS)
        searched, price = noise.sigma, search.prices.component
        _adopt_noise(search, expected, expected_dof)
        rise = noise.sigma / searched * max(math.sqrt(search.prices.component / price), 1.0) - 1
        if last or abs(rise) < NOISE_TOLERANCE:
            return
        # A marginal component can come and go with the noise. End on the search that keeps it.
        last = round_number >= 3 and rise < 0
    search.model.converged = 0


@kernel
def _first_round(search: Search, expected: float, expected_dof: float) -> None:
    """Descend, and then try the fresh starts that no small move leads to."""
    data, stage = search.data, search.stage
    if not descend(search, data.noise.dof == math.inf and stage.shapes != 0, SLOTS):
        _adopt_noise(search, expected, expected_dof)
        while try_removing(search, False):
            pass
        descend(search, False, SLOTS)
    if has_effort_left(data.system):
        if stage.combine and try_twin_slabs(search):
            descend(search, False, SLOTS)
        elif not stage.combine and sidelobes_may_mislead(data, search.model.count):
            search_from_other_peaks(search)
        if not stage.combine:
            search_from_wide_screens(search)


@kernel
def _revisit(search: Search) -> None:
    """Refit at a new noise, or begin again if that noise no longer supports the model."""
    if evaluate(search.data, search.model) and is_allowed(search.data, search.model):
        try_refitting(search)
    else:
        clear_model(search)
        grow_from_seeds(search, False)


@kernel
def search_spectrum(
    search: Search, clean: Complexes, detected: bool, expected: float, expected_dof: float
) -> None:
    """Find the model of least cost, starting from the noise in use and the model in hand."""
    data, rules, stage, model = search.data, search.rules, search.stage, search.model
    least = rules.cutoff if rules.cutoff > 0 else -rules.cutoff * data.noise.sigma
    if not detected or data.signal.peak < least:
        if model.count > 0:
            clear_model(search)
        _adopt_noise(search, expected, expected_dof)
        return
    count = 0
    if rules.bell2013:
        count = bell2013.condense(search, clean)
    elif expected_dof == math.inf:
        grow_from_seeds(search, False)
    _settle(search, expected, expected_dof, rules.bell2013 != 0, count)
    if rules.combine and model.count > 0:
        stage.skips_simple = stage.shapes != 0 and not is_intricate(model)
        stage.shapes, stage.combine = rules.shapes, True
        if is_intricate(model) or try_reshaping(search) or try_regrouping(search):
            _settle(search, expected, expected_dof, False, 0)


@kernel
def adopt_model(search: Search, expected: float, expected_dof: float) -> None:
    """End on the model in `held`, if the guards allow it and each component pays its price."""
    data, model, other = search.data, search.model, search.held
    if optimise(data, other, -math.inf) and ease_apart(data, other) and is_allowed(data, other):
        note_rival(search, search.prices, model)
        _exchange(model, other, search.trial)
        rate_removals(search, False)
        for index in range(model.count):
            search.margins.reshape_rise[index] = search.margins.split_rise[index] = math.inf
        if not _all_pay(search):
            _exchange(model, other, search.trial)
            rate_removals(search, False)
        search.progress.residual_fresh = False
        _adopt_noise(search, expected, expected_dof)


@kernel
def _exchange(first: Record, second: Record, spare: Record) -> None:
    copy_model(first, spare)
    copy_model(second, first)
    copy_model(spare, second)


@kernel
def _all_pay(search: Search) -> bool:
    model, prices = search.model, search.prices
    for index in range(model.count):
        price = prices.component + count_bits(model.kind[index]) * prices.shape_parameter
        if not search.margins.lost_gain[index] > price * prices.variance:
            return False
    return True
