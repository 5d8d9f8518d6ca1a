"""Elementary functions that, unlike the C library's, vectorise."""

import math

import numpy as np

from rmtools_mlclean.compiling.jit import loop_body

_LARGEST_EXPONENT = 128.0
# Taylor's series, from the highest power down.
_COS_TERMS = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))
_SIN_TERMS = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_EXP_TERMS = tuple(1 / math.factorial(n) for n in range(10, -1, -1))


@loop_body
def _polynomial(terms: tuple[float, ...], value: float) -> float:
    """Sum an odd number of terms, the even and the odd ones side by side, which halves the wait."""
    square, even, odd = value * value, terms[0], terms[1]
    for at in range(2, len(terms) - 1, 2):
        even, odd = even * square + terms[at], odd * square + terms[at + 1]
    return (even * square + terms[len(terms) - 1]) + odd * value


@loop_body
def rotation(angle: float) -> tuple[float, float]:
    """Return the cosine and sine to 1e-14."""
    turns = angle * (0.5 / math.pi)
    quarter = (turns - np.floor(turns + 0.5)) * (math.pi / 2)
    cos = _polynomial(_COS_TERMS, quarter * quarter)
    sin = _polynomial(_SIN_TERMS, quarter * quarter) * quarter
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos * cos - sin * sin, 2 * cos * sin


@loop_body
def exponential(exponent: float) -> float:
    """Return exp to 1e-11, as the 256th power of a series. Huge exponents are clamped."""
    small = min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT) * (1 / 256)
    value = _polynomial(_EXP_TERMS, small)
    for _ in range(8):
        value *= value
    return value
