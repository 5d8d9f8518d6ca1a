"""Which channels a PolSpectra's `quality` flags. Each table explains its codes in free text."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Records

logger = logging.getLogger(__name__)

_BOUND = re.compile(r"(?:[<>]=?|!=|non-?)\s*\d+|\d*\.\d+|\d+\s*(?:sigma|σ|%)|bit\s*\d+")
_CODE = re.compile(r"((?<![\w-])-\d+\b|\b\d+\b|\btrue\b|\bfalse\b)")
_FILLER = re.compile(r"\b(?:is|are|for|if|means?|a|the|channels?|data|quality|flags?|codes?)\b")
_VERDICT = re.compile(
    r"[\W_]*(?P<negated>not?[\W_]+|un|in)?(?:(?P<good>good|ok|okay|valid|usable|used?|fine|clean"
    r"|keep)|bad|flagged|flagging|masked|rfi|rejected|blank(?:ed)?|missing|problems?|issues?)\b"
)


def flagged_channels(quality: Records, meanings: str) -> Bools:
    """Unless the meanings say otherwise, 0 is good and all else is flagged."""
    good, bad = _codes(meanings)
    if not good and 0 in bad:
        return np.isin(quality, bad) | np.isnan(quality)
    return ~np.isin(quality, good or [0])


@lru_cache(maxsize=64)
def _codes(meanings: str) -> tuple[list[int], list[int]]:
    """Return the codes that are called good, and those that are called bad."""
    good, bad, unknown = list[int](), list[int](), list[int]()
    for code, label in _labels(_FILLER.sub(" ", _BOUND.sub(" ", meanings.lower()))):
        if verdict := _VERDICT.match(label):
            (good if bool(verdict["good"]) != bool(verdict["negated"]) else bad).append(code)
        else:
            unknown.append(code)
    if 0 in unknown and not good and not bad:
        logger.warning("quality_meanings calls no code good, so 0 is taken to be: %r", meanings)
    return good, bad


def _labels(meanings: str) -> Iterator[tuple[int, str]]:
    """Yield each code with its words, which may follow it or come before it."""
    for clause in re.split(r"[;\n]|(?<!\d),|,(?!\s*\d)", meanings):
        parts = _CODE.split(clause)
        codes = [int({"true": "1", "false": "0"}.get(code, code)) for code in parts[1::2]]
        words = [text if re.search("[a-z]", text) else "" for text in parts[::2]]
        words_follow = bool(words[-1]) and not _VERDICT.match(words[0])
        for place, code in enumerate(codes):
            # In "0, 1 = good", a code with no words of its own shares its neighbour's.
            nearest_first = words[place + 1 :] if words_follow else words[place::-1]
            yield code, next(filter(None, nearest_first), "")
