"""A model's equations and residual from a few nodes, at a cost that no channel count raises.

See `engine.quadrature`. Each component is measured from an anchor on the grid, so the weights are
short sums over cells of F and R, which are kept for the next trial.
"""

from rmtools_mlclean.compiling.jit import kernel, loop_body, optional
from rmtools_mlclean.compiling.quads import QUAD, load, spread, store
from rmtools_mlclean.core.arrays import Floats, Record
from rmtools_mlclean.core.likelihood.basis import (
    NO_SLOPES,
    basis_rows,
    fill_component,
    fill_turn,
    inner_of_quads,
)
from rmtools_mlclean.core.likelihood.combs import owner_of
from rmtools_mlclean.core.likelihood.shapes import rule_snr
from rmtools_mlclean.core.likelihood.state import (
    BASIS,
    DIRTY,
    OFFSET,
    RESIDUAL,
    RULE_NODES,
    RULE_SLOTS,
    SLACK,
    TURN,
    Data,
)

OF_DIRTY, OF_RMSF = 0, 1
_NO_CELL = -(2**62)


@kernel
def forget_weights(rule: Record, which: int) -> None:
    for slot in range(RULE_SLOTS):
        rule.cell[which, slot] = _NO_CELL


@kernel
def _anchor(setup: Record, phi_radm2: float) -> tuple[int, float]:
    """Return the nearest whole number of teeth from the grid's start, and its depth."""
    spacing_radm2 = setup.rule_cells * setup.step_radm2
    count = int((phi_radm2 - setup.start_radm2) / spacing_radm2 + 0.5)
    count -= count * setup.rule_cells >= setup.n_cells
    return count, setup.start_radm2 + count * spacing_radm2


@optional(False)
def rule_serves(data: Data, model: Record) -> bool:
    """Tell whether the rule is accurate enough for this model in this spectrum."""
    setup = data.setup
    if not data.signal.peak < setup.rule_snr[0] * data.noise.sigma:
        return False
    for index in range(model.count):
        anchor, reach = _anchor(setup, model.phi[index])[0], setup.rule_teeth // 2
        on_grid = anchor >= reach and (anchor + reach) * setup.rule_cells < setup.n_cells
        if not (on_grid and data.signal.peak < rule_snr(setup, model, index) * data.noise.sigma):
            return False
    return True


@kernel
def _find_weights(data: Data, which: int, anchor: int) -> int:
    """Return the slot of the weights that sum a conjugated row against F or R at an anchor."""
    setup, rule, slot = data.setup, data.rule, anchor % RULE_SLOTS
    weights = rule.weights[which, slot]
    if rule.cell[which, slot] != anchor:
        rule.cell[which, slot] = anchor
        samples, zero = data.cells[DIRTY:], setup.pad
        if which == OF_RMSF:
            samples, zero = data.rmsf[0:], data.rmsf.shape[1] // 2
        first = zero + (anchor - setup.rule_teeth // 2) * setup.rule_cells
        for node in range(0, RULE_NODES, QUAD):
            re_re = im_im = re_im = im_re = spread(0.0)
            for tooth in range(setup.rule_teeth):
                cell, solver = first + tooth * setup.rule_cells, rule.solver[tooth]
                re1, im1 = load(solver[0], node), load(solver[1], node)
                re2, im2 = spread(samples[0, cell]), spread(samples[1, cell])
                re_re, im_im = re_re + re1 * re2, im_im + im1 * im2
                re_im, im_re = re_im + re1 * im2, im_re + im1 * re2
            store(weights[0], node, re_re + im_im)
            store(weights[1], node, re_im - im_re)
    return slot


@loop_body
def _sum(nodes: Floats, row: int, weights: Floats) -> complex:
    """Return the sum of a conjugated row times the weights."""
    return inner_of_quads(nodes[row:], weights, RULE_NODES)


@kernel
def _overlaps(data: Data, size: int, first: int, row: int, anchor: int) -> None:
    """Fill `column` with the overlap of each of the model's rows, from `first` on, with one row."""
    system, nodes, weighted, last = data.system, data.nodes, data.rule.weighted, -1
    for other in range(first, size + system.n_free):
        owner = owner_of(system, size, other)
        if owner != last:
            slot, last = _find_weights(data, OF_RMSF, system.anchor[owner] - anchor), owner
            weights = data.rule.weights[OF_RMSF, slot]
            for node in range(0, RULE_NODES, QUAD):
                real, imag = load(nodes[row], node), load(nodes[row + 1], node)
                along, across = load(weights[0], node), load(weights[1], node)
                store(weighted[0], node, along * real - across * imag)
                store(weighted[1], node, along * imag + across * real)
        system.column[other] = _sum(nodes, BASIS + 2 * other, weighted)


@kernel
def fill_from_rule(data: Data, model: Record) -> None:
    """Fill the Gram matrix and the projections of a model that the rule serves."""
    system, nodes, size = data.system, data.nodes, model.count
    for index in range(size):
        system.anchor[index], origin_radm2 = _anchor(data.setup, model.phi[index])
        fill_component(data, nodes, model, index, origin_radm2, basis_rows(system, size, index))
    for row in range(size + system.n_free):
        anchor = system.anchor[owner_of(system, size, row)]
        weights = data.rule.weights[OF_DIRTY, _find_weights(data, OF_DIRTY, anchor)]
        system.projection[row] = _sum(nodes, BASIS + 2 * row, weights)
        _overlaps(data, size, row, BASIS + 2 * row, anchor)
        for other in range(row, size + system.n_free):
            system.gram[other, row] = system.column[other]


@optional()
def overlap_on_rule(data: Data, size: int, phi_radm2: float) -> None:
    """Fill `column` with the overlap of each row of the last model with a thin component."""
    anchor, origin_radm2 = _anchor(data.setup, phi_radm2)
    fill_turn(data.nodes, OFFSET, phi_radm2 - origin_radm2, TURN)
    _overlaps(data, size, 0, TURN, anchor)


@optional()
def subtract_by_rule(data: Data, model: Record, index: int) -> None:
    """Take one component's response out of the residual, two teeth at a time."""
    setup, teeth = data.setup, data.rule.teeth
    anchor, origin_radm2 = _anchor(setup, model.phi[index])
    fill_component(data, data.nodes, model, index, origin_radm2, (TURN, NO_SLOPES, NO_SLOPES))
    for node in range(RULE_NODES):
        data.nodes[TURN + 1, node] *= -1
    for tooth in range(setup.rule_teeth):
        teeth[tooth] = model.amp[index] * _sum(data.nodes, TURN, data.rule.solver[tooth])
    teeth[setup.rule_teeth] = 0j
    real, imag = data.cells[RESIDUAL], data.cells[RESIDUAL + 1]
    zero = data.rmsf.shape[1] // 2 - setup.pad
    for tooth in range(0, setup.rule_teeth, 2):
        first = zero - (anchor + tooth - setup.rule_teeth // 2) * setup.rule_cells
        second = max(first - setup.rule_cells, 0)
        one, two = teeth[tooth], teeth[tooth + 1]
        re1, im1 = data.rmsf[0, first:], data.rmsf[1, first:]
        re2, im2 = data.rmsf[0, second:], data.rmsf[1, second:]
        for at in range(real.size - SLACK):
            value = one * complex(re1[at], im1[at]) + two * complex(re2[at], im2[at])
            real[at] -= value.real
            imag[at] -= value.imag
