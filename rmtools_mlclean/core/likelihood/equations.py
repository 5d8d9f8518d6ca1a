"""Solve for a model's amplitudes, and reduce the problem to its depths and widths."""

import math

from rmtools_mlclean.compiling.jit import kernel, optional, short_loops
from rmtools_mlclean.core.arrays import Complexes, Floats, Record
from rmtools_mlclean.core.likelihood.basis import needs_rows
from rmtools_mlclean.core.likelihood.channels import fill_from_channels
from rmtools_mlclean.core.likelihood.combs import fill_from_combs
from rmtools_mlclean.core.likelihood.models import count_shapes
from rmtools_mlclean.core.likelihood.quadrature import fill_from_rule, rule_serves
from rmtools_mlclean.core.likelihood.sampling import dot, power, rmsf_at, scaled, spectrum_at
from rmtools_mlclean.core.likelihood.shapes import THICK
from rmtools_mlclean.core.likelihood.state import DIRTY, SLOTS, Work
from rmtools_mlclean.core.shapes import N_SHAPES, THIN

# A Cholesky pivot this small, relative to its diagonal, is rounding error.
_SINGULAR = 1e-11
_ROWS_PER_FILL = 12  # filling a row takes about as long as this many products
_RULE_EFFORT = 0.25


@short_loops
def evaluate(work: Work, model: Record) -> bool:
    """Set the best amplitudes and the gain for these depths. Return False if there are none."""
    system, size = work.system, model.count
    system.n_free, system.on_rows = size, needs_rows(work, model)
    for index in range(size):
        system.owner[index], model.scale[index] = index, 1.0
    if not system.on_rows:
        _fill_from_fdf(work, model)
    elif not _fill_from_rows(work, model):
        return False
    return factorise_gram(system.gram, system.lower, size) and _solve_amplitudes(system, model)


@optional(False)
def _fill_from_rows(work: Work, model: Record) -> bool:
    """Return False if the model has more shape parameters than there is room for."""
    system, size = work.system, model.count
    if count_shapes(model) > SLOTS:
        return False
    for index in range(size):
        for place in range(N_SHAPES):
            if model.kind[index] >> place & 1:
                system.owner[system.n_free], system.place[system.n_free] = index, place
                system.n_free += 1
    system.on_rule = rule_serves(work, model)
    effort = (size + system.n_free + _ROWS_PER_FILL) * (size + system.n_free)
    work.status.effort += effort * (_RULE_EFFORT if system.on_rule else 1.0)
    if system.on_rule:
        fill_from_rule(work, model)
    elif work.setup.has_channels:
        fill_from_channels(work, model)
    else:
        fill_from_combs(work, model)
    for index in range(size):
        if model.kind[index] & THICK or (work.setup.has_widths and model.kind[index] == THIN):
            model.scale[index] = math.sqrt(abs(system.gram[index, index].real))
    return True


@short_loops
def _fill_from_fdf(work: Work, model: Record) -> None:
    system, size = work.system, model.count
    gram = system.gram
    for row in range(size):
        value, slope, bend = spectrum_at(work, DIRTY, model.phi[row])
        system.projection[row], system.projection[size + row] = value, slope
        system.curvature[row] = bend
        gram[row, row] = 1.0
        gram[size + row, row] = complex(0.0, -2 * work.status.mean_offset_m2)
        gram[size + row, size + row] = 4 * work.status.mean_square_m4
        for other in range(row):
            value, slope, bend = rmsf_at(work, model.phi[row] - model.phi[other])
            gram[row, other] = value
            gram[size + row, other], gram[size + other, row] = slope, -slope.conjugate()
            gram[size + row, size + other] = -bend


@short_loops
def factorise_gram(gram: Complexes, lower: Complexes, size: int) -> bool:
    """Cholesky, keeping the reciprocal of each diagonal element."""
    for row in range(size):
        pivot = gram[row, row].real
        for column in range(row):
            total = gram[row, column]
            for inner in range(column):
                total -= lower[row, inner] * lower[column, inner].conjugate()
            lower[row, column] = scaled(total, lower[column, column].real)
            pivot -= power(lower[row, column])
        if not pivot > _SINGULAR * gram[row, row].real:
            return False
        lower[row, row] = 1 / math.sqrt(pivot)
    return True


