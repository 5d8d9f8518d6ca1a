"""The one function that fits an observation. Commands only read and write around it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from rmtools_mlclean.core.arrays import Ints, Records
from rmtools_mlclean.core.engine.channels import ChannelEngine
from rmtools_mlclean.core.engine.choice import engine_for
from rmtools_mlclean.core.engine.fdf import FdfEngine
from rmtools_mlclean.core.fitting import short_range, stokes_i
from rmtools_mlclean.core.fitting.averaging import average_over_models
from rmtools_mlclean.core.fitting.beyond import flag_signal_beyond
from rmtools_mlclean.core.fitting.outliers import without_outliers
from rmtools_mlclean.core.fitting.overstated import flag_overstated
from rmtools_mlclean.core.fitting.unlike import refit_unlike
from rmtools_mlclean.core.fitting.widening import widen_errors
from rmtools_mlclean.core.fitting.zero_channels import refit_zero_filled
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import FaradayGrid
from rmtools_mlclean.core.observation import (
    Axes,
    ChannelData,
    Noise,
    Observation,
    holds_data,
)
from rmtools_mlclean.core.options import FitOptions, choose_cutoff
from rmtools_mlclean.core.results import ALL_SPECTRA, Fit, Wanted, parameter_counts, with_part


def fit_observation(
    observation: Observation,
    options: FitOptions,
    cutoff: float | None = None,
    wanted: Wanted = ALL_SPECTRA,
) -> Fit:
    """Fit every spectrum. A blank or pathological one is flagged, and never raises.

    `cutoff` is the faintest peak to fit where CLEAN has not chosen: a flux, or in σ if negative.
    """
    if not observation.axes.has_channels:
        return _fit_fdf(observation, options, wanted)
    observation, cutoff = without_flagged(observation), choose_cutoff(cutoff, options)
    engine: ChannelEngine = engine_for(observation.axes, options)

    def refit(spectrum: Observation, model: Records | None) -> Fit:
        return _priced(engine.fit(spectrum, cutoff, _anew(wanted, model)), spectrum)

    fit_channels = partial(_fit_channels, engine=engine, cutoff=cutoff)
    fit = stokes_i.fit_with_or_without(observation, fit_channels, wanted)
    fit = average_over_models(
        fit, engine, partial(as_fitted, observation, fit), refit, wanted.draws
    )
    widen_errors(fit, observation)
    return fit


def check_axes(axes: Axes, options: FitOptions) -> None:
    """Refuse a grid or a band that cannot be fitted in this way, before any spectrum is read."""
    engine_for(axes, options)


def without_flagged(observation: Observation) -> Observation:
    """Zero the values and weights of unusable channels, sharing weights where possible."""
    pol, weights = observation.channels[:2]
    weights = np.where((weights > 0) & (weights < np.inf), weights, np.float64(0))
    if not (known := holds_data(pol)).all():
        # Blank spectra come out as zeros whatever their weights, so they need none of their own.
        live = known[known.any(axis=1)]
        is_shared = len(live) > 0 and (live == live[0]).all()
        pol, weights = np.where(known, pol, 0), weights * (live[:1] if is_shared else known)
    return replace(observation, data=observation.channels._replace(pol=pol, weights=weights))


def as_fitted(observation: Observation, fit: Fit, chosen: Ints) -> Observation:
    """Return some spectra as their fit saw them: over any Stokes I, and without outliers."""
    part = without_flagged(observation.of(chosen))
    pol, weights, shape, _ = part.channels
    flags = fit.summary["flags"][chosen]
    kept = replace(part, data=ChannelData(pol, weights * ~fit.outliers[chosen]))
    is_bad = flags & Flag.BAD_STOKES_I > 0
    return stokes_i.divided(kept, stokes_i.shape_as_fitted(shape, flags), is_bad)


def _fit_channels(
    observation: Observation, wanted: Wanted, *, engine: ChannelEngine, cutoff: float | None
) -> Fit:
    def fit_alone(spectra: Observation, wanted: Wanted) -> Fit:
        fit = engine.fit(spectra, cutoff, wanted)
        if not engine.options.keep_outliers:
            fit = without_outliers(
                fit, spectra, lambda kept: engine.fit(kept, cutoff, _anew(wanted))
            )
        flag_signal_beyond(fit, spectra)
        return fit

    fit = fit_alone(observation, wanted)
    fit = refit_unlike(fit, observation, partial(fit_alone, wanted=_anew(wanted)))
    flag_overstated(fit, observation)
    return _priced(fit, observation)


def _priced(fit: Fit, observation: Observation) -> Fit:
    """Price a fit on the stated noise, which no model changes. Without one, that is fitted too."""
    chi_sq, n_channels = fit.summary["chi_sq"], fit.summary["n_channels"]
    with np.errstate(all="ignore"):
        misfit = chi_sq * (observation.weights_noise() / observation.stated_noise()) ** 2
        fitted = 2 * n_channels * (1 + np.log(chi_sq / (2 * n_channels)))
        price = parameter_counts(fit) * np.log(n_channels)
        fit.summary["bic"] = np.where(np.isnan(misfit), fitted, misfit) + price
    return fit


def _fit_fdf(observation: Observation, options: FitOptions, wanted: Wanted) -> Fit:
    engine: FdfEngine = engine_for(observation.axes, options)

    def refit(spectrum: Observation, model: Records | None) -> Fit:
        return engine.fit(spectrum, _anew(wanted, model))

    def averaged(fit: Fit, spectra: Observation) -> Fit:
        return average_over_models(fit, engine, spectra.of, refit, wanted.draws)

    if short_range.is_short(observation.axes.grid, observation.axes.band):
        expected = short_range.with_pooled_noise(observation, options)
        fit = _despite_clean(engine.fit(expected, wanted), expected, engine)
    else:
        fit = _despite_clean(engine.fit(observation, wanted), observation, engine)
        fit = refit_unlike(fit, observation, engine.fit)
    fit = refit_zero_filled(
        averaged(fit, observation), observation, lambda live: averaged(engine.fit(live), live)
    )
    flag_overstated(fit, observation)
    return fit


def _despite_clean(fit: Fit, observation: Observation, engine: FdfEngine) -> Fit:
    """Start from the peak, where CLEAN left a high one because its cutoff meant nothing."""
    if not observation.clean_may_miss or observation.clean is None:
        return fit
    has_peak = fit.summary["flags"] & Flag.UNCLEANED_PEAK > 0
    missed = np.flatnonzero(has_peak & ~observation.clean.any(axis=1))
    if missed.size == 0:
        return fit
    part = observation.of(missed)
    heights = np.abs(part.fdf.dirty)
    peaks = np.where(heights == heights.max(axis=1, keepdims=True), part.fdf.dirty, 0)
    return with_part(fit, missed, engine.fit(replace(part, clean=peaks)))


def _anew(wanted: Wanted, model: Records | None = None) -> Wanted:
    return wanted._replace(reuse=None, model=model)


def load_kernels() -> None:
    """Compile all the fit's kernels, or load them from the cache."""
    freq_hz, ones = np.linspace(1e9, 2e9, 128), np.ones((1, 128))  # enough to be condensed
    axes = Axes.of_channels(FaradayGrid.for_band(freq_hz), freq_hz, 0.0)
    source = Observation(axes, ChannelData(10 * ones + 0j, ones), Noise(from_weights=True))
    for options in (
        FitOptions(),
        FitOptions(resolved=True),
        FitOptions(model="thin", posterior=True),
    ):
        fit_observation(source, options)
