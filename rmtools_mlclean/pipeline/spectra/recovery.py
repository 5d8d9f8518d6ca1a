"""Recover the channels that `rmsynth1d` transformed, and prove it by repeating the synthesis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.geometry import MIN_CHANNELS, FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.observation import ChannelData, combined_error, holds_data
from rmtools_mlclean.core.synthesis import Transform
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.rmtools.products_1d import Products, frequencies_in_hz

# RM-Tools' float32 rounding, against the typical channel: of amplitudes, and of phases per radian.
_AMPLITUDE_TOLERANCE = 2e-5
_PHASE_TOLERANCE = 1e-6
_COEFFICIENT_ROUNDING = 6e-8
_ERROR_TOLERANCE = 1e-4
_FLOAT32_ROUNDING = 6e-8


@dataclass(frozen=True)
class SpectrumChannels:
    """Usable channels, in the units of the FDF."""

    freq_hz: Floats
    pol: Complexes
    error: Floats  # of Q, and of U
    stored_weights: Floats | None = None  # of RM-Tools' FDF, if they are not the errors'
    stokes_i_positive: bool = True
    n_zero_filled: int = 0  # left out here, though the stored FDF took them for data
    i_shape: Floats | None = None  # what Q, U and their errors were divided by
    i_flux: float = np.nan  # Stokes I at the reference, if the spectrum had one

    @property
    def weights(self) -> Floats:
        return self.error**-2.0

    def in_flux(self) -> SpectrumChannels:
        """Return the channels as they were before any division by Stokes I."""
        shape = 1.0 if self.i_shape is None else self.i_shape
        error = self.error * np.abs(shape)
        return SpectrumChannels(
            self.freq_hz, self.pol * shape, error, n_zero_filled=self.n_zero_filled
        )

    def without(self, ionosphere: Ionosphere | None) -> SpectrumChannels:
        """Return them as the fit saw them, with NaN where the ionosphere left too little."""
        if ionosphere is None:
            return self
        theta = ionosphere.theta(self.freq_hz)
        with np.errstate(invalid="ignore"):
            return replace(self, pol=self.pol / theta, error=self.error / np.abs(theta))

    def for_fit(self) -> ChannelData:
        flux, shape = self.in_flux(), self.i_shape
        if shape is not None:
            shape = np.where(self.stokes_i_positive, shape, np.nan)[None]
        return ChannelData(flux.pol[None], flux.weights[None], shape)


def usable_channels(freq_hz: Floats, pol: Complexes, error: Floats) -> Ints:
    """Return the channels that are not flagged, sorted so that their order cannot matter."""
    usable = np.isfinite(freq_hz) & np.isfinite(pol) & (error > 0) & (error < np.inf)
    if pol[usable].any():  # a spectrum of zeros is fitted, and flagged as blank
        usable &= holds_data(pol)
    return np.asarray(np.flatnonzero(usable)[np.argsort(freq_hz[usable], kind="stable")])


def recover_channels(
    columns: Floats, products: Products, i_model: Floats | None = None
) -> SpectrumChannels:
    """Return the channels behind the dirty FDF, given the 5 or 7 columns of a spectrum.

    `i_model` is a Stokes I model that the synthesis was given, and so did not store.
    Raises InputError, with the cause, if they do not reproduce it.
    """
    if len(columns) not in (5, 7):
        raise InputError(f"it has {len(columns)} columns, not the 5 or 7 that rmsynth1d reads")
    freq_hz = frequencies_in_hz(products.keys, columns[0])
    with np.errstate(all="ignore"):
        flux, model, rounding = stokes_i_model(products.keys.raw, freq_hz)
    if i_model is not None:
        return _divided_by(columns, freq_hz, products, flux, i_model, rounding)
    try:
        return _divided_by(columns, freq_hz, products, flux, model, rounding)
    except InputError as error:
        if not is_placeholder(products.keys.raw, model):
            raise
        if np.all(products.weights == 1):
            hint = "if run_rmsynth was given modStokesI, give it to run_mlclean too"
            raise InputError(f"{error} ({hint})") from error
    model = _model_in_weights(freq_hz, (columns[-2] + columns[-1]) / 2, products)
    return _divided_by(columns, freq_hz, products, flux, model, rounding + _FLOAT32_ROUNDING)


def _model_in_weights(freq_hz: Floats, error: Floats, products: Products) -> Floats:
    """Return the Stokes I model that makes the weights (model / error)²."""
    order = np.argsort(products.freq_hz)
    listed_hz = products.freq_hz[order]
    nearest = np.searchsorted((listed_hz[1:] + listed_hz[:-1]) / 2, freq_hz)
    is_listed = np.abs(listed_hz[nearest] - freq_hz) < 2 * _FLOAT32_ROUNDING * freq_hz
    return np.where(is_listed, error * np.sqrt(products.weights[order][nearest]), np.nan)


def _divided_by(
    columns: Floats,
    freq_hz: Floats,
    products: Products,
    flux: float,
    model: Floats,
    rounding: Floats,
) -> SpectrumChannels:
    """Return the channels as this Stokes I model leaves them, if they give the dirty FDF."""
    q, u = columns[2:4] if len(columns) == 7 else columns[1:3]
    uniform = bool(np.all(products.weights == 1))
    with np.errstate(all="ignore"):
        stated_error, shape = (columns[-2] + columns[-1]) / 2, model / flux  # as RM-Tools has it
        pol, error = (q + 1j * u) / shape, combined_error(*columns[-2:]) / np.abs(shape)
        weights = np.ones(pol.size) if uniform else (shape / stated_error) ** 2
    summed = np.isfinite(freq_hz) & np.isfinite(pol) & (weights > 0) & (weights < np.inf)
    used = usable_channels(freq_hz, pol, error)
    if used.size < MIN_CHANNELS:
        raise InputError("it has fewer than 3 channels with finite values and positive errors")
    terms = pol[summed] * weights[summed] / weights[summed].sum()
    _check_reproduces(freq_hz[summed], terms, rounding[summed], products)
    # The FDF would not show errors that were all scaled alike, nor any with uniform weights.
    if abs(np.nanmedian(stated_error) - products.keys.channel_noise) > (
        _ERROR_TOLERANCE * products.keys.channel_noise
    ):
        raise InputError("its errors are not those of the synthesis; was it edited afterwards?")
    positive = flux > 0 and not (model <= 0).any()
    n_zero_filled = int(np.count_nonzero(pol[summed] == 0))
    stored = None if np.allclose(weights[used] * error[used] ** 2, 1, 1e-9) else weights[used]
    values = freq_hz[used], pol[used], error[used]
    i_flux = np.nan if len(columns) == 5 or np.all(model == 1) else flux
    return SpectrumChannels(*values, stored, positive, n_zero_filled, shape[used], i_flux)


def stokes_i_model(keys: Mapping[str, Any], freq_hz: Floats) -> tuple[float, Floats, Floats]:
    """Return I at the reference, RM-Tools' model of I, and the model's relative rounding error."""
    try:
        coefficients = np.array(str(keys["polyCoeffs"]).split(","), dtype=np.float64)
        # Older releases kept the model at its own reference frequency.
        ratio = freq_hz / float(keys.get("poly_reffreq", keys["freq0_Hz"]))
        flux = float(keys["Ifreq0"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("the results of RM synthesis hold no Stokes I model") from error
    # The stored coefficients are float32, and in a narrow band their terms nearly cancel.
    if keys.get("fit_function", "log") == "linear":
        model = np.polyval(coefficients, ratio)
        cancelling = np.polyval(np.abs(coefficients), ratio) / np.abs(model)
    else:
        model = coefficients[-1] * ratio ** np.polyval(coefficients[:-1], np.log10(ratio))
        cancelling = np.ones_like(model)
    return flux, model, _COEFFICIENT_ROUNDING * cancelling


def is_placeholder(keys: Mapping[str, Any], model: Floats) -> bool:
    """Given a model, RM-Tools stores 1 in its place, but still the model's flux."""
    return bool(np.all(model == 1) and keys.get("IfitChiSqRed") == 0)


def _check_reproduces(
    freq_hz: Floats, terms: Complexes, rounding: Floats, products: Products
) -> None:
    again = synthesise(freq_hz, terms, products.grid, products.keys.lam0sq_m2)
    sizes = np.abs(terms)
    phases = 2 * np.abs(products.phi_radm2) * lambda_squared_m2(freq_hz).max()
    # The model enters each term three times: once in its value and twice in its weight.
    tolerance = sizes @ (_AMPLITUDE_TOLERANCE + 3 * rounding) + _PHASE_TOLERANCE * phases * (
        np.linalg.norm(sizes) + 0.2 * np.abs(again).max()
    )
    if not (np.abs(again - products.dirty) <= tolerance).all():
        raise InputError("it does not reproduce the dirty FDF; was it edited after the synthesis?")


def synthesise(freq_hz: Floats, terms: Complexes, grid: FaradayGrid, lam0sq_m2: float) -> Complexes:
    """Return the FDF of channels that have been multiplied by their shares of the weight."""
    offset_m2 = lambda_squared_m2(freq_hz) - lam0sq_m2
    transform = Transform(offset_m2, grid.start_radm2, grid.step_radm2, grid.size)
    return np.asarray(transform(terms[None])[0])
