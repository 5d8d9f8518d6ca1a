"""Recover the channels that `rmsynth1d` transformed, and prove it by repeating the synthesis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.synthesis import Transform
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.rmtools_1d import Products, frequencies_in_hz

# RM-Tools' float32 rounding, against the typical channel: of amplitudes, and of phases per radian.
_AMPLITUDE_TOLERANCE = 2e-5
_PHASE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Channels:
    """Usable channels, in the units of the FDF."""

    freq_hz: Floats
    pol: Complexes
    error: Floats  # of Q, and of U
    uniformly_weighted: bool = False  # in the stored FDF; the fit always uses the errors
    stokes_i_positive: bool = True

    @property
    def weights(self) -> Floats:
        return self.error**-2.0


def usable_channels(freq_hz: Floats, pol: Complexes, error: Floats) -> Channels:
    """Drop flagged channels and sort the rest, so that their order cannot matter."""
    usable = np.isfinite(freq_hz) & np.isfinite(pol) & (error > 0) & (error < np.inf)
    order = np.flatnonzero(usable)[np.argsort(freq_hz[usable], kind="stable")]
    return Channels(freq_hz[order], pol[order], error[order])


def synthesise(
    channels: Channels, pol: Complexes, grid: FaradayGrid, lam0sq_m2: float
) -> Complexes:
    """Transform values on these channels with the weights of the stored FDF."""
    weights = np.ones(pol.size) if channels.uniformly_weighted else channels.weights
    offset_m2 = lambda_squared_m2(channels.freq_hz) - lam0sq_m2
    transform = Transform(offset_m2, grid.start_radm2, grid.step_radm2, grid.size)
    return np.asarray(transform((pol * weights / weights.sum())[None])[0])


def recover_channels(columns: Floats, products: Products) -> Channels:
    """Return the channels behind the dirty FDF, given the 5 or 7 columns of a spectrum.

    Raises InputError, with the cause, if they do not reproduce it.
    """
    if len(columns) not in (5, 7):
        raise InputError(f"it has {len(columns)} columns, not the 5 or 7 that rmsynth1d reads")
    q, u = columns[2:4] if len(columns) == 7 else columns[1:3]
    freq_hz = frequencies_in_hz(products.keys, columns[0])
    with np.errstate(all="ignore"):
        scale = _flux_over_model(products.keys.raw, freq_hz)
        error = np.abs((columns[-2] + columns[-1]) / 2 * scale)
        found = usable_channels(freq_hz, (q + 1j * u) * scale, error)
    if found.freq_hz.size < 3:
        raise InputError("it has fewer than 3 channels with finite values and positive errors")
    uniform = bool(np.all(products.weights == 1))
    positive = not (scale * float(products.keys.raw["Ifreq0"]) <= 0).any()
    positive = positive and float(products.keys.raw["Ifreq0"]) > 0
    channels = Channels(found.freq_hz, found.pol, found.error, uniform, positive)
    _check_reproduces(channels, products)
    return channels


def _flux_over_model(keys: Mapping[str, Any], freq_hz: Floats) -> Floats:
    """Return what RM-Tools multiplied each channel by: I at the reference over its model of I."""
    try:
        coefficients = np.array(str(keys["polyCoeffs"]).split(","), dtype=np.float64)
        # Older releases kept the model at its own reference frequency.
        ratio = freq_hz / float(keys.get("poly_reffreq", keys["freq0_Hz"]))
        flux = float(keys["Ifreq0"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("the results of RM synthesis hold no Stokes I model") from error
    if keys.get("fit_function", "log") == "linear":
        return np.asarray(flux / np.polyval(coefficients, ratio))
    index = np.polyval(coefficients[:-1], np.log10(ratio))
    return np.asarray(flux / (coefficients[-1] * ratio**index))


def _check_reproduces(channels: Channels, products: Products) -> None:
    grid = products.grid
    again = synthesise(channels, channels.pol, grid, products.keys.lam0sq_m2)
    weights = np.ones(channels.pol.size) if channels.uniformly_weighted else channels.weights
    terms = np.abs(channels.pol) * weights / weights.sum()
    phases = 2 * np.abs(grid.phi_radm2) * lambda_squared_m2(channels.freq_hz).max()
    tolerance = _AMPLITUDE_TOLERANCE * terms.sum() + _PHASE_TOLERANCE * phases * (
        np.sqrt(np.sum(terms**2)) + 0.2 * np.abs(again).max()
    )
    if not (np.abs(again - products.dirty) <= tolerance).all():
        raise InputError("it does not reproduce the dirty FDF; was it edited after the synthesis?")
