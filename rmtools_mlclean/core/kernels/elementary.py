"""Elementary functions that, unlike the C library's, vectorise."""

import math

import numpy as np

from rmtools_mlclean.core.kernels.jit import loop_body

_LARGEST_EXPONENT = 128.0


@loop_body
def rotation(angle: float) -> tuple[float, float]:
    """Return the cosine and sine to 1e-14."""
    turns = angle * (0.5 / math.pi)
    quarter = (turns - np.floor(turns + 0.5)) * (math.pi / 2)
    square = quarter * quarter
    cos, sin = 1.0, 1.0
    for order in (16, 14, 12, 10, 8, 6, 4, 2):
        cos = 1 - cos * square * (1 / (order * (order - 1)))
        sin = 1 - sin * square * (1 / (order * (order + 1)))
    sin *= quarter
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos * cos - sin * sin, 2 * cos * sin


@loop_body
def exponential(exponent: float) -> float:
    """Return exp to 1e-11, as the 256th power of a series. Huge exponents are clamped."""
    small = min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT) * (1 / 256)
    value = 1.0
    for order in (10, 9, 8, 7, 6, 5, 4, 3, 2, 1):
        value = 1 + value * small * (1 / order)
    for _ in range(8):
        value *= value
    return value
