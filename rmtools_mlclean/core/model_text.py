"""A model as the user writes it, such as `gaussian(sigma=0:600), thin(phi=12)` or `m3`."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.shapes import INTERNAL, SHAPES, parse_shapes, shape_name
from rmtools_mlclean.errors import InputError

PARAMETERS = ("phi", "alpha", "sigma", "width", "internal")  # the depth's, and then each shape's
QUFIT_MODELS = {
    "m1": "thin",
    "m2": "gaussian",
    "m3": "gaussian, gaussian",
    "m4": "gaussian, gaussian",
    "m5": "slab",
    "m6": "slab, slab",
    "m7": "slab+internal",
    "m11": "thin, thin",
    "m12": "gaussian+slab+internal",
    "m111": "thin, thin, thin",
}
_QUFIT_TIES = {"m3": ("sigma",)}
_EXAMPLE = "gaussian(sigma=0:600), thin(phi=12)"
_NAME = r"[a-z_]\w*"
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"
_LARGEST = 1e9


class Part(NamedTuple):
    """A component. Its limits are by parameter: equal if it is fixed, and NaN at an open end."""

    kind: int
    limits: dict[str, tuple[float, float]]


class ChosenModel(NamedTuple):
    parts: tuple[Part, ...]
    tied: tuple[str, ...]  # the parameters that all the components share
    text: str  # in its one spelling

    @property
    def n_held(self) -> int:
        """How many parameters are fixed, or follow another."""
        fixed = sum(low == high for part in self.parts for low, high in part.limits.values())
        return fixed + len(self.tied) * (len(self.parts) - 1)

    @property
    def shape_mask(self) -> int:
        return int(np.bitwise_or.reduce([part.kind for part in self.parts]))


@lru_cache(maxsize=16)
def parse_model(text: str) -> ChosenModel:
    """Raises InputError, with the place and an example, if it is no model."""
    if (name := text.strip().lower()) in QUFIT_MODELS:
        return ChosenModel(parse_model(QUFIT_MODELS[name]).parts, _QUFIT_TIES.get(name, ()), name)
    reader = _Reader(text)
    parts = [_read_part(reader)]
    while reader.take(","):
        parts.append(_read_part(reader))
    reader.expect("$", "a comma before the next component")
    return ChosenModel(tuple(parts), (), ", ".join(map(_spelling, parts)))


class _Reader:
    """Takes words from the front of a text, and knows where the last one began."""

    def __init__(self, text: str):
        self._text, self._start, self._end = text, 0, 0

    def take(self, pattern: str) -> re.Match[str] | None:
        self._start = len(self._text) - len(self._text[self._end :].lstrip())
        if found := re.compile(pattern, re.I | re.A).match(self._text, self._start):
            self._end = found.end()
        return found

    def expect(self, pattern: str, wanted: str) -> str:
        if found := self.take(pattern):
            return found[0].lower()
        raise self.refusal(f"expected {wanted}")

    def refusal(self, cause: str) -> InputError:
        rest = self._text[self._start :]
        place = f"at character {self._start + 1}, {rest[:20]!r}" if rest else "at its end"
        return InputError(
            f"cannot read the model {self._text!r} {place}: {cause}. Write it as in "
            f"{_EXAMPLE!r}, or name one of qufit's: {', '.join(QUFIT_MODELS)}"
        )


def _read_part(reader: _Reader) -> Part:
    names = "|".join(shape.name for shape in SHAPES)
    wanted = f"one of thin, {names.replace('|', ', ')}"
    kind = parse_shapes(reader.expect(rf"(thin|{names})\b", wanted))
    while kind and reader.take(r"\+"):
        kind |= parse_shapes(reader.expect(rf"({names})\b", wanted.replace("thin, ", "")))
    own = [name for place, name in enumerate(PARAMETERS) if place == 0 or kind >> place - 1 & 1]
    limits: dict[str, tuple[float, float]] = {}
    if reader.take(r"\("):
        while not limits or reader.take(","):
            name = reader.expect(_NAME, "a parameter")
            if name not in own or name in limits:
                raise reader.refusal(
                    f"a {shape_name(kind)} component takes {', '.join(own)}, once each"
                )
            reader.expect("=", f"= after {name}")
            is_signed = name in ("phi", "alpha") or (name == "width" and kind & INTERNAL > 0)
            limits[name] = _read_limits(reader, name, is_signed)
        reader.expect(r"\)", "a comma or )")
    return Part(kind, {name: limits[name] for name in own if name in limits})


def _read_limits(reader: _Reader, name: str, is_signed: bool) -> tuple[float, float]:
    pattern = rf"({_NUMBER}\s*)?:\s*{_NUMBER}|{_NUMBER}(\s*:)?"
    ends = reader.expect(pattern, "a value, or bounds as in 0:600").split(":")
    low, high = (float(end.strip() or "nan") for end in (ends[0], ends[-1]))
    if low > high:
        raise reader.refusal("the lower bound must come first")
    if any(abs(end) > _LARGEST for end in (low, high)):
        raise reader.refusal(f"{name} is too large")
    if not is_signed and (low < 0 or high < 0):
        raise reader.refusal(f"{name} cannot be negative")
    return low, high


def _spelling(part: Part) -> str:
    def number(value: float) -> str:
        return "" if math.isnan(value) else repr(value).removesuffix(".0")

    given = [
        f"{name}={number(low)}" if low == high else f"{name}={number(low)}:{number(high)}"
        for name, (low, high) in part.limits.items()
    ]
    return shape_name(part.kind) + (f"({', '.join(given)})" if given else "")
