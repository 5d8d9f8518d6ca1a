"""How wide channels are, for the depolarisation within them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.geometry import Band, lambda_squared_m2
from rmtools_mlclean.errors import InputError

_NEIGHBOURS = 3  # on each side
_ROUNDING = 0.02  # of a gap, which text and single precision may leave
_MOST_EPOCHS = 4
_RUN = 5  # equal gaps, which deleted rows seldom leave in a row
_ON_LATTICE = 0.95  # of the gaps; a band of averaged channels has a fifth
_LEAST_OFFSETS = 0.15  # of the gaps; two whole epochs give a half
_LONGEST_DELETED = 10  # channels; a longer gap lies between bands
_LEAST_REACH_FWHM = 10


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
    """Take each channel to be as wide as the spacing near it, in one epoch with none deleted."""
    listed = np.unique(freq_hz[np.isfinite(freq_hz)])
    if listed.size < 2:
        return np.zeros(np.shape(freq_hz))
    gaps = np.diff(listed)
    if np.ptp(gaps) > _ROUNDING * gaps.min():
        listed = _one_epoch(listed)
        usual = _without_deleted(np.diff(listed))
    else:
        usual = _local_spacing(gaps)
    return np.asarray(np.interp(freq_hz, listed, np.minimum(usual, listed / 2)))


def _local_spacing(gaps: Floats) -> Floats:
    """Return the median distance to the nearest channel, about each one."""
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    around = sliding_window_view(np.pad(nearest, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    return np.asarray(np.sort(around, axis=1)[:, _NEIGHBOURS])


def _one_epoch(listed: Floats) -> Floats:
    """Leave out the channels that repeat others at a small offset.

    Neighbouring channels come in runs, and leave gaps of twice their width where one is deleted.
    The offset between two epochs does neither.
    """
    for _ in range(_MOST_EPOCHS - 1):
        gaps = np.diff(listed)
        if gaps.size < 2 * _RUN:
            break
        is_tiny = gaps < _ROUNDING * _covering(_windows(gaps, _MOST_EPOCHS, np.max), _MOST_EPOCHS)
        is_least = gaps < 1.5 * np.quantile(gaps, 0.1)
        is_double = np.abs(gaps / np.median(gaps[is_least]) - 2) < 2 * _ROUNDING
        is_lone = np.sum(is_least[1:] & is_least[:-1]) + is_double.sum() < 0.05 * is_least.sum()
        is_offset = is_least if is_lone and is_least.mean() > _LEAST_OFFSETS else is_tiny
        if is_offset.mean() < _LEAST_OFFSETS:
            break
        listed = listed[
            np.append(is_offset[0], ~is_offset)
        ]  # a first channel with no twin goes too
    return listed


def _without_deleted(gaps: Floats) -> Floats:
    """Return the spacing about each channel, or its band's finest if the rest are multiples."""
    usual = _local_spacing(gaps)
    is_between_bands = gaps > _LONGEST_DELETED * np.minimum(usual[:-1], usual[1:])
    for channels in np.split(np.arange(usual.size), np.flatnonzero(is_between_bands) + 1):
        own = gaps[channels[:-1]]
        if own.size < _RUN:
            continue
        finest = np.median(own[own < 1.5 * own.min()])
        if np.mean(np.abs(own / finest - np.rint(own / finest)) < 5 * _ROUNDING) > _ON_LATTICE:
            # A long run of equal gaps is a part of the band with wider channels.
            is_even = _windows(own, _RUN, np.ptp) < _ROUNDING * _windows(own, _RUN, np.min)
            usual[channels[~_covering(is_even, _RUN + 1)]] = finest
    return usual


def _windows(values: Records, size: int, reduce: Callable[..., Any]) -> Records:
    return np.asarray(reduce(sliding_window_view(values, size), axis=1))


def _covering(of_windows: Records, size: int) -> Records:
    """Return, for each place, the highest value among the windows that hold it."""
    return _windows(np.pad(of_windows, size - 1), size, np.max)


def default_reach_radm2(freq_hz: Floats, width_hz: Floats | float = 0.0) -> float:
    """Return the depth at which the widest channel in λ² loses half its signal.

    Channels that are narrower than their spacing see no further, since deeper sources alias.
    """
    spacing_hz = usual_spacing_hz(freq_hz)
    spacing_hz = np.minimum(spacing_hz, np.median(spacing_hz))
    width_m2 = 2 * lambda_squared_m2(freq_hz) * np.maximum(width_hz, spacing_hz) / freq_hz
    fwhm_radm2 = Band.from_frequencies(freq_hz, 0.0).fwhm_radm2
    return float(max(3**0.5 / width_m2.max(), _LEAST_REACH_FWHM * fwhm_radm2))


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
