"""Errors from the full covariance of a model whose Fisher matrix the system holds."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.equations import whiten, whiten_free
from rmtools_mlclean.core.likelihood.sampling import dot, unit


@short_loops
def error_per_noise(
    system: Record, size: int, index: int, by_amp: complex, free: int, by_free: float
) -> float:
    """Return the error over σ_F of Re(by_amp* × amp[index]) + by_free × parameter `free`."""
    column, vector = system.column, system.vectors[0]
    for other in range(size):
        column[other] = by_amp if other == index else 0j
    for other in range(system.n_free):
        vector[other] = by_free if other == free else 0.0
    return combined_error_per_noise(system, size)


@short_loops
def combined_error_per_noise(system: Record, size: int) -> float:
    """The same for any sum, with the amplitudes' factors in `column` and the rest in `vectors`."""
    column, vector = system.column, system.vectors[0]
    variance = whiten(system.lower, size, column)
    for other in range(system.n_free):
        for inner in range(size):
            vector[other] -= dot(column[inner], system.coupling[other, inner])
    return math.sqrt(variance + whiten_free(system, vector))


@kernel
def amp_error_per_noise(system: Record, model: Record, index: int) -> float:
    return error_per_noise(system, model.count, index, unit(model.amp[index]), index, 0.0)
