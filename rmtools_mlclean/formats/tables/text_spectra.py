"""One spectrum in a text file: RM-Tools' columns, or those that a header names."""

from __future__ import annotations

import logging
import re
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.tables.headings import Heading, headings, is_remark
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCE_CHANNELS, Spectrum
from rmtools_mlclean.formats.text import read_numbers, read_text, refusal

logger = logging.getLogger(__name__)

_ORDER = ("i", "q", "u", "di", "dq", "du")
_BY_COUNT = {
    3: "freq q u",
    4: "freq i q u",
    5: "freq q u dq du",
    7: "freq i q u di dq du",
    9: "freq i q u v di dq du dv",
}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_JANSKYS = {"jy": 1.0, "mjy": 1e-3, "ujy": 1e-6, "µjy": 1e-6, "μjy": 1e-6}
_UNIT_SUFFIX = re.compile(r"(.+?)[ _/]([kmg]?hz|[muµμ]?jy)(?:[/_]?(?:beam|bm))?")
_ERROR = "d|e|s|err|error|sig|sigma|rms|noise|std|unc"
_FREQ = re.compile(r"f|nu|ν|freqs?|frequency|frequencies|freqarr")
_STOKES = re.compile(rf"({_ERROR})??(?:stokes|flux)?([iquv])(?:flux|arr)?({_ERROR})?")
_SHARED_ERROR = re.compile(r"err|error|sigma|rms|noise|dqu|quc?(?:err|error|rms)")
_HEADER_LINES = 1000


def read_text_spectrum(path: Path) -> tuple[Spectrum, str]:
    """Return a spectrum, and Jy if its header names a unit of flux, which is then converted."""
    numbers = read_numbers(path, max_rows=MAX_SOURCE_CHANNELS)
    named = _named_columns(path, numbers.shape[1]) or _unnamed_columns(path, numbers)
    columns = {
        role: (values, unit.lower()) for (role, unit), values in zip(named, numbers.T, strict=True)
    }
    units = {role: re.sub(r"/?(beam|bm).*", "", unit) for role, (_, unit) in columns.items()}
    fallback = next((units[role] for role in ("q", "u", "i") if units.get(role)), "")
    stokes = np.full((len(_ORDER), len(numbers)), np.nan)
    for row, role in zip(stokes, _ORDER, strict=True):
        source = role if role in columns or role not in ("dq", "du") else "noise"
        if source in columns:
            unit = units[source] or units.get(role[-1]) or fallback
            if (unit in _JANSKYS) != (fallback in _JANSKYS):
                raise refusal(path, f"its columns are in {unit} and in {fallback}; use one unit")
            row[:] = columns[source][0] * _JANSKYS.get(unit, 1.0)
    if (stokes[3:] < 0).any():
        raise refusal(
            path,
            "a column that should hold errors has negative values; name the columns in a "
            "header, such as `# freq(MHz) I Q U V`",
        )
    freq, unit = columns["freq"]
    spectrum = Spectrum(freq * _hertz_per_unit(path, freq, unit), stokes)
    return spectrum, "Jy" if fallback in _JANSKYS else ""


def _named_columns(path: Path, count: int) -> list[Heading]:
    """Return each column's role and unit, from the last line before the numbers that names them."""
    found: list[Heading] = []
    for line in read_text(path).split("\n", _HEADER_LINES)[:_HEADER_LINES]:
        if not is_remark(line) and re.match(
            r"[\s\"]*[-+.]?\d[\d.,eEdD+-]*[\s\",;|]+[-+.\dnN]", line
        ):
            break
        roles = [_role(heading) for heading in headings(line)]
        named = [role for role, _ in roles if role]
        is_sentence = len(roles) != count and len(named) <= len(roles) / 2
        while len(roles) > count and not roles[-1].name:
            roles.pop()
        is_whole = len(roles) == len(named) == count
        if {"q", "u"} <= set(named) and (is_whole or not is_sentence):
            found = roles
    names = [role for role, _ in found if role]
    if found and (len(found) != count or "freq" not in names or len(set(names)) < len(names)):
        raise refusal(
            path,
            f"its header does not name each of its {count} columns once, with a frequency among "
            "them; write it as `# freq(MHz) I Q U dI dQ dU`, or leave it out",
        )
    return found


def _role(heading: Heading) -> Heading:
    name, unit = heading
    if suffixed := _UNIT_SUFFIX.fullmatch(name):
        name, unit = suffixed.groups()
    name = re.sub(r"[\W_]", "", name.replace("σ", "d").replace("δ", "d"))
    if name in _HERTZ:
        return Heading("freq", name)
    if _FREQ.fullmatch(name):
        return Heading("freq", unit)
    if stokes := _STOKES.fullmatch(name):
        return Heading("d" * bool(stokes[1] or stokes[3]) + stokes[2], unit)
    return Heading("noise" if _SHARED_ERROR.fullmatch(name) else "", unit)


def _unnamed_columns(path: Path, numbers: Floats) -> list[Heading]:
    if numbers.shape[1] not in _BY_COUNT:
        raise refusal(
            path,
            f"it has {numbers.shape[1]} columns and no header that names them; give "
            "`freq I Q U dI dQ dU` or `freq Q U dQ dU`, or add a line such as `# freq(MHz) Q U`",
        )
    if numbers.shape[1] == 4 and (numbers[:, 3] > 0).all() and (numbers[:, 1] < 0).any():
        raise refusal(
            path, "its 4 columns do not look like freq, I, Q and U; name them in a header"
        )
    return [Heading(role, "") for role in _BY_COUNT[numbers.shape[1]].split()]


def _hertz_per_unit(path: Path, freq: Floats, unit: str) -> float:
    known = freq[np.isfinite(freq)]
    if known.size == 0 or known.min() <= 0:
        raise refusal(path, "its frequencies are not all positive; is it a spectrum?")
    if unit:
        if unit not in _HERTZ or not 5e6 <= known.max() * _HERTZ[unit] <= 3e12:
            raise refusal(path, f"its frequencies, up to {known.max():g} {unit}, are not radio")
        return _HERTZ[unit]
    if known.max() >= 5e6:
        return 1.0
    # Between these, low-frequency arrays in MHz overlap with millimetre bands in GHz.
    if known.max() < 10 or 400 < known.max() < 1e5:
        unit = "GHz" if known.max() < 10 else "MHz"
        logger.warning("taking the frequencies of %s to be in %s; a header can say", path, unit)
        return _HERTZ[unit.lower()]
    raise refusal(
        path,
        f"its frequencies reach {known.max():g}, in no clear unit; give them in Hz, or name the "
        "unit in a header, such as `# freq(MHz) I Q U dI dQ dU`",
    )
