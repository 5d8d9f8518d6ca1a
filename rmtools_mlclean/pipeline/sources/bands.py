"""Each source's axes: its channels, its reference frequency and its Faraday range."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats, Ints
from rmtools_mlclean.core.channel_widths import default_reach_radm2
from rmtools_mlclean.core.fitting.rules import check_axes
from rmtools_mlclean.core.geometry import (
    MIN_CHANNELS,
    FaradayGrid,
    check_in_hz,
    lambda_squared_m2,
)
from rmtools_mlclean.core.observation import Axes
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.pipeline.sources.settings import SourceSettings

# Sources share their axes if their ends, and their mean λ², agree to these parts of the band.
_BAND_STEPS, _STEPS = 8, 16
_WHOLE_SHARE = 0.7  # of the span in λ²; a source with as much keeps the whole band
_SAMPLES_PER_FWHM = 3.0
_VALUES_AT_ONCE = 500_000


class Batch(NamedTuple):
    rows: Ints
    channels: slice
    axes: Axes


def batches(
    freq_hz: Floats, width_hz: Floats, weights: Floats, settings: SourceSettings
) -> Iterator[Batch]:
    """Share out sources, whose channels ascend. No source's axes depend on the others."""
    lamsq_m2 = lambda_squared_m2(freq_hz)
    starts, stops = _own_bands(lamsq_m2, weights > 0)
    step_m2 = np.abs(lamsq_m2[starts] - lamsq_m2[stops - 1]) / _STEPS
    mean_m2 = weights @ lamsq_m2 / weights.sum(axis=1)
    lam0sq_m2 = lamsq_m2[stops - 1] + np.round((mean_m2 - lamsq_m2[stops - 1]) / step_m2) * step_m2
    keys, which = np.unique(np.c_[starts, stops, lam0sq_m2], axis=0, return_inverse=True)
    for number, (start, stop, reference_m2) in enumerate(keys.tolist()):
        channels = slice(int(start), int(stop))
        axes = _axes(
            freq_hz[channels].tobytes(),
            width_hz[channels].tobytes(),
            reference_m2,
            settings.phi_max_radm2,
            settings.options,
        )
        rows = np.flatnonzero(which.ravel() == number)
        at_once = max(_VALUES_AT_ONCE // axes.grid.size, 1)
        for first in range(0, rows.size, at_once):
            yield Batch(rows[first : first + at_once], channels, axes)


def _own_bands(lamsq_m2: Floats, usable: Bools) -> tuple[Ints, Ints]:
    """Return the first and the end of each source's channels, rounded outwards to be shared."""
    size, stride = lamsq_m2.size, max(lamsq_m2.size // _BAND_STEPS, 1)
    lost = np.array([usable.argmax(axis=1), usable[:, ::-1].argmax(axis=1)])
    share = (lamsq_m2[lost[0]] - lamsq_m2[size - 1 - lost[1]]) / np.ptp(lamsq_m2)
    lost = np.where(share < _WHOLE_SHARE, lost // stride * stride, 0)
    return lost[0], size - lost[1]


def check_bands(bands_hz: Iterable[Floats], settings: SourceSettings) -> None:
    """Refuse a range or a model that suits no band. The first that they suit settles it."""
    if settings.phi_max_radm2 is None and settings.options.model is None:
        return
    refusal = None
    for freq_hz in (each for each in bands_hz if np.unique(each).size >= MIN_CHANNELS):
        try:
            check_in_hz(freq_hz.max())
            listed_hz = np.sort(freq_hz[freq_hz > 0]).astype(np.float64)
            band = listed_hz.tobytes(), np.zeros(listed_hz.size).tobytes(), 0.0
            check_axes(_axes(*band, settings.phi_max_radm2, settings.options), settings.options)
            return
        except InputError as error:
            refusal = refusal or error
    if refusal:
        raise refusal


@lru_cache(maxsize=24)
def _axes(
    freq: bytes,
    width: bytes,
    lam0sq_m2: float,
    phi_max_radm2: float | None,
    options: FitOptions,
) -> Axes:
    freq_hz, width_hz = np.frombuffer(freq).copy(), np.frombuffer(width).copy()
    reach_radm2 = phi_max_radm2 or default_reach_radm2(freq_hz, width_hz)
    grid = FaradayGrid.for_band(freq_hz, reach_radm2, None, _SAMPLES_PER_FWHM)
    modelled_hz = width_hz if options.channel_width_hz else 0
    return Axes.of_channels(grid, freq_hz, lam0sq_m2, modelled_hz)
