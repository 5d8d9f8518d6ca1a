"""The units of a spectrum's columns."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.units import point_flux_ratio
from rmtools_mlclean.formats.user_tables.table import UserTable

logger = logging.getLogger(__name__)

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "1/s": 1.0, "s-1": 1.0}


def flux_scales(table: UserTable, units: Mapping[str, str]) -> tuple[dict[str, float], str]:
    """Return the factor that brings each role to one unit, and Jy if that is the unit."""
    stray = [unit for unit in table.stray_units if re.search(r"(?i)jy", unit)]
    if any(point_flux_ratio(unit, stray[0]) != 1 for unit in stray):
        raise refusal(
            table.name,
            "its row of units has gaps, so we cannot tell which column has which; write - in them",
        )
    usual = next(filter(None, [*(units.get(role) for role in "QUI"), *stray]), "")
    wanted = "Jy" if usual and point_flux_ratio(usual, "Jy") else usual
    scales = {}
    for role, own in units.items():
        # An error with no unit has that of its flux.
        unit = own or units.get(role[-1]) or usual
        if (scale := point_flux_ratio(unit, wanted)) is None:
            stated = f"in {unit} and in {usual or 'no unit'}"
            raise refusal(table.name, f"its columns are {stated}; use one unit")
        scales[role] = scale
    return scales, "Jy" if wanted == "Jy" else ""


def hertz_per_unit(table: UserTable, freq: Floats, unit: str) -> float:
    known = freq[np.isfinite(freq)]
    if known.size == 0 or known.min() <= 0:
        raise refusal(
            table.name,
            "its frequencies are not all positive; if they are in another column, give --columns",
        )
    unit = unit or next((each for each in table.stray_units if each.lower() in _HERTZ), "")
    if unit:
        hertz = _HERTZ.get(unit.lower().replace(" ", ""), 0)
        if not 5e6 <= known.max() * hertz <= 3e12:
            cause = f"its frequencies, up to {known.max():g} {unit}, are not radio"
            raise refusal(table.name, cause)
        return hertz
    if known.max() >= 5e6:
        return 1.0
    # Between these, low-frequency arrays in MHz overlap with millimetre bands in GHz.
    if known.max() < 10 or 400 < known.max() < 1e5:
        unit = "GHz" if known.max() < 10 else "MHz"
        logger.warning(
            "taking the frequencies of %s to be in %s; a header can say", table.name, unit
        )
        return _HERTZ[unit.lower()]
    raise refusal(
        table.name,
        f"its frequencies reach {known.max():g}, in no clear unit; give them in Hz, or write "
        "freq(MHz) or freq(GHz) in a header or in --columns",
    )
