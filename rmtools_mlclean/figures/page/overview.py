"""The parts of the page that describe a whole run: its distributions, flags and maps."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.nddata import CCDData

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.flags import FLAG_MEANINGS
from rmtools_mlclean.figures import scales
from rmtools_mlclean.figures.page.curves import number
from rmtools_mlclean.figures.page.flag_advice import FLAG_ADVICE

_MAP_DOTS_PER_INCH = 140


def histogram(title: str, values: Floats, *, logarithmic: bool = False) -> dict[str, Any]:
    """Count values in even bins. A few that lie far from the rest are only counted."""
    values = values[np.isfinite(values) & ((values > 0) | (not logarithmic))]
    if values.size == 0:
        return {"title": title, "edges": [], "counts": [], "outside": 0, "log": logarithmic}
    scaled = np.log10(values) if logarithmic else values
    low, high = np.percentile(scaled, [1, 99], method="nearest")
    room = (high - low) / 2 or (0.2 if logarithmic else abs(low) / 10 or 1.0)
    ends = max(scaled.min(), low - room), min(scaled.max(), high + room)
    ends = ends if ends[1] - ends[0] > 1e-3 * room else (low - room, high + room)
    counts, edges = np.histogram(scaled, int(np.clip(2 * values.size**0.5, 5, 50)), ends)
    return {
        "title": title,
        "edges": [number(edge) for edge in (10**edges if logarithmic else edges)],
        "counts": counts.tolist(),
        "outside": int(values.size - counts.sum()),
        "log": logarithmic,
    }


def flag_table(counts: Mapping[str, int]) -> list[dict[str, Any]]:
    return [
        {
            "name": flag.name,
            "bit": int(flag),
            "meaning": f"{text[0].upper()}{text[1:]}.",
            "advice": FLAG_ADVICE.get(flag, ""),
            "count": counts.get(flag.name, 0),
        }
        for flag, text in FLAG_MEANINGS.items()
        if flag.name
    ]


def maps_picture(maps: Mapping[str, CCDData]) -> str:
    """Return the usual maps on sky axes, as the address of a PNG within the page."""
    from rmtools_mlclean.figures.maps import draw_maps

    usual = {name: maps[name] for name in scales.USUAL_MAPS if name in maps}
    if not usual:
        return ""
    picture = io.BytesIO()
    draw_maps(usual, n_columns=2).savefig(picture, format="png", dpi=_MAP_DOTS_PER_INCH)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
