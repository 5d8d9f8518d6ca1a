"""A cube's maps as the page stores them: at every pixel if there is room, or else thinned."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.figures import scales
from rmtools_mlclean.figures.page.document import deflated
from rmtools_mlclean.figures.style import handy_unit, unit_text

_MOST_SIDE = 1024
_MOST_BYTES = 5_000_000
# The page opens on the first, and the others say what a pixel holds. They get room before the rest.
_FIRST = ("phiPeakPIfit_rm2", "flags", "nComp")


def map_layers(maps: Mapping[str, CCDData]) -> list[dict[str, Any]]:
    layers, room = {}, _MOST_BYTES
    names = list(dict.fromkeys([*(name for name in _FIRST if name in maps), *maps]))
    for place, name in enumerate(names):
        n_left = len(names) - place
        share = room / (min(n_left, 2) if name in _FIRST else n_left)
        layers[name] = _layer(name, maps[name], share)
        room -= len(layers[name]["words"])
    return [layers[name] for name in maps]


def _layer(name: str, image: CCDData, most_bytes: float) -> dict[str, Any]:
    panel, side = scales.panel_of(name), min(max(image.shape), _MOST_SIDE)
    while True:
        if panel.scale == "bits":
            words = _joined_flags(image.data, scales.thinning(image.shape, side))
            values, unit = scales.count_bits(words), ""
        else:
            values = scales.thinned(image.data.__getitem__, image.shape, side, panel.scale)
            factor, unit = handy_unit(unit_text(image.unit), values)
            words = _rounded_words(values := factor * values)
        # Like bytes lie together, so that they pack well.
        text = deflated(words.astype("<u4").reshape(-1, 1).view(np.uint8).T.tobytes())
        if len(text) <= most_bytes or side == 1:
            break
        side = max(int(0.95 * max(words.shape) * math.sqrt(most_bytes / len(text))), 1)
    return {
        "name": name,
        **panel._asdict(),
        "unit": unit,
        "limits": scales.limits(values, panel.scale),
        "width": words.shape[1],
        "steps": scales.thinning(image.shape, side)[::-1],
        "words": text,
    }


def _joined_flags(flags: Records, steps: tuple[int, int]) -> Records:
    for axis, step in enumerate(steps):
        flags = np.bitwise_or.reduceat(flags, range(0, flags.shape[axis], step), axis=axis)
    return flags


def _rounded_words(values: Records) -> Records:
    """Return single-precision numbers without their last byte, which leaves over four figures."""
    words = np.where(np.isfinite(values), values, np.nan).astype(np.float32).view(np.uint32)
    return np.asarray((words + np.uint32(0x80)) & np.uint32(0xFFFFFF00))
