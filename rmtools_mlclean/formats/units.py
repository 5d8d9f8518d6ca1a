"""Units of flux, compared by what they mean and not by how they are spelt."""

from __future__ import annotations

import re
import warnings
from functools import lru_cache
from typing import Any

_PER_BEAM = re.compile(r"/\s*(?:beam|bm)\b|[ .*]*beam\s*(?:\*\*|\^)?[({]?-1[)}]?", re.IGNORECASE)
_PER_RMSF = re.compile(r"/\s*rmsf\b|[ .*]*rmsf\s*(?:\*\*|\^)?[({]?-1[)}]?", re.IGNORECASE)
_JANSKY = re.compile(r"(milli|micro|[muµμ])?(?:jy|janskys?)(?![a-z])", re.IGNORECASE)
_PREFIXES = {"": "", "m": "m", "milli": "m"}


def flux_ratio(own: str, wanted: str) -> float | None:
    """Return how many of `wanted` make one of `own`, or None if one cannot become the other."""
    if own.strip() == wanted.strip():
        return 1.0
    first, second = _parsed(own), _parsed(wanted)
    if first is None or second is None:
        return 1.0 if own.lower().split() == wanted.lower().split() else None
    return float(first.to(second)) if first.is_equivalent(second) else None


def is_same_unit(first: str, second: str) -> bool:
    """A file that names no unit may be in any."""
    return not first.strip() or not second.strip() or flux_ratio(first, second) == 1


def without_beam(unit: str) -> str:
    return _PER_BEAM.sub("", unit).strip(" .*")


def point_flux_ratio(own: str, wanted: str) -> float | None:
    """The same for a point source, whose flux in a beam or an RMSF is all of its flux."""
    return flux_ratio(*(without_beam(_PER_RMSF.sub("", unit)) for unit in (own, wanted)))


@lru_cache(maxsize=64)
def _parsed(text: str) -> Any:
    """Return astropy's unit, or None."""
    from astropy import units

    def respelt(jansky: re.Match[str]) -> str:
        # AIPS writes millijanskys in capitals. Only a surface brightness comes in megajanskys.
        if jansky[1] == "M" and "sr" in text.lower():
            return "MJy"
        return _PREFIXES.get((jansky[1] or "").lower(), "u") + "Jy"

    spelt = _JANSKY.sub(respelt, without_beam(text))
    spelt = re.sub(r"\b(PIX(EL)?|SR)\b", lambda word: word[0].lower(), spelt)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unit = units.Unit(spelt, parse_strict="silent")
    if isinstance(unit, units.UnrecognizedUnit):
        return None
    return unit / units.beam if _PER_BEAM.search(text) else unit
