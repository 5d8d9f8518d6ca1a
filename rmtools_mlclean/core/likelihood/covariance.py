"""Errors from the full covariance of a model whose Fisher matrix the system holds."""

import math

from rmtools_mlclean.compiling.jit import short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.equations import whiten, whiten_free
from rmtools_mlclean.core.likelihood.sampling import dot, power, scaled, unit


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


@short_loops
def seen_error_per_noise(system: Record, model: Record, index: int) -> float:
    """Return that of a component's RMS amplitude over the band, which its shapes change too."""
    size, amp, scale = model.count, model.amp[index], model.scale[index]
    for other in range(size):
        system.column[other] = scaled(unit(amp), scale) if other == index else 0j
    for free in range(system.n_free):
        is_own_shape = free >= size and system.owner[free] == index
        slope = system.gram[size + free, index].real / scale if is_own_shape else 0.0
        system.vectors[0, free] = math.sqrt(power(amp)) * slope
    return combined_error_per_noise(system, size)
