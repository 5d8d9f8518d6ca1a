"""One fit as the page stores it: a few hundred points a curve, in 16 bits each."""

from __future__ import annotations

import base64
import re
from dataclasses import replace
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.figures import fit_view
from rmtools_mlclean.figures.fit_view import FitView

_MOST_POINTS = 300
_FEWEST_POINTS, _POINT_RADIANS = 20, 0.5
_BLANK = 2**16 - 1


def number(value: float, figures: int = 6) -> float | None:
    """Return a value as JSON can hold it."""
    return float(f"{value:.{figures}g}") if np.isfinite(value) else None


def packed(values: Floats, ends: tuple[float, float] | None = None) -> list[Any]:
    """Return the lowest value, the step, and each value's count of steps, clipped to `ends`."""
    finite = np.isfinite(values)
    low, high = ends or (values[finite].min(initial=np.inf), values[finite].max(initial=-np.inf))
    low, step = (low, (high - low) / (_BLANK - 1) or 1.0) if finite.any() else (0.0, 1.0)
    counts = np.where(finite, np.clip(np.round((values - low) / step), 0, _BLANK - 1), _BLANK)
    text = base64.b64encode(counts.astype("<u2").tobytes()).decode()
    return [number(low, 9), number(step, 9), text]


def components(view: FitView) -> dict[str, Any]:
    """Return what every listed source has, with or without its spectra."""
    (factor, unit), rows = view.scale, view.components
    heights, errors = (factor * each for each in view.heights)
    values = rows["phi_radm2"], rows["phi_error_radm2"], heights, errors
    profiles = (fit_view.depth_profile(*each, 25) for each in zip(rows, heights, strict=True))
    return {
        "unit": unit,
        "window": [number(end) for end in view.window_radm2],
        "cells": [
            fit_view.component_cells(*each, factor)
            for each in zip(rows, view.heights[0], strict=True)
        ],
        "points": [[number(value) for value in column] for column in values],
        "leakage": fit_view.is_leakage(rows).astype(int).tolist(),
        "profiles": [[packed(each[0]), packed(each[1])] for each in profiles if each],
    }


def spectra(view: FitView) -> dict[str, Any]:
    """Return the curves of `figures.spectrum`."""
    factor = view.scale[0]
    found: dict[str, Any] = {
        "note": _without_folders(view.note),
        "noise": number(factor * view.noise),
    }
    if view.headline and len(view.components) > 1:
        found["peak"] = [number(view.headline.phi_radm2), number(factor * view.headline.amp)]
    if view.phi_radm2 is not None:
        for name in ("dirty", "clean", "restored", "residual"):
            if (values := getattr(view, name)) is not None:
                shown = slice(None) if name == "residual" else view.in_window
                found[name] = _peaks(view.phi_radm2[shown], factor * np.abs(values[shown]))
    if curve := view.model_curve(_MOST_POINTS, _MOST_POINTS):
        found["model"] = [packed(curve[0]), *_parts(factor * curve[1])]
    if view.channels is not None:
        found |= _channels(view, curve)
    return found | {"fitted": fit_view.channel_note(view, _MOST_POINTS)}


def model_alone(view: FitView, like: Prediction) -> list[Any] | None:
    """Return λ², Q and U in the band of `like`; None if they turn too often to be stored."""
    reach_radm2 = np.abs(view.components["phi_radm2"]).max(initial=0)
    count = _FEWEST_POINTS + int(2 * reach_radm2 * np.ptp(like.band_m2) / _POINT_RADIANS)
    if len(view.components) == 0 or count > 2 * _MOST_POINTS:
        return None
    pol = replace(like, rows=view.components)(np.linspace(*like.band_m2, count))
    return [[number(end) for end in like.band_m2], *_parts(view.scale[0] * pol)]


def _without_folders(note: str) -> str:
    """A note may quote an error that names a file, and a page is for sharing."""
    return re.sub(r"\S*/(?=[^/\s]+\.\w)", "", note)


def _channels(view: FitView, curve: tuple[Floats, Records] | None) -> dict[str, Any]:
    channels, factor = view.channels, view.scale[0]
    assert channels is not None
    lamsq_m2, pol, error = view.points(_MOST_POINTS)
    ends = factor * np.array(fit_view.channel_range(view, curve, _MOST_POINTS))
    dropped = np.flatnonzero(channels.dropped)
    some = dropped[:: dropped.size // _MOST_POINTS + 1]
    spikes = (np.clip(factor * part(channels.pol[some]), *ends) for part in (np.real, np.imag))
    found = {
        "channels": [packed(lamsq_m2), *_parts(factor * pol), packed(factor * error)],
        "range": [number(end) for end in ends],
        "dropped": [packed(channels.lamsq_m2[some]), *map(packed, spikes)],
        "nDropped": dropped.size,
    }
    if channels.stokes_i is None:
        return found
    factor, unit = fit_view.stokes_i_scale(view)
    lamsq_m2, *fluxes = fit_view.stokes_i_points(channels, _MOST_POINTS // 3)
    return found | {
        "stokesI": [packed(lamsq_m2), *(packed(factor * each) for each in fluxes)],
        "rangeI": [number(factor * end) for end in fit_view.value_range(*fluxes)],
        "unitI": unit,
    }


def _parts(pol: Records) -> tuple[list[Any], list[Any]]:
    return packed(pol.real), packed(pol.imag)


def _peaks(phi_radm2: Floats, values: Floats) -> list[Any]:
    """Return the first depth, the step and the values. A long spectrum keeps each run's highest."""
    run = -(-values.size // _MOST_POINTS)
    step_radm2 = float(np.ptp(phi_radm2)) / max(values.size - 1, 1)
    highest = np.maximum.reduceat(values, np.arange(0, values.size, run))
    first_radm2 = phi_radm2[0] + (run - 1) / 2 * step_radm2
    return [number(first_radm2, 9), number(run * step_radm2, 9), packed(highest)]