@short_loops
def whiten(lower: Complexes, size: int, vector: Complexes) -> float:
    """Apply the inverse of the Gram matrix's factor in place, and return the power left."""
    total = 0.0
    for row in range(size):
        value = vector[row]
        for inner in range(row):
            value -= lower[row, inner] * vector[inner]
        vector[row] = scaled(value, lower[row, row].real)
        total += power(vector[row])
    return total


@short_loops
def unwhiten(lower: Complexes, size: int, vector: Complexes) -> None:
    """Finish the solution that `whiten` began, in place."""
    for row in range(size - 1, -1, -1):
        value = vector[row]
        for inner in range(row + 1, size):
            value -= lower[inner, row].conjugate() * vector[inner]
        vector[row] = scaled(value, lower[row, row].real)


@short_loops
def _solve_amplitudes(system: Record, model: Record) -> bool:
    size, amp = model.count, model.amp
    for row in range(size):
        amp[row] = system.projection[row]
    model.gain = whiten(system.lower, size, amp)
    unwhiten(system.lower, size, amp)
    return bool(model.gain < math.inf)


@short_loops
def reduce_to_free(system: Record, model: Record, exact: bool) -> None:
    """Form the gradient and Hessian of the gain, halved, with the amplitudes eliminated.

    The Hessian is Gauss–Newton's, which is the Fisher matrix times σ_F². `exact` adds the
    residual's terms, for Newton's method on thin components.
    """
    size, gram, coupling = model.count, system.gram, system.coupling
    for free in range(system.n_free):
        row, amp = size + free, model.amp[system.owner[free]]
        slope = system.projection[row]
        for index in range(size):
            slope -= gram[row, index] * model.amp[index]
            coupling[free, index] = gram[row, index].conjugate() * amp
        system.gradient[free] = dot(amp, slope)
        if exact:
            coupling[free, free] -= slope
        whiten(system.lower, size, coupling[free])
        for other in range(free + 1):
            total = dot(amp, gram[row, size + other] * model.amp[system.owner[other]])
            for index in range(size):
                total -= dot(coupling[free, index], coupling[other, index])
            system.hessian[free, other] = total
        if exact:
            system.hessian[free, free] -= dot(amp, _residual_bend(system, model, free))


@short_loops
def _residual_bend(system: Record, model: Record, index: int) -> complex:
    size, bend = model.count, complex(system.curvature[index])
    for other in range(index + 1):
        bend += system.gram[size + index, size + other] * model.amp[other]
    for other in range(index + 1, size):
        bend += system.gram[size + other, size + index].conjugate() * model.amp[other]
    return bend


@short_loops
def factorise_hessian(system: Record) -> bool:
    """Cholesky, keeping reciprocal diagonals. Return False unless it is positive definite."""
    factor = system.factor
    for row in range(system.n_free):
        pivot = system.hessian[row, row]
        for column in range(row):
            total = system.hessian[row, column]
            for inner in range(column):
                total -= factor[row, inner] * factor[column, inner]
            factor[row, column] = total * factor[column, column]
            pivot -= factor[row, column] ** 2
        if not pivot > 1e-15 * abs(system.hessian[row, row]):
            return False
        factor[row, row] = 1 / math.sqrt(pivot)
    return True


@short_loops
def whiten_free(system: Record, vector: Floats) -> float:
    """Apply the inverse of the Hessian's factor in place, and return the squared length."""
    total = 0.0
    for row in range(system.n_free):
        value = vector[row]
        for inner in range(row):
            value -= system.factor[row, inner] * vector[inner]
        vector[row] = value * system.factor[row, row]
        total += vector[row] ** 2
    return total


@short_loops
def solve_step(system: Record) -> float:
    """Fill `step` from the factorised Hessian, and return the gain that it should bring."""
    step = system.step
    for row in range(system.n_free):
        step[row] = system.gradient[row]
    expected = whiten_free(system, step)
    for row in range(system.n_free - 1, -1, -1):
        for inner in range(row + 1, system.n_free):
            step[row] -= system.factor[inner, row] * step[inner]
        step[row] *= system.factor[row, row]
    return expected


@kernel
def prepare_fisher(work: Work, model: Record) -> bool:
    """Leave the system holding this model's factorised Fisher matrix."""
    if not evaluate(work, model):
        return False
    reduce_to_free(work.system, model, False)
    return factorise_hessian(work.system)
