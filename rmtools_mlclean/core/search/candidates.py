"""Find and score the depths where another component might pay, without fitting it."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.channels import probe_on_channels
from rmtools_mlclean.core.likelihood.combs import probe_on_combs
from rmtools_mlclean.core.likelihood.equations import prepare_fisher, whiten, whiten_free
from rmtools_mlclean.core.likelihood.loading import strongest_cell
from rmtools_mlclean.core.likelihood.models import nearest
from rmtools_mlclean.core.likelihood.quadrature import probe_on_rule
from rmtools_mlclean.core.likelihood.residual import update_residual
from rmtools_mlclean.core.likelihood.sampling import power, rmsf_at, value_at
from rmtools_mlclean.core.likelihood.state import ALLOWED, MAX_PEAKS, POWER, RESIDUAL, SCRATCH, Work
from rmtools_mlclean.core.search.guards import TOUCHING_FWHM

# Peaks of the residual understate a component that the model has partly absorbed.
_PEAK_FRACTION = 0.45
_NEARLY = 0.999  # since the strongest cell is only found to within rounding
_SPLIT_OFFSETS_FWHM = (-0.8, -0.3, 0.3, 0.8)


@kernel
def _peak_depth(work: Work, cell: int) -> float:
    """Place a peak of the residual between cells, with a parabola through its amplitude."""
    setup, powers = work.setup, work.cells[POWER]
    shift = 0.0
    if 0 < cell < setup.n_cells - 1:
        left, right = math.sqrt(powers[cell - 1]), math.sqrt(powers[cell + 1])
        bend = 2 * math.sqrt(powers[cell]) - left - right
        if bend > 0:
            shift = min(max((right - left) / (2 * bend), -1.0), 1.0)
    return float(min(setup.start_radm2 + (cell + shift) * setup.step_radm2, setup.end_radm2))


@kernel
def strongest_seed(work: Work) -> tuple[float, float]:
    """Return the depth and power of the residual's highest point among CLEAN's cells."""
    update_residual(work)
    powers, allowed = work.cells[POWER], work.cells[ALLOWED]
    seeds = work.cells[SCRATCH, : work.setup.n_cells]
    for cell in range(seeds.size):
        seeds[cell] = powers[cell] * allowed[cell]
    top = strongest_cell(seeds)
    return _peak_depth(work, top), seeds[top]


@short_loops
def list_candidates(work: Work) -> None:
    """Score the residual's highest peaks, and depths that would split each component."""
    setup, status, model = work.setup, work.status, work.model
    update_residual(work)
    list_peaks(work)
    for index in range(model.count):
        for offset in _SPLIT_OFFSETS_FWHM:
            status.candidate_phi[status.n_candidates] = model.phi[index] + offset * setup.fwhm_radm2
            status.n_candidates += 1
    if not prepare_fisher(work, model):
        status.n_candidates = 0
    for candidate in range(status.n_candidates):
        phi = status.candidate_phi[candidate]
        inside = setup.start_radm2 <= phi <= setup.end_radm2
        apart = nearest(model, phi, -1)[1] > TOUCHING_FWHM * setup.fwhm_radm2
        status.candidate_score[candidate] = _score(work, phi) if inside and apart else 0.0


@short_loops
def take_best_candidate(status: Record) -> tuple[float, float]:
    """Remove the best candidate from the list, and return its depth and expected gain."""
    top, highest = 0, 0.0
    for candidate in range(status.n_candidates):
        if status.candidate_score[candidate] > highest:
            top, highest = candidate, status.candidate_score[candidate]
    status.candidate_score[top] = 0.0
    return status.candidate_phi[top], highest


@short_loops
def list_peaks(work: Work) -> None:
    """List the residual's highest peaks as the candidates, with their powers."""
    status, powers, last = work.status, work.cells[POWER], work.setup.n_cells - 1
    depths, heights = status.candidate_phi, status.candidate_score
    least = _PEAK_FRACTION * status.grid_loss * status.penalty * status.noise**2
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
        depths[slot], heights[slot] = _peak_depth(work, cell), height
        if count == MAX_PEAKS:
            least = heights[count - 1]
    status.n_candidates = count


@short_loops
def probe(work: Work, phi_radm2: float) -> None:
    """Fill `column` with each row's overlap with a thin component. The system holds the model."""
    system, model = work.system, work.model
    size, column = model.count, system.column
    if not system.on_rows:
        for index in range(size):
            column[index], column[size + index], _ = rmsf_at(work, model.phi[index] - phi_radm2)
    elif system.on_rule:
        probe_on_rule(work, size, phi_radm2)
    elif work.setup.has_channels:
        probe_on_channels(work, size, phi_radm2)
    else:
        probe_on_combs(work, size, phi_radm2)


@short_loops
def _score(work: Work, phi_radm2: float) -> float:
    """Return the gain from a thin component at this depth if the model responded linearly."""
    system, model = work.system, work.model
    size, column = model.count, system.column
    probe(work, phi_radm2)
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
    value = value_at(work, RESIDUAL, phi_radm2)
    determinant = own_real * own_imag - mixed * mixed
    if not (own_real > 0 and determinant > 1e-14):
        return power(value)
    weighted = own_imag * value.real**2 + own_real * value.imag**2
    return (weighted - 2 * mixed * value.real * value.imag) / determinant
