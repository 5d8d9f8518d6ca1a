"""Which evaluator gives a model's inner products.

Thin components need only F and R at their depths. Shapes and channel widths need the quadrature
rule where that is accurate, and otherwise the channels or, without them, combs.
"""

import math

from rmtools_mlclean.compiling.jit import optional, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.basis import needs_rows
from rmtools_mlclean.core.likelihood.channels import fill_from_channels, overlap_on_channels
from rmtools_mlclean.core.likelihood.combs import fill_from_combs, overlap_on_combs
from rmtools_mlclean.core.likelihood.quadrature import fill_from_rule, overlap_on_rule, rule_serves
from rmtools_mlclean.core.likelihood.sampling import rmsf_at, spectrum_at
from rmtools_mlclean.core.likelihood.state import DIRTY, SLOTS, Data
from rmtools_mlclean.core.shapes import N_SHAPES, THIN

_ROWS_PER_FILL = 12  # filling a row takes about as long as this many products
_RULE_EFFORT = 0.25


@short_loops
def fill_equations(data: Data, model: Record) -> bool:
    """Fill the Gram matrix and the projections, in the cheapest way that is accurate."""
    system = data.system
    system.on_rows = needs_rows(data, model)
    for index in range(model.count):
        model.scale[index] = 1.0
    if not list_parameters(system, model):
        return False
    if system.on_rows:
        return _fill_from_rows(data, model)
    _fill_from_fdf(data, model)
    return True


@short_loops
def list_parameters(system: Record, model: Record) -> bool:
    """Note whose each depth and each p is. Return False if there is no room for them all."""
    system.n_free = model.count
    for index in range(model.count):
        system.owner[index] = index
        for place in range(N_SHAPES if model.kind[index] != THIN else 0):
            if model.kind[index] >> place & 1:
                if system.n_free == model.count + SLOTS:
                    return False
                system.owner[system.n_free], system.place[system.n_free] = index, place
                system.n_free += 1
    return True


@optional(False)
def _fill_from_rows(data: Data, model: Record) -> bool:
    system, size = data.system, model.count
    system.on_rule = rule_serves(data, model)
    effort = (size + system.n_free + _ROWS_PER_FILL) * (size + system.n_free)
    system.effort += effort * (_RULE_EFFORT if system.on_rule else 1.0)
    if system.on_rule:
        fill_from_rule(data, model)
    elif data.setup.has_channels:
        fill_from_channels(data, model)
    else:
        fill_from_combs(data, model)
    for index in range(size):
        if model.kind[index] != THIN or data.setup.has_widths:
            model.scale[index] = math.sqrt(abs(system.gram[index, index].real))
    return True


@short_loops
def _fill_from_fdf(data: Data, model: Record) -> None:
    system, size = data.system, model.count
    gram = system.gram
    for row in range(size):
        value, slope, bend = spectrum_at(data, DIRTY, model.phi[row])
        system.projection[row], system.projection[size + row] = value, slope
        system.curvature[row] = bend
        gram[row, row] = 1.0
        gram[size + row, row] = complex(0.0, -2 * data.band.mean_offset_m2)
        gram[size + row, size + row] = 4 * data.band.mean_square_m4
        for other in range(row):
            value, slope, bend = rmsf_at(data, model.phi[row] - model.phi[other])
            gram[row, other] = value
            gram[size + row, other], gram[size + other, row] = slope, -slope.conjugate()
            gram[size + row, size + other] = -bend


@short_loops
def overlap_with_thin(data: Data, model: Record, phi_radm2: float) -> None:
    """Fill `column` with each row's overlap with a thin component. The system holds the model."""
    system, size, column = data.system, model.count, data.system.column
    if not system.on_rows:
        for index in range(size):
            column[index], column[size + index], _ = rmsf_at(data, model.phi[index] - phi_radm2)
    elif system.on_rule:
        overlap_on_rule(data, size, phi_radm2)
    elif data.setup.has_channels:
        overlap_on_channels(data, size, phi_radm2)
    else:
        overlap_on_combs(data, size, phi_radm2)
