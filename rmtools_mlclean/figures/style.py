"""Colours, units and numbers, as every figure and the page spell them."""

from __future__ import annotations

import re

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.rounding import rounded, with_error

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREEN, GREY = "#0072B2", "#E69F00", "#D55E00", "#009E73", "#999999"
DEPTH_UNIT = "rad m⁻²"
_PREFIXES = ((1.0, ""), (1e3, "m"), (1e6, "µ"))


def handy_unit(unit: str, values: Floats | float) -> tuple[float, str]:
    """Return a factor and a unit in which the largest of these values reads well."""
    unit = unit.removesuffix("/RMSF")
    finite = np.abs(np.asarray(values)[np.isfinite(values)])
    if not re.match(r"(?i)jy\b", unit) or not finite.any():
        return 1.0, unit
    suited = (each for each in _PREFIXES if finite.max() * each[0] >= 0.5)
    factor, prefix = next(suited, _PREFIXES[-1])
    return factor, f"{prefix}Jy{unit[2:].replace('BEAM', 'beam')}"


def unit_text(unit: object) -> str:
    """Spell an astropy unit, or a header's."""
    return str(unit).replace(" / ", "/").replace("rad/m2", DEPTH_UNIT)


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def plus_minus(value: float, error: float) -> str:
    return with_error(value, error, "±").replace("-", "−")


def lopsided(value: float, below: float, above: float) -> str:
    """Return a value with the distances to the ends of its interval."""
    number = rounded(value, min(below, above) or max(below, above))
    if number.power or not number.error or number.is_fixed:
        return plus_minus(value, max(below, above))
    places = len(number.value.partition(".")[2])
    return f"{number.value} +{above:.{places}f} -{below:.{places}f}".replace("-", "−")
