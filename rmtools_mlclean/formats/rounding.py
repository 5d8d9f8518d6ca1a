"""Values rounded to their errors, for the terminal, the figures and the tables of a paper."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import NamedTuple

_MOST_PLACES = 6
_HUGE = 1e5


class Rounded(NamedTuple):
    """A value and its error as decimals, both to be multiplied by ten to `power`.

    The error is empty if it is unknown, 0 if the value was fixed, and as in `3e+12` if it is huge.
    """

    value: str
    error: str = ""
    power: int = 0

    @property
    def is_fixed(self) -> bool:
        return self.error == "0"


def rounded(value: float, error: float) -> Rounded:
    """Round a value to two figures of its error."""
    if not (error >= 0 and math.isfinite(value)):
        return Rounded(f"{value:.6g}")
    if error == 0:
        return Rounded(f"{value:.6g}", "0")
    if error > _HUGE and error > 100 * abs(value):
        return Rounded(f"{value:.3g}", f"{error:.0e}")
    places = 1 - _power_of(error)
    power = _power_of(max(abs(value), error))
    if places > _MOST_PLACES and power < -2:
        value, error = (float(Decimal(float(each)).scaleb(-power)) for each in (value, error))
        places += power
    else:
        places, power = max(places, 0), 0
    # Adding 0 takes the sign from a value that rounds to nothing.
    return Rounded(f"{round(float(value), places) + 0.0:.{places}f}", f"{error:.{places}f}", power)


def with_error(value: float, error: float, sign: str = "+/-") -> str:
    """Return the two as one piece of plain text."""
    number = rounded(value, error)
    if number.is_fixed:
        return f"{number.value} (fixed)"
    text = f"{number.value} {sign} {number.error}" if number.error else number.value
    return f"({text})e{number.power}" if number.power else text


def _power_of(value: float) -> int:
    """Return the exponent that a value has with two figures, so 0.0996 has that of 0.10."""
    return int(f"{value:.1e}".partition("e")[2])
