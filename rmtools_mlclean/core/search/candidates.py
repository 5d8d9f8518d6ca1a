"""Find and score the depths where another component might pay, without fitting it."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Floats, Record
from rmtools_mlclean.core.likelihood.equations import prepare_fisher, whiten, whiten_free
from rmtools_mlclean.core.likelihood.evaluators import overlap_with_thin
from rmtools_mlclean.core.likelihood.loading import strongest_cell
from rmtools_mlclean.core.likelihood.models import nearest
from rmtools_mlclean.core.likelihood.sampling import power, value_at
from rmtools_mlclean.core.likelihood.state import POWER, RESIDUAL, SCRATCH, Data
from rmtools_mlclean.core.search.prices import least_gain
from rmtools_mlclean.core.search.state import MAX_PEAKS, Search
from rmtools_mlclean.core.search.thresholds import PEAK_FRACTION, SPLIT_OFFSETS_FWHM, TOUCHING_FWHM
from rmtools_mlclean.core.search.trials import update_residual

_NEARLY = 0.999  # since the strongest cell is only found to within rounding


@kernel
def _peak_depth(setup: Record, powers: Floats, cell: int) -> float:
    """Place a peak of the residual between cells, with a parabola through its amplitude."""
    shift = 0.0
    if 0 < cell < setup.n_cells - 1:
        left, right = math.sqrt(powers[cell - 1]), math.sqrt(powers[cell + 1])
        bend = 2 * math.sqrt(powers[cell]) - left - right
        if bend > 0:
            shift = min(max((right - left) / (2 * bend), -1.0), 1.0)
    return float(min(setup.start_radm2 + (cell + shift) * setup.step_radm2, setup.end_radm2))


@kernel
def strongest_seed(search: Search) -> tuple[float, float]:
    """Return the depth and power of the residual's highest point among CLEAN's cells."""
    update_residual(search)
    data, allowed = search.data, search.seeds
    powers, seeds = data.cells[POWER], data.cells[SCRATCH, : data.setup.n_cells]
    for cell in range(seeds.size):
        seeds[cell] = powers[cell] * allowed[cell]
    top = strongest_cell(seeds)
    return _peak_depth(data.setup, powers, top), seeds[top]


@short_loops
def list_candidates(search: Search) -> None:
    """Score the residual's highest peaks, and depths that would split each component."""
    setup, model, candidates = search.data.setup, search.model, search.candidates
    update_residual(search)
    list_peaks(search.data, least_gain(search.prices), candidates)
    for index in range(model.count):
        for offset in SPLIT_OFFSETS_FWHM:
            candidates.phi[candidates.count] = model.phi[index] + offset * setup.fwhm_radm2
            candidates.count += 1
    if not prepare_fisher(search.data, model):
        candidates.count = 0
    for candidate in range(candidates.count):
        phi = candidates.phi[candidate]
        inside = setup.start_radm2 <= phi <= setup.end_radm2
        apart = nearest(model, phi, -1)[1] > TOUCHING_FWHM * setup.fwhm_radm2
        candidates.score[candidate] = _score(search.data, model, phi) if inside and apart else 0.0


@short_loops
def take_best_candidate(candidates: Record) -> tuple[float, float]:
    """Remove the best candidate from the list, and return its depth and expected gain."""
    top, highest = 0, 0.0
    for candidate in range(candidates.count):
        if candidates.score[candidate] > highest:
            top, highest = candidate, candidates.score[candidate]
    candidates.score[top] = 0.0
    return candidates.phi[top], highest


@short_loops
def list_peaks(data: Data, price: float, candidates: Record) -> None:
    """List the residual's highest peaks that might gain `price`, with their powers."""
    powers, last = data.cells[POWER], data.setup.n_cells - 1
    depths, heights = candidates.phi, candidates.score
    least = PEAK_FRACTION * data.band.grid_loss * price
    count = 0
    has_peak = powers[strongest_cell(powers[: last + 1])] > _NEARLY * least
    for cell in range(last + 1 if has_peak else 0):
        height = powers[cell]
        if height <= least or height < max(powers[max(cell - 1, 0)], powers[min(cell + 1, last)]):
            continue
        slot = min(count, MAX_PEAKS - 1)
        count = slot + 1
        while slot > 0 and heights[slot - 1] < height:
            depths[slot], heights[slot] = depths[slot - 1], heights[slot - 1]
            slot -= 1
        depths[slot], heights[slot] = _peak_depth(data.setup, powers, cell), height
        if count == MAX_PEAKS:
            least = heights[count - 1]
    candidates.count = count


@short_loops
def _score(data: Data, model: Record, phi_radm2: float) -> float:
    """Return the gain from a thin component at this depth if the model responded linearly."""
    system, size, column = data.system, model.count, data.system.column
    overlap_with_thin(data, model, phi_radm2)
    # Keep only the part of the new component that the model cannot imitate.
    own = 1 - whiten(system.lower, size, column)
    along, across = system.vectors[0], system.vectors[1]
    for free in range(system.n_free):
        overlap = model.amp[system.owner[free]].conjugate() * column[size + free]
        for index in range(size):
            overlap -= system.coupling[free, index].conjugate() * column[index]
        along[free], across[free] = overlap.real, -overlap.imag
    own_real, own_imag = own - whiten_free(system, along), own - whiten_free(system, across)
    mixed = 0.0
    for free in range(system.n_free):
        mixed -= along[free] * across[free]
    value = value_at(data, RESIDUAL, phi_radm2)
    determinant = own_real * own_imag - mixed * mixed
    if not (own_real > 0 and determinant > 1e-14):
        return power(value)
    weighted = own_imag * value.real**2 + own_real * value.imag**2
    return (weighted - 2 * mixed * value.real * value.imag) / determinant
