"""Steps 1 to 5 of Bell et al. (2013), with the updates of its appendix.

The list starts with a component per CLEAN cell, which can be far more than a model holds, so it
lives in `Search.listed`. Sums over channels become values of F and R, which carry the weights.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, optional
from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.models import append_thin
from rmtools_mlclean.core.likelihood.sampling import dot, power, rmsf_at, spectrum_at
from rmtools_mlclean.core.likelihood.state import CARRIER, DIRTY
from rmtools_mlclean.core.search.guards import is_allowed
from rmtools_mlclean.core.search.moves import rate_removals
from rmtools_mlclean.core.search.prices import cost, least_gain
from rmtools_mlclean.core.search.state import LIST_AMP, LIST_PHI, Search
from rmtools_mlclean.core.search.thresholds import (
    MAX_SHIFT_FWHM,
    MIN_SEPARATION_FWHM,
    PAPER_WORK_LIMIT,
)


@kernel
def _amp(listed: Floats, index: int) -> complex:
    return complex(listed[LIST_AMP, index], listed[LIST_AMP + 1, index])


@kernel
def _put(listed: Floats, index: int, phi_radm2: float, amp: complex) -> None:
    listed[LIST_PHI, index] = phi_radm2
    listed[LIST_AMP, index], listed[LIST_AMP + 1, index] = amp.real, amp.imag


@kernel
def _delete(listed: Floats, count: int, index: int) -> int:
    for later in range(index + 1, count):
        _put(listed, later - 1, listed[LIST_PHI, later], _amp(listed, later))
    return count - 1


@kernel
def _sort_by_depth(listed: Floats, count: int) -> None:
    for index in range(1, count):
        phi, amp, slot = listed[LIST_PHI, index], _amp(listed, index), index
        while slot > 0 and listed[LIST_PHI, slot - 1] > phi:
            _put(listed, slot, listed[LIST_PHI, slot - 1], _amp(listed, slot - 1))
            slot -= 1
        _put(listed, slot, phi, amp)


@optional(0)
def condense(search: Search, clean: Complexes) -> int:
    """Steps 1 and 2: list one component per CLEAN cell above the cut, and return their number."""
    data, setup, listed = search.data, search.data.setup, search.listed
    least = (search.rules.flux_cut_sigma * search.data.noise.sigma) ** 2
    count = 0
    for index in range(clean.size):
        if power(clean[index]) > least:
            cell = index * setup.stride
            carrier = complex(
                data.cells[CARRIER, setup.pad + cell], data.cells[CARRIER + 1, setup.pad + cell]
            )
            phi = min(setup.start_radm2 + cell * setup.step_radm2, setup.end_radm2)
            _put(listed, count, phi, clean[index] * carrier)
            count += 1
    return count


@kernel
def _rest_at(
    search: Search, count: int, first: int, last: int, phi_radm2: float
) -> tuple[complex, complex, complex]:
    """Return F and two derivatives, less every component but those from `first` to `last`."""
    value, slope, bend = spectrum_at(search.data, DIRTY, phi_radm2)
    for index in range(count):
        if not first <= index <= last:
            amp = _amp(search.listed, index)
            rmsf = rmsf_at(search.data, phi_radm2 - search.listed[LIST_PHI, index])
            value, slope, bend = value - amp * rmsf[0], slope - amp * rmsf[1], bend - amp * rmsf[2]
    return value, slope, bend


@kernel
def _update(search: Search, count: int, index: int) -> float:
    """Step 3 for one component: shift it by A/B, then solve for its flux. Return the gain."""
    setup, phi, amp = search.data.setup, search.listed[LIST_PHI, index], _amp(search.listed, index)
    value, slope, bend = _rest_at(search, count, index, index, phi)
    before = 2 * dot(amp, value) - power(amp)
    # Measuring λ² from its weighted mean decouples the depth from the phase.
    turn = complex(0.0, 2 * search.data.band.mean_offset_m2)
    pull, stiffness = (
        dot(amp, slope + turn * value),
        -dot(amp, bend + turn * (2 * slope + turn * value)),
    )
    if stiffness > 0:
        longest = MAX_SHIFT_FWHM * setup.fwhm_radm2
        shift = min(max(pull / stiffness, -longest), longest)
        moved = min(max(phi + shift, setup.start_radm2), setup.end_radm2)
        there = _rest_at(search, count, index, index, moved)[0]
        if power(there) >= power(value):
            phi, value = moved, there
    _put(search.listed, index, phi, value)
    return power(value) - before


@kernel
def _merger(search: Search, count: int, left: int) -> tuple[float, complex, float]:
    """Return the depth and flux of one component for two neighbours, and the gain lost."""
    listed, right = search.listed, left + 1
    phi1, phi2 = listed[LIST_PHI, left], listed[LIST_PHI, right]
    amp1, amp2 = _amp(listed, left), _amp(listed, right)
    pair = 2 * dot(amp1, _rest_at(search, count, left, right, phi1)[0]) - power(amp1)
    pair += 2 * dot(amp2, _rest_at(search, count, left, right, phi2)[0]) - power(amp2)
    pair -= 2 * dot(amp1, amp2 * rmsf_at(search.data, phi1 - phi2)[0])
    flux = abs(amp1) + abs(amp2)
    phi = phi1 + (phi2 - phi1) * abs(amp2) / flux if flux > 0 else phi1
    amp = _rest_at(search, count, left, right, phi)[0]
    return phi, amp, pair - power(amp)


@kernel
def _merge_pairs(search: Search, count: int) -> int:
    """Step 4: merge neighbours wherever that lowers C. Return the new count."""
    threshold = least_gain(search.prices)
    _sort_by_depth(search.listed, count)
    left = 0
    while left + 1 < count:
        phi, amp, lost = _merger(search, count, left)
        if lost < threshold:
            _put(search.listed, left, phi, amp)
            count = _delete(search.listed, count, left + 1)
        else:
            left += 1
    return count


@kernel
def _iterate(search: Search, count: int) -> int:
    """Step 5: repeat steps 3 and 4 until H settles. Return the new count."""
    # H is χ²/2, which the FDF does not give; a good fit has one per channel.
    least = search.rules.tolerance * search.data.signal.n_channels * 2 * search.prices.variance
    work_left = PAPER_WORK_LIMIT
    while work_left > 0:
        work_left -= max(count**3, 20)
        gained, before = 0.0, count
        for index in range(count):
            gained += _update(search, count, index)
        count = _merge_pairs(search, count)
        if count == before and not gained > least:
            return count
    search.model.converged = 0
    return count


@kernel
def _faintest(listed: Floats, count: int) -> int:
    faintest = 0
    for index in range(count):
        if power(_amp(listed, index)) < power(_amp(listed, faintest)):
            faintest = index
    return faintest


@kernel
def _closest_pair(listed: Floats, count: int) -> tuple[int, float]:
    depths, left = listed[LIST_PHI], 0
    for index in range(count - 1):
        if depths[index + 1] - depths[index] < depths[left + 1] - depths[left]:
            left = index
    return left, depths[left + 1] - depths[left]


@kernel
def _adopt(search: Search, count: int) -> float:
    """Make the list the model, and return its cost, which is infinite if it is degenerate."""
    model = search.model
    model.count, search.progress.residual_fresh = 0, 0
    for index in range(count):
        append_thin(model, search.listed[LIST_PHI, index])
    return cost(search.prices, model) if evaluate(search.data, model) else math.inf


@kernel
def _needless(search: Search) -> int:
    """Return the faintest component without which C would be lower, or −1."""
    amp, found = search.model.amp, -1
    for index in range(search.model.count):
        pays = search.margins.lost_gain[index] >= least_gain(search.prices)
        if not pays and (found < 0 or power(amp[index]) < power(amp[found])):
            found = index
    return found


@optional(0)
def refine(search: Search, count: int) -> int:
    """Run steps 3 to 5 under the guards, leaving the result in the model. Return the count."""
    setup, listed = search.data.setup, search.listed
    refused_cost, was_cut = math.inf, False
    while True:
        search.model.converged = 1
        count = _iterate(search, count)
        dropped = _faintest(listed, count)
        left, gap = _closest_pair(listed, count)
        # A faint, distant component cannot merge without dragging its partner off its peak.
        is_faint = count > 0 and power(_amp(listed, dropped)) < least_gain(search.prices)
        if not is_faint and count > 1 and gap < MIN_SEPARATION_FWHM * setup.fwhm_radm2:
            count = _force_merger(search, count, left)
            continue
        if not is_faint and count <= search.rules.max_components:
            own_cost = _adopt(search, count)
            if count > 1 and not (own_cost < math.inf and is_allowed(search.data, search.model)):
                refused_cost = min(refused_cost, own_cost)
                count = _force_merger(search, count, left)
                continue
            rate_removals(search, False)
            dropped = _needless(search)
            if dropped < 0:
                break
        was_cut = count > search.rules.max_components and not is_faint
        count = _delete(listed, count, dropped)
    search.progress.was_refused = refused_cost < cost(search.prices, search.model)
    search.progress.is_full = was_cut and count == search.rules.max_components
    return count


@kernel
def _force_merger(search: Search, count: int, left: int) -> int:
    phi, amp, _ = _merger(search, count, left)
    _put(search.listed, left, phi, amp)
    return _delete(search.listed, count, left + 1)
