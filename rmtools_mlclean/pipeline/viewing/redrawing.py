"""Fitting one spectrum again as its run did, for the draws of its posterior, which are not kept."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.posterior.draws import interval
from rmtools_mlclean.core.results import Posterior
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables.stored import StoredResults
from rmtools_mlclean.pipeline.tiling.pixel_maps import PixelMaps
from rmtools_mlclean.pipeline.viewing.entries import Entry


def recorded_number(meta: Mapping[str, Any], keyword: str) -> float | None:
    """Return a card's number, or None for a word such as `auto`."""
    value = meta.get(keyword, "")
    return None if isinstance(value, str) else float(value)


def recorded_pixel_maps(results: StoredResults) -> PixelMaps:
    """The run's own maps stand in for its mask and its map of noise, which it does not name."""
    meta, maps = results.meta, results.maps
    is_masked = meta.get("ML_MASK", "none") != "none" and "flags" in maps
    mask = maps["flags"].data.ravel() & Flag.MASKED == 0 if is_masked else None
    if meta.get("ML_NOISE") == "map" and "noise" in maps:
        return PixelMaps(mask, maps["noise"].data.astype(np.float64).ravel())
    return PixelMaps(mask, recorded_number(meta, "ML_NOISE"))


def check_against_results(posterior: Posterior | None, entry: Entry) -> Posterior:
    """Refuse draws whose main depth is further from the stored one than chance could put it."""
    if posterior is not None:
        with np.errstate(invalid="ignore"):
            median, below, above = interval(posterior.draws.values["main_phi_radm2"])
        if not abs(median - entry.number("phiMain_rm2")) > below + above:
            return posterior
    raise InputError("they no longer give the stored result")
