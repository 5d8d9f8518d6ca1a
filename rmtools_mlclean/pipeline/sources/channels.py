"""What is fitted of some spectra: the usable channels, their weights, and Stokes I."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.channel_widths import channel_widths_hz, usual_spacing_hz
from rmtools_mlclean.core.geometry import MIN_CHANNELS, check_in_hz
from rmtools_mlclean.core.observation import Calibration, combined_error, holds_data
from rmtools_mlclean.core.stokes_i.applying import model_stokes_i
from rmtools_mlclean.core.stokes_i.model import StokesI
from rmtools_mlclean.formats.tables.spectra import Spectra


class Channels(NamedTuple):
    """Q + iU and its weights, 0 where flagged. Arrays are (sources, channels), by frequency."""

    rows: Ints
    freq_hz: Floats
    width_hz: Floats
    pol: Complexes
    weights: Floats
    errors: Floats  # of Q and of U; 1 where they are to be measured
    has_errors: Bools  # for each source
    leakage_level: Floats  # for each source, or NaN
    calibration: Calibration | None = None

    def part(self, rows: Ints, channels: slice) -> Channels:
        return Channels(
            self.rows[rows],
            self.freq_hz[channels],
            self.width_hz[channels],
            self.pol[rows, channels],
            self.weights[rows, channels],
            self.errors[:, rows, channels],
            self.has_errors[rows],
            self.leakage_level[rows],
            self.calibration and self.calibration.of(channels),
        )


def prepare(
    spectra: Spectra, asked_width_hz: float | str | None
) -> tuple[Channels, StokesI] | None:
    """Return None if there are too few frequencies.

    A width that is asked for overrides those of the spectra, and those the usual spacing.
    """
    listed = np.flatnonzero((spectra.freq_hz > 0) & (spectra.freq_hz < np.inf))
    listed = listed[np.argsort(spectra.freq_hz[listed], kind="stable")]
    freq_hz, stokes = spectra.freq_hz[listed], spectra.stokes.take(listed, axis=2)
    if np.unique(freq_hz).size < MIN_CHANNELS:
        return None
    check_in_hz(freq_hz[-1])
    width_hz = None if asked_width_hz == "auto" else channel_widths_hz(freq_hz, asked_width_hz)
    if width_hz is None and spectra.width_hz is not None:
        own_hz = np.broadcast_to(spectra.width_hz, spectra.freq_hz.shape)[listed]
        width_hz = channel_widths_hz(freq_hz, own_hz)
    if width_hz is None:
        width_hz = usual_spacing_hz(freq_hz)
    with np.errstate(all="ignore"):
        data = _weighted(spectra, freq_hz, width_hz, stokes)
    data = data._replace(calibration=spectra.calibration and spectra.calibration.of(listed))
    return data, model_stokes_i(
        freq_hz, stokes[0], stokes[3], data.pol, data.weights, data.has_errors
    )


def _weighted(spectra: Spectra, freq_hz: Floats, width_hz: Floats, stokes: Floats) -> Channels:
    pol = stokes[1] + 1j * stokes[2]
    known = holds_data(pol)
    is_usable = (stokes[4:] > 0) & (stokes[4:] < np.inf) & known
    errors, is_stated = np.where(is_usable, stokes[4:], np.nan), np.asarray(is_usable.any(axis=2))
    errors[~is_stated] = errors[::-1][~is_stated]
    has_errors = is_stated[0] | is_stated[1]
    errors[:, ~has_errors] = 1
    weights = combined_error(errors[0], errors[1]) ** -2.0
    weights[~(known & np.isfinite(weights))] = 0
    pol[weights == 0] = 0
    levels = spectra.leakage_levels
    return Channels(spectra.rows, freq_hz, width_hz, pol, weights, errors, has_errors, levels)
