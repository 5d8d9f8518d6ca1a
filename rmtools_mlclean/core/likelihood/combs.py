"""A model's equations and residual from the FDF alone, with each row as a comb of thin components.

Teeth lie on cells of the grid, so F and R need no interpolation. See `engine.comb`.
"""

from rmtools_mlclean.compiling.jit import kernel, optional, short_loops
from rmtools_mlclean.compiling.quads import QUAD, load, spread, store
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.basis import (
    NO_SLOPES,
    basis_rows,
    fill_component,
    fill_turn,
    inner,
)
from rmtools_mlclean.core.likelihood.state import (
    BASIS,
    DIRTY,
    OFFSET,
    RESIDUAL,
    SLACK,
    SPARE,
    TEST_ROW,
    TURN,
    Data,
)


@kernel
def _anchor(setup: Record, phi_radm2: float) -> tuple[int, float]:
    """Return the cell and depth of the middle tooth. Near an end the comb stays on the grid."""
    reach = setup.n_teeth // 2 * setup.cells_per_tooth
    cell = int((phi_radm2 - setup.start_radm2) / setup.step_radm2 + 0.5)
    cell = max(min(cell, setup.n_cells - 1 - reach), reach)
    return cell, setup.start_radm2 + cell * setup.step_radm2


@kernel
def _solve_teeth(data: Data, row: int, to: int) -> None:
    """Turn a row of values at the nodes into a row of coefficients."""
    setup, channels = data.setup, data.channels
    for tooth in range(setup.n_teeth):
        value = inner(channels, setup.solver_row + 2 * tooth, row, channels.shape[1])
        channels[to, tooth], channels[to + 1, tooth] = value.real, value.imag


@short_loops
def _respond(data: Data, teeth: int, lag: int) -> None:
    """Fill the TURN rows with a comb's FDF, at the teeth of one that is `lag` cells above it."""
    setup, channels = data.setup, data.channels
    count, zero = setup.n_teeth, data.rmsf.shape[1] // 2
    rmsf_real, rmsf_imag = channels[SPARE], channels[SPARE + 1]
    for step in range(2 * count - 1):
        at = zero + lag + (step + 1 - count) * setup.cells_per_tooth
        rmsf_real[step], rmsf_imag[step] = data.rmsf[0, at], data.rmsf[1, at]
    for tooth in range(0, count, QUAD):
        re_re = im_im = re_im = im_re = spread(0.0)
        for source in range(count):
            re, im = spread(channels[teeth, source]), spread(channels[teeth + 1, source])
            at = tooth + count - 1 - source
            along, across = load(rmsf_real, at), load(rmsf_imag, at)
            re_re, im_im = re_re + re * along, im_im + im * across
            re_im, im_re = re_im + re * across, im_re + im * along
        store(channels[TURN], tooth, re_re - im_im)
        store(channels[TURN + 1], tooth, re_im + im_re)


@kernel
def owner_of(system: Record, size: int, row: int) -> int:
    return row if row < size else int(system.owner[row - size])


@kernel
def _overlaps(data: Data, size: int, first: int, teeth: int, anchor: int) -> None:
    """Fill `column` with the overlap of each of the model's rows, from `first` on, with a comb."""
    setup, system = data.setup, data.system
    for index in range(size):
        responded = False
        for row in range(first, size + system.n_free):
            if owner_of(system, size, row) == index:
                if not responded:
                    _respond(data, teeth, system.anchor[index] - anchor)
                    responded = True
                own = setup.teeth_row + 2 * row
                system.column[row] = inner(data.channels, own, TURN, setup.n_teeth)


@kernel
def fill_from_combs(data: Data, model: Record) -> None:
    """Fill the Gram matrix and the projections of any model."""
    setup, system, channels, size = data.setup, data.system, data.channels, model.count
    n_rows = size + system.n_free
    for index in range(size):
        system.anchor[index], origin_radm2 = _anchor(setup, model.phi[index])
        fill_component(data, channels, model, index, origin_radm2, basis_rows(system, size, index))
    for row in range(n_rows):
        _solve_teeth(data, BASIS + 2 * row, setup.teeth_row + 2 * row)
    for row in range(n_rows):
        teeth, anchor = setup.teeth_row + 2 * row, system.anchor[owner_of(system, size, row)]
        for tooth in range(setup.n_teeth):
            cell = setup.pad + anchor + (tooth - setup.n_teeth // 2) * setup.cells_per_tooth
            channels[TEST_ROW, tooth] = data.cells[DIRTY, cell]
            channels[TEST_ROW + 1, tooth] = data.cells[DIRTY + 1, cell]
        system.projection[row] = inner(channels, teeth, TEST_ROW, setup.n_teeth)
        _overlaps(data, size, row, teeth, anchor)
        for other in range(row, n_rows):
            system.gram[other, row] = system.column[other]


@optional()
def overlap_on_combs(data: Data, size: int, phi_radm2: float) -> None:
    """Fill `column` with the overlap of each row of the last model with a thin component."""
    anchor, origin_radm2 = _anchor(data.setup, phi_radm2)
    fill_turn(data.channels, OFFSET, phi_radm2 - origin_radm2, TURN)
    _solve_teeth(data, TURN, TEST_ROW)
    _overlaps(data, size, 0, TEST_ROW, anchor)


@optional()
def subtract_comb(data: Data, model: Record, index: int) -> None:
    """Take one component's response out of the residual."""
    setup, channels = data.setup, data.channels
    anchor, origin_radm2 = _anchor(setup, model.phi[index])
    fill_component(data, channels, model, index, origin_radm2, (TURN, NO_SLOPES, NO_SLOPES))
    _solve_teeth(data, TURN, TEST_ROW)
    real, imag = data.cells[RESIDUAL], data.cells[RESIDUAL + 1]
    for tooth in range(setup.n_teeth):
        amp = model.amp[index] * complex(channels[TEST_ROW, tooth], channels[TEST_ROW + 1, tooth])
        cell = anchor + (tooth - setup.n_teeth // 2) * setup.cells_per_tooth
        first = data.rmsf.shape[1] // 2 - setup.pad - cell
        along, across = data.rmsf[0, first:], data.rmsf[1, first:]
        for at in range(real.size - SLACK):
            real[at] -= amp.real * along[at] - amp.imag * across[at]
            imag[at] -= amp.real * across[at] + amp.imag * along[at]
