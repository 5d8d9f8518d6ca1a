"""What the page says of one source or pixel: its row in the table, and the values by its fit."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from rmtools_mlclean.core.fields import FLUX, error_key
from rmtools_mlclean.core.shapes import own_variance_rad2m4
from rmtools_mlclean.figures.fit_view import is_leakage
from rmtools_mlclean.figures.page.curves import number
from rmtools_mlclean.figures.style import DEPTH_UNIT, handy_unit, lopsided, plus_minus, with_unit
from rmtools_mlclean.formats.tables.rmtable import COMPLEX_ABOVE
from rmtools_mlclean.pipeline.viewing.entries import AMP, PHI, PHI_ERROR, Entries, Entry

_CHANCE, _YES_OR_NO = "chance", "yes or no"
# Each value that may stand beside a fit: its key, label and unit. The first few go over the plot.
_FACTS = (
    (PHI, "Peak depth", DEPTH_UNIT),
    (AMP, "Peak amplitude", FLUX),
    ("fracPol", "Fraction", "%"),
    ("phiMain_rm2", "Main depth", DEPTH_UNIT),
    ("phiMean_rm2", "Mean depth", DEPTH_UNIT),
    ("goodRM", "goodRM", _YES_OR_NO),
    ("ampUpper", "95 % limit", FLUX),
    ("fracPolUpper", "Fraction, 95 % limit", "%"),
    ("phiRival_rm2", "Rival depth", DEPTH_UNIT),
    ("polAngle0Fit_deg", "Angle at λ = 0", "deg"),
    ("phiSpread_rm2", "Spread in depth", DEPTH_UNIT),
    ("pModel", "Chance of this model", _CHANCE),
    ("pComplex", "Chance of being complex", _CHANCE),
    ("pMultiple", "Chance of several", _CHANCE),
    ("phiScreen_rm2", "Screen's depth", DEPTH_UNIT),
    ("sigmaScreen_rm2", "Screen's dispersion", DEPTH_UNIT),
    ("polAngle0Screen_deg", "Angle behind it", "deg"),
    ("fracPol0Screen", "Fraction behind it", "%"),
    ("stokesI", "Stokes I", FLUX),
    ("spectralIndex", "Spectral index", ""),
)
_PEAK_IS = "The peak is the brightest feature that the band resolves. "
_OF_SEVERAL = "It joins the components that blend, so its depth need not be that of any one."
_OF_ONE = "It is measured from the data and not from the shape, so the two depths may differ."


class Column(NamedTuple):
    """`form` is `text`, `flags`, or a format for the number times `factor`."""

    key: str
    label: str
    form: str
    unit: str = ""
    factor: float = 1.0


def table_columns(entries: Entries) -> list[Column]:
    amp = entries.columns[AMP]
    typical = np.nanmedian(amp) * 10 if np.isfinite(amp).any() else np.nan
    factor, unit = handy_unit(entries.flux_unit, typical)
    possible = [
        Column("title", "Source", "text"),
        Column("x", "x", "d"),
        Column("y", "y", "d"),
        Column(PHI, "Peak depth", "error", DEPTH_UNIT),
        Column(AMP, "Amplitude", "#.4g", unit, factor),
        Column("fracPol", "Fraction", ".2f", "%", 100),
        Column("snr", "S/N", ".1f"),
        Column("chiSqRed", "χ²", ".2f", "reduced"),
        Column("nComp", "N", "d", "comp."),
        Column("flags", "Flags", "flags"),
    ]
    return [column for column in possible if column.key in entries.columns]


def page_row(entry: Entry, columns: list[Column], *, has_own_name: bool) -> dict[str, Any]:
    """`values` are what the table sorts and filters by, and `shown` is their text."""
    values: dict[str, Any] = {}
    shown = {}
    for key, _, form, _, factor in columns:
        values[key] = entry.values[key]
        if form not in ("text", "flags", "d"):
            value = factor * entry.number(key)
            text = (
                plus_minus(value, entry.number(PHI_ERROR))
                if key == PHI
                else f"{value:{form}}".rstrip(".")
            )
            values[key], shown[key] = number(value), text * bool(np.isfinite(value))
    values |= {key: number(entry.number(key), 9) for key in ("ra_deg", "dec_deg")}
    values |= {"complex": _is_complex(entry), "goodRM": entry.number("goodRM") > 0}
    return {
        "title": entry.title,
        "choice": _choice(entry, has_own_name),
        "values": values,
        "shown": shown,
        "facts": _facts(entry),
        "remark": " ".join(filter(None, [_why_depths_differ(entry), _runner_up(entry)])),
    }


def _choice(entry: Entry, has_own_name: bool) -> tuple[str, str]:
    """Return how the page's address, and the command, name it."""
    if "x" in entry.values:
        return "pixel", f"{entry.values['x']},{entry.values['y']}"
    return ("source", entry.title) if has_own_name else ("row", str(entry.values["row"]))


def _is_complex(entry: Entry) -> bool:
    if np.isfinite(chance := entry.number("pComplex")):
        return chance > COMPLEX_ABOVE
    rows = entry.components[~is_leakage(entry.components)]
    return bool(len(rows) > 1 or own_variance_rad2m4(rows).any())


def _facts(entry: Entry) -> list[tuple[str, str]]:
    return [_fact(entry, *each) for each in _FACTS if np.isfinite(entry.number(each[0]))]


def _fact(entry: Entry, key: str, label: str, unit: str) -> tuple[str, str]:
    value = entry.number(key)
    if unit == _YES_OR_NO:
        return label, "yes" if value else "no"
    if unit == _CHANCE:
        return label, f"{value:.2f}"
    factor = 100.0 if unit == "%" else 1.0
    if unit == FLUX:
        factor, unit = handy_unit(entry.values["fluxUnit"], value)
    return with_unit(label, unit), _with_errors(entry, key, factor)


def _with_errors(entry: Entry, key: str, factor: float) -> str:
    sides = (re.sub(r"(_rm2|_deg)?$", rf"{side}\1", key, count=1) for side in ("Minus", "Plus"))
    below, above, error = (factor * entry.number(error_key(each)) for each in (*sides, key))
    value = factor * entry.number(key)
    if np.isfinite(below + above):
        return lopsided(value, below, above)
    return plus_minus(value, error) if error > 0 else f"{value:.4g}".replace("-", "−")


def _why_depths_differ(entry: Entry) -> str:
    rows, peak_radm2 = entry.components, entry.number(PHI)
    if len(rows) == 0 or not np.isfinite(peak_radm2):
        return ""
    if np.abs(rows["phi_radm2"] - peak_radm2).min() < 0.01 * entry.number(PHI_ERROR):
        return ""
    return _PEAK_IS + (_OF_SEVERAL if len(rows) > 1 else _OF_ONE)


def _runner_up(entry: Entry) -> str:
    if np.isfinite(entry.number("pModel")):  # the probabilities say more
        return ""
    rival, behind = entry.values.get("rival"), entry.number("rivalDeltaBIC")
    return f"Runner-up: {rival} (ΔBIC = {behind:.1f})." if rival and behind > -np.inf else ""
