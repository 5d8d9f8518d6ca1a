"""Fit one spectrum's RM-Tools products, on its channels where they can be had."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.channel_widths import widths_at, widths_of
from rmtools_mlclean.core.engine.channel_rows import widths_m2
from rmtools_mlclean.core.engine.channels import ChannelEngine
from rmtools_mlclean.core.engine.fitter import FdfEngine
from rmtools_mlclean.core.fitting.overstated import flag_overstated
from rmtools_mlclean.core.fitting.short_range import is_short, pooled_noise
from rmtools_mlclean.core.fitting.stokes_i import fits_better_without, is_wild
from rmtools_mlclean.core.fitting.zero_channels import refit_zero_filled
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import MIN_CHANNELS, Band, lambda_squared_m2
from rmtools_mlclean.core.noise.flagged_channels import uniform_noise, weight_excess
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import Fit
from rmtools_mlclean.core.shapes import channel_model
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.rmtools.keys import result_keys
from rmtools_mlclean.formats.rmtools.products_1d import Products
from rmtools_mlclean.pipeline.spectra.recovery import SpectrumChannels, synthesise_uniformly

_NEGATIVE_MODEL_STATUS = 128  # RM-Tools adds this to IfitStat


@dataclass(frozen=True)
class SpectrumRun:
    """A fitted spectrum, with what it was fitted on."""

    products: Products
    channels: SpectrumChannels | None
    fit: Fit
    keys: dict[str, Any]
    pivot_m2: float = np.nan  # where shapes are 1
    width_hz: Floats | None = None  # of each channel, if the model was averaged over it

    def model_on(self, lamsq_m2: Floats) -> Complexes:
        """Return the components' Q + iU at these λ²."""
        rows, lam0sq_m2 = self.fit.components, self.products.keys.lam0sq_m2
        if self.channels is None or self.width_hz is None:
            return channel_model(rows, lamsq_m2, lam0sq_m2, self.pivot_m2)
        width_hz = widths_at(lamsq_m2, self.channels.freq_hz, self.width_hz)
        return channel_model(
            rows, lamsq_m2, lam0sq_m2, self.pivot_m2, widths_m2(lamsq_m2, width_hz)
        )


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
) -> SpectrumRun:
    """Fit the channels if there are any, and else the FDF. Widths go with the products' list."""
    check_noise(noise)
    noise = noise and float(noise)
    if channels is None:
        fit = _fit_fdf(products, options, noise, errors_are_invented, channel_width_hz)
        run = SpectrumRun(products, None, fit, {})
    else:
        widths = widths_of(channels.freq_hz, products.freq_hz, channel_width_hz)
        run = _fit_channels(products, channels, options, noise, widths)
    if _stokes_i_is_bad(products, channels) or _stokes_i_misleads(run, options):
        run.fit.summary["flags"] |= Flag.BAD_STOKES_I
        run.fit.components["flags"] |= Flag.BAD_STOKES_I
    route = "fdf" if channels is None else "channels"
    return dataclasses.replace(run, keys=result_keys(products, run.fit, options, route, noise))


def _fit_fdf(
    products: Products,
    options: FitOptions,
    noise: float | None,
    errors_are_invented: bool,
    channel_width_hz: Any,
) -> Fit:
    keys, grid = products.keys, products.grid
    lamsq_m2 = lambda_squared_m2(np.array([keys.max_freq_hz, keys.min_freq_hz]))
    band = Band(float(lamsq_m2[0]), float(lamsq_m2[1]), keys.lam0sq_m2, keys.n_channels)
    freq_hz = products.freq_hz if products.freq_hz.size >= MIN_CHANNELS else None
    engine = FdfEngine(grid, band, options, freq_hz, channel_width_hz)
    beam = keys.beam_fwhm_radm2
    dirty, lags = products.dirty[None].copy(), products.rmsf_lags[None]
    clean = products.clean_model[None]
    sigma = stated = noise or (np.nan if errors_are_invented else _stated_noise(products))
    if np.isnan(stated) and is_short(grid, band):
        sigma = float(pooled_noise(engine, dirty, lags, clean, np.zeros(1, np.int64))[0])
    fit = engine.fit(dirty, lags, clean, noise=sigma, beam_fwhm_radm2=beam)
    if errors_are_invented and not clean.any() and fit.summary["flags"][0] & Flag.UNCLEANED_PEAK:
        # CLEAN took its cutoff from the same errors, so its silence means nothing.
        clean = np.where(np.abs(dirty) == np.abs(dirty).max(), dirty, 0)
        fit = engine.fit(dirty, lags, clean, noise=sigma, beam_fwhm_radm2=beam)
    fit = refit_zero_filled(engine, fit, lags, clean, sigma, beam)
    flag_overstated(fit, stated, grid, band)
    return fit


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


def _fit_channels(
    products: Products,
    channels: SpectrumChannels,
    options: FitOptions,
    noise: float | None,
    channel_width_hz: Any,
) -> SpectrumRun:
    grid, lam0sq_m2 = products.grid, products.keys.lam0sq_m2
    engine = ChannelEngine(grid, channels.freq_hz, lam0sq_m2, options, channel_width_hz)
    fit = engine.fit(
        channels.pol[None],
        channels.weights[None],
        products.clean_model[None],
        noise=noise,
        beam_fwhm_radm2=products.keys.beam_fwhm_radm2,
    )
    flag_overstated(fit, noise or channels.weights.sum() ** -0.5, grid, engine.band)
    run = SpectrumRun(products, channels, fit, {}, engine.pivot_m2, engine.width_hz)
    if channels.uniformly_weighted:
        # The spectra that we write go with the stored FDF, so they take its weights.
        left = channels.pol - run.model_on(lambda_squared_m2(channels.freq_hz))
        kept = ~fit.outliers[0]
        change = synthesise_uniformly(channels.freq_hz[kept], left[kept], grid, lam0sq_m2)
        change = change - fit.residual
        fit.residual[:] += change
        fit.restored[:] += change
    return run


def _stokes_i_misleads(run: SpectrumRun, options: FitOptions) -> bool:
    """Tell whether the Stokes I model is so wild that the channels fit better without it."""
    channels = run.channels
    if channels is None or (shape := channels.i_shape) is None:
        return False
    if not is_wild(shape[None], np.ones((1, shape.size), bool), channels.freq_hz)[0]:
        return False
    engine = ChannelEngine(run.products.grid, channels.freq_hz, run.pivot_m2, options)
    pol, weights = (channels.pol * shape)[None], (channels.error * shape)[None] ** -2.0
    plain, first = engine.fit(pol, weights), np.arange(1)
    return bool(fits_better_without(run.fit, first, shape[None], plain, pol, weights)[0])


def _stokes_i_is_bad(products: Products, channels: SpectrumChannels | None) -> bool:
    if channels is not None:
        return not channels.stokes_i_positive
    status = products.keys.raw.get("IfitStat", 0)
    return isinstance(status, Real) and float(status) >= _NEGATIVE_MODEL_STATUS
