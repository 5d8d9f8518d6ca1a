"""Fit one spectrum's RM-Tools products, on its channels where they can be had."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.channel_widths import widths_of
from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import MIN_CHANNELS, Band, lambda_squared_m2
from rmtools_mlclean.core.noise.flagged_channels import uniform_noise, weight_excess
from rmtools_mlclean.core.observation import Axes, ChannelData, FdfData, Noise, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import WITH_DRAWS, Fit, add_flag
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere, without_ionosphere
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.rmtools.keys import result_keys
from rmtools_mlclean.formats.rmtools.products_1d import Products
from rmtools_mlclean.pipeline.spectra.recovery import SpectrumChannels, synthesise

_NEGATIVE_MODEL_STATUS = 128  # RM-Tools adds this to IfitStat


@dataclass(frozen=True)
class SpectrumRun:
    """A fitted spectrum, with what it was fitted on."""

    products: Products
    channels: SpectrumChannels | None
    fit: Fit
    keys: dict[str, Any]
    axes: Axes


def check_noise(noise: float | None) -> None:
    """Refuse a noise that is given but is no positive number."""
    if noise is not None and not (isinstance(noise, Real) and 0 < float(noise) < np.inf):
        raise InputError(f"the noise must be a positive number in the FDF's units, not {noise!r}")


def refine_products(
    products: Products,
    channels: SpectrumChannels | None,
    options: FitOptions,
    noise: float | None,
    *,
    errors_are_invented: bool = False,
    channel_width_hz: Any = None,
    ionosphere: Ionosphere | None = None,
) -> SpectrumRun:
    """Fit the channels if there are any, and else the FDF. Widths go with the products' list."""
    check_noise(noise)
    noise = noise and float(noise)
    if channels is None and ionosphere is not None:
        raise InputError("the ionosphere can be taken out of the channels only, not of the FDF")
    if channels is None:
        stated = noise or (np.nan if errors_are_invented else _stated_noise(products))
        axes = _fdf_axes(products, channel_width_hz)
        data: ChannelData | FdfData = FdfData(products.dirty[None].copy(), products.rmsf_lags[None])
    else:
        widths = widths_of(channels.freq_hz, products.freq_hz, channel_width_hz)
        axes = Axes.of_channels(products.grid, channels.freq_hz, products.keys.lam0sq_m2, widths)
        stated, data = noise or np.nan, channels.for_fit()
    observation = Observation(
        axes,
        data,
        Noise(stated, from_weights=axes.has_channels),
        products.clean_model[None],
        clean_may_miss=errors_are_invented,
        beam_fwhm_radm2=products.keys.beam_fwhm_radm2,
        stokes_i_flux=np.nan if channels is None else channels.i_flux,
    )
    fit = fit_observation(without_ionosphere(observation, ionosphere), options, None, WITH_DRAWS)
    if channels is None:
        add_flag(fit, np.array([_stokes_i_is_negative(products)]), Flag.BAD_STOKES_I)
    elif fit.summary["flags"][0] & Flag.BAD_STOKES_I:
        channels = channels.in_flux()
    elif channels.stored_weights is not None and fit.summary["n_channels"][0] and not ionosphere:
        _weight_as_stored(fit, axes, channels.stored_weights)
    if channels is not None:
        channels = channels.without(ionosphere)
    route = "fdf" if channels is None else "channels"
    keys = result_keys(products, fit, options, route, noise)
    if ionosphere is not None:
        keys["ionosphere"] = ionosphere.method
        keys["ionosphere_rm2"] = ionosphere.rm_radm2
        keys["dIonosphere_rm2"] = ionosphere.error_radm2 or 0.0
    return SpectrumRun(products, channels, fit, keys, axes)


def _fdf_axes(products: Products, channel_width_hz: Any) -> Axes:
    keys = products.keys
    lamsq_m2 = lambda_squared_m2(np.array([keys.max_freq_hz, keys.min_freq_hz]))
    band = Band(float(lamsq_m2[0]), float(lamsq_m2[1]), keys.lam0sq_m2, keys.n_channels)
    freq_hz = products.freq_hz if products.freq_hz.size >= MIN_CHANNELS else None
    return Axes(products.grid, band, freq_hz, channel_width_hz)


def _stated_noise(products: Products) -> float:
    keys, weights = products.keys, products.weights
    if weights.size <= keys.n_channels:
        return keys.stated_noise
    if np.all(weights == 1):
        return uniform_noise(keys.stated_noise, keys.channel_noise, weights.size, keys.n_channels)
    offset_m2 = lambda_squared_m2(products.freq_hz) - keys.lam0sq_m2
    step_radm2 = products.grid.step_radm2
    excess = weight_excess(offset_m2, weights, products.rmsf_lags, step_radm2, keys.n_channels)
    return float(keys.stated_noise * np.sqrt(excess))


def _weight_as_stored(fit: Fit, axes: Axes, weights: Floats) -> None:
    """The spectra that we write go with the stored FDF, so they take its weights."""
    weights = weights * ~fit.outliers[0]
    terms = fit.channel_residual[0] * weights / weights.sum()
    change = synthesise(axes.channels_hz, terms, axes.grid, axes.band.lam0sq_m2) - fit.residual
    fit.residual[:] += change
    fit.restored[:] += change


def _stokes_i_is_negative(products: Products) -> bool:
    status = products.keys.raw.get("IfitStat", 0)
    return isinstance(status, Real) and float(status) >= _NEGATIVE_MODEL_STATUS
