"""The polynomials that are orthonormal over a spectrum's own channels, by Lanczos' iteration."""

import math

from rmtools_mlclean.compiling.jit import entry, kernel
from rmtools_mlclean.core.arrays import Floats


@entry
def fill_polynomials(x: Floats, basis: Floats) -> int:
    """Fill (degrees, channels) from its first row, which holds the roots of the weights."""
    for degree in range(1, len(basis)):
        higher = basis[degree]
        for at in range(x.size):
            higher[at] = x[at] * basis[degree - 1, at]
        for _ in range(2):  # once leaves rounding errors that grow
            for lower in range(degree):
                _subtract(higher, basis[lower], _dot(higher, basis[lower]))
        scale = 1 / math.sqrt(_dot(higher, higher))
        for at in range(x.size):
            higher[at] *= scale
    return 0


@kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for at in range(first.size):
        total += first[at] * second[at]
    return total


@kernel
def _subtract(values: Floats, other: Floats, share: float) -> None:
    for at in range(values.size):
        values[at] -= share * other[at]
