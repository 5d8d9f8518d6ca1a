"""Solve for a model's amplitudes, and reduce the problem to its depths and shapes.

With columns B = (g₁ … gₙ), the best amplitudes are A⁻¹z, where A = ⟨B, B⟩ and z = ⟨B, data⟩, and

    χ² = (⟨data, data⟩ − gain) / σ_F²,    gain = zᴴA⁻¹z
"""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Complexes, Floats, Record
from rmtools_mlclean.core.likelihood.evaluators import fill_equations
from rmtools_mlclean.core.likelihood.sampling import dot, power, scaled
from rmtools_mlclean.core.likelihood.state import Data

# A Cholesky pivot this small, relative to its diagonal, is rounding error.
_SINGULAR = 1e-11


@short_loops
def evaluate(data: Data, model: Record) -> bool:
    """Set the best amplitudes and the gain for these depths. Return False if there are none."""
    return fill_equations(data, model) and solve_amplitudes(data.system, model)


@short_loops
def evaluate_with_priors(data: Data, model: Record, prior_sigmas: Floats) -> bool:
    """The same with a Gaussian prior about 0 on the real and imaginary part of each amplitude.

    A prior of width τ adds (σ_F / τ)² to A's diagonal, and the gain then pays for the amplitudes.
    """
    if not fill_equations(data, model):
        return False
    for index in range(model.count):
        data.system.gram[index, index] += (data.noise.sigma / prior_sigmas[index]) ** 2
    return solve_amplitudes(data.system, model)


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
def solve_amplitudes(system: Record, model: Record) -> bool:
    size, amp = model.count, model.amp
    if not factorise_gram(system.gram, system.lower, size):
        return False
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
def prepare_fisher(data: Data, model: Record) -> bool:
    """Leave the system holding this model's factorised Fisher matrix."""
    if not evaluate(data, model):
        return False
    reduce_to_free(data.system, model, False)
    return factorise_hessian(data.system)
