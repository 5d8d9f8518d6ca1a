"""Steps 1 to 5 of Bell et al. (2013), with the updates of its appendix.

The list starts with a component per CLEAN cell, which can be far more than a model holds, so it
lives in rows of `Work.cells`. Sums over channels become values of F and R, which carry the weights.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, optional
from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.equations import evaluate
from rmtools_mlclean.core.likelihood.models import append_thin, cost
from rmtools_mlclean.core.likelihood.sampling import dot, power, rmsf_at, spectrum_at
from rmtools_mlclean.core.likelihood.state import CARRIER, DIRTY, LIST_AMP, LIST_PHI, Work
from rmtools_mlclean.core.search.guards import MIN_SEPARATION_FWHM, is_allowed
from rmtools_mlclean.core.search.moves import rate_removals

_AT_LIMIT, _MAX_COMPONENTS = int(Flag.AT_LIMIT), int(Flag.MAX_COMPONENTS)

# Sweeps times the count cubed. A long list can fit the noise and never settles; the guards thin it.
_WORK_LIMIT = 100_000
_MAX_SHIFT_FWHM = 0.25  # the appendix's expansion holds only for a small shift


@kernel
def _amp(cells: Floats, index: int) -> complex:
    return complex(cells[LIST_AMP, index], cells[LIST_AMP + 1, index])


@kernel
def _put(cells: Floats, index: int, phi_radm2: float, amp: complex) -> None:
    cells[LIST_PHI, index] = phi_radm2
    cells[LIST_AMP, index], cells[LIST_AMP + 1, index] = amp.real, amp.imag


@kernel
def _delete(cells: Floats, count: int, index: int) -> int:
    for later in range(index + 1, count):
        _put(cells, later - 1, cells[LIST_PHI, later], _amp(cells, later))
    return count - 1


@kernel
def _sort_by_depth(cells: Floats, count: int) -> None:
    for index in range(1, count):
        phi, amp, slot = cells[LIST_PHI, index], _amp(cells, index), index
        while slot > 0 and cells[LIST_PHI, slot - 1] > phi:
            _put(cells, slot, cells[LIST_PHI, slot - 1], _amp(cells, slot - 1))
            slot -= 1
        _put(cells, slot, phi, amp)


@optional(0)
def condense(work: Work, clean: Complexes) -> int:
    """Steps 1 and 2: list one component per CLEAN cell above the cut, and return their number."""
    setup, cells = work.setup, work.cells
    least = (setup.flux_cut_sigma * work.status.noise) ** 2
    count = 0
    for index in range(clean.size):
        if power(clean[index]) > least:
            cell = index * setup.stride
            carrier = complex(
                cells[CARRIER, setup.pad + cell], cells[CARRIER + 1, setup.pad + cell]
            )
            phi = min(setup.start_radm2 + cell * setup.step_radm2, setup.end_radm2)
            _put(cells, count, phi, clean[index] * carrier)
            count += 1
    return count


@kernel
def _rest_at(
    work: Work, count: int, first: int, last: int, phi_radm2: float
) -> tuple[complex, complex, complex]:
    """Return F and two derivatives, less every component but those from `first` to `last`."""
    value, slope, bend = spectrum_at(work, DIRTY, phi_radm2)
    for index in range(count):
        if not first <= index <= last:
            amp = _amp(work.cells, index)
            rmsf = rmsf_at(work, phi_radm2 - work.cells[LIST_PHI, index])
            value, slope, bend = value - amp * rmsf[0], slope - amp * rmsf[1], bend - amp * rmsf[2]
    return value, slope, bend


@kernel
def _update(work: Work, count: int, index: int) -> float:
    """Step 3 for one component: shift it by A/B, then solve for its flux. Return the gain."""
    setup, phi, amp = work.setup, work.cells[LIST_PHI, index], _amp(work.cells, index)
    value, slope, bend = _rest_at(work, count, index, index, phi)
    before = 2 * dot(amp, value) - power(amp)
    # Measuring λ² from its weighted mean decouples the depth from the phase.
    turn = complex(0.0, 2 * work.status.mean_offset_m2)
    pull, stiffness = (
        dot(amp, slope + turn * value),
        -dot(amp, bend + turn * (2 * slope + turn * value)),
    )
    if stiffness > 0:
        longest = _MAX_SHIFT_FWHM * setup.fwhm_radm2
        shift = min(max(pull / stiffness, -longest), longest)
        moved = min(max(phi + shift, setup.start_radm2), setup.end_radm2)
        there = _rest_at(work, count, index, index, moved)[0]
        if power(there) >= power(value):
            phi, value = moved, there
    _put(work.cells, index, phi, value)
    return power(value) - before


@kernel
def _merger(work: Work, count: int, left: int) -> tuple[float, complex, float]:
    """Return the depth and flux of one component for two neighbours, and the gain lost."""
    cells, right = work.cells, left + 1
    phi1, phi2 = cells[LIST_PHI, left], cells[LIST_PHI, right]
    amp1, amp2 = _amp(cells, left), _amp(cells, right)
    pair = 2 * dot(amp1, _rest_at(work, count, left, right, phi1)[0]) - power(amp1)
    pair += 2 * dot(amp2, _rest_at(work, count, left, right, phi2)[0]) - power(amp2)
    pair -= 2 * dot(amp1, amp2 * rmsf_at(work, phi1 - phi2)[0])
    flux = abs(amp1) + abs(amp2)
    phi = phi1 + (phi2 - phi1) * abs(amp2) / flux if flux > 0 else phi1
    amp = _rest_at(work, count, left, right, phi)[0]
    return phi, amp, pair - power(amp)


@kernel
def _merge_pairs(work: Work, count: int) -> int:
    """Step 4: merge neighbours wherever that lowers C. Return the new count."""
    threshold = work.status.penalty * work.status.noise**2
    _sort_by_depth(work.cells, count)
    left = 0
    while left + 1 < count:
        phi, amp, lost = _merger(work, count, left)
        if lost < threshold:
            _put(work.cells, left, phi, amp)
            count = _delete(work.cells, count, left + 1)
        else:
            left += 1
    return count


@kernel
def _iterate(work: Work, count: int) -> int:
    """Step 5: repeat steps 3 and 4 until H settles. Return the new count."""
    status = work.status
    # H is χ²/2, which the FDF does not give; a good fit has one per channel.
    least = work.setup.tolerance * status.n_channels * 2 * status.noise**2
    work_left = _WORK_LIMIT
    while work_left > 0:
        work_left -= max(count**3, 20)
        gained, before = 0.0, count
        for index in range(count):
            gained += _update(work, count, index)
        count = _merge_pairs(work, count)
        if count == before and not gained > least:
            return count
    work.model.converged = 0
    return count


@kernel
def _faintest(cells: Floats, count: int) -> int:
    faintest = 0
    for index in range(count):
        if power(_amp(cells, index)) < power(_amp(cells, faintest)):
            faintest = index
    return faintest


@kernel
def _closest_pair(cells: Floats, count: int) -> tuple[int, float]:
    depths, left = cells[LIST_PHI], 0
    for index in range(count - 1):
        if depths[index + 1] - depths[index] < depths[left + 1] - depths[left]:
            left = index
    return left, depths[left + 1] - depths[left]


@kernel
def _adopt(work: Work, count: int) -> float:
    """Make the list the model, and return its cost, which is infinite if it is degenerate."""
    model = work.model
    model.count, work.status.residual_fresh = 0, 0
    for index in range(count):
        append_thin(model, work.cells[LIST_PHI, index])
    return cost(work.status, model) if evaluate(work, model) else math.inf


@kernel
def _needless(work: Work) -> int:
    """Return the faintest component without which C would be lower, or −1."""
    status, amp, found = work.status, work.model.amp, -1
    for index in range(work.model.count):
        pays = status.rise[index] >= status.penalty * status.noise**2
        if not pays and (found < 0 or power(amp[index]) < power(amp[found])):
            found = index
    return found


@optional(0)
def refine(work: Work, count: int) -> int:
    """Run steps 3 to 5 under the guards, leaving the result in the model. Return the count."""
    setup, status, cells = work.setup, work.status, work.cells
    refused_cost, was_cut = math.inf, False
    while True:
        work.model.converged = 1
        count = _iterate(work, count)
        dropped = _faintest(cells, count)
        left, gap = _closest_pair(cells, count)
        # A faint, distant component cannot merge without dragging its partner off its peak.
        is_faint = count > 0 and power(_amp(cells, dropped)) < status.penalty * status.noise**2
        if not is_faint and count > 1 and gap < MIN_SEPARATION_FWHM * setup.fwhm_radm2:
            count = _force_merger(work, count, left)
            continue
        if not is_faint and count <= setup.max_components:
            own_cost = _adopt(work, count)
            if count > 1 and not (own_cost < math.inf and is_allowed(work, work.model)):
                refused_cost = min(refused_cost, own_cost)
                count = _force_merger(work, count, left)
                continue
            rate_removals(work)
            dropped = _needless(work)
            if dropped < 0:
                break
        was_cut = count > setup.max_components and not is_faint
        count = _delete(cells, count, dropped)
    status.bits &= ~(_AT_LIMIT | _MAX_COMPONENTS)
    status.bits |= _AT_LIMIT if refused_cost < cost(status, work.model) else 0
    status.bits |= _MAX_COMPONENTS if was_cut and count == setup.max_components else 0
    return count


@kernel
def _force_merger(work: Work, count: int, left: int) -> int:
    phi, amp, _ = _merger(work, count, left)
    _put(work.cells, left, phi, amp)
    return _delete(work.cells, count, left + 1)
