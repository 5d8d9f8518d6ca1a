"""Describe channels, or the nodes of a comb, as the rows that kernels evaluate components on."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS, lambda_squared_m2
from rmtools_mlclean.core.likelihood import state


def channel_rows(
    lamsq_m2: Floats, width_hz: Floats | None, centre_m2: float, pivot_m2: float, n_basis: int
) -> Floats:
    """Return `Data.channels` with its geometry filled, and room for so many complex basis rows."""
    rows = np.zeros((state.BASIS + 2 * n_basis, lamsq_m2.size))
    long_m2, short_m2 = (lamsq_m2, lamsq_m2) if width_hz is None else edges_m2(lamsq_m2, width_hz)
    middle_m2, width_m2 = (long_m2 + short_m2) / 2, long_m2 - short_m2
    rows[state.OFFSET], rows[state.MIDDLE] = lamsq_m2 - centre_m2, middle_m2 - centre_m2
    rows[state.CHANNEL_SPAN] = width_m2
    gauss_m2 = width_m2 / 12**0.5
    for sample, at_m2 in enumerate((lamsq_m2, middle_m2 - gauss_m2, middle_m2 + gauss_m2)):
        rows[state.LAMSQ + sample] = at_m2
        rows[state.LOG_FREQ + sample] = -0.5 * np.log(at_m2 / pivot_m2)
    return rows


def edges_m2(lamsq_m2: Floats, width_hz: Floats) -> tuple[Floats, Floats]:
    """Return λ² at each channel's lower and upper frequency."""
    freq_hz = SPEED_OF_LIGHT_MS / np.sqrt(lamsq_m2)
    return lambda_squared_m2(freq_hz - width_hz / 2), lambda_squared_m2(freq_hz + width_hz / 2)


def widths_m2(lamsq_m2: Floats, width_hz: Floats) -> Floats:
    """Return how much of λ² each channel covers."""
    long_m2, short_m2 = edges_m2(lamsq_m2, width_hz)
    return long_m2 - short_m2
