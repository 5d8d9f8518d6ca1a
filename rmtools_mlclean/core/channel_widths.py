"""How wide channels are, for the depolarisation within them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.errors import InputError

_NEIGHBOURS = 3  # on each side


def channel_widths_hz(freq_hz: Floats, asked: Any) -> Floats | None:
    """Return each channel's width, given a number, an array or `auto`. None and 0 give None."""
    if isinstance(asked, str) and asked.strip().lower() == "auto":
        return usual_spacing_hz(freq_hz)
    if asked is None:
        return None
    try:
        widths = np.asarray(asked.to_value("Hz") if hasattr(asked, "unit") else asked, np.float64)
        widths = np.array(np.broadcast_to(widths, np.shape(freq_hz)))
    except (TypeError, ValueError):
        raise InputError(
            f"the channel width must be 'auto', one number, or {np.size(freq_hz)} of them, in Hz"
        ) from None
    listed = np.isfinite(freq_hz)
    if not np.all((widths[listed] >= 0) & (widths[listed] < freq_hz[listed])):
        raise InputError("a channel's width must be 0 or more, and under its frequency, in Hz")
    return widths if widths[listed].any() else None


def usual_spacing_hz(freq_hz: Floats) -> Floats:
    """Take each channel to be as wide as the spacing near it, whatever gaps the band has."""
    listed = np.unique(freq_hz[np.isfinite(freq_hz)])
    if listed.size < 2:
        return np.zeros(np.shape(freq_hz))
    gaps = np.diff(listed)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    around = sliding_window_view(np.pad(nearest, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    usual = np.minimum(np.sort(around, axis=1)[:, _NEIGHBOURS], listed / 2)
    return np.asarray(np.interp(freq_hz, listed, usual))


def widths_of(used_hz: Floats, listed_hz: Floats, asked: Any) -> Any:
    """Return what was asked for a list of channels, for those of them that are used."""
    if isinstance(asked, str) or np.ndim(asked) == 0:
        return asked
    widths, listed = channel_widths_hz(listed_hz, asked), np.isfinite(listed_hz)
    if widths is None:
        return 0.0
    return widths_at(lambda_squared_m2(used_hz), listed_hz[listed], widths[listed])


def widths_at(lamsq_m2: Floats, freq_hz: Floats, width_hz: Floats) -> Floats:
    """Interpolate channels' widths to any λ²."""
    order = np.argsort(-freq_hz)
    return np.asarray(np.interp(lamsq_m2, lambda_squared_m2(freq_hz[order]), width_hz[order]))
