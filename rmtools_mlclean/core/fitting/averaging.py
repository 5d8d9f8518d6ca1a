"""Give each detected spectrum its most probable model, and errors that cover the other models."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Ints, Records
from rmtools_mlclean.core.engine.choice import Engine
from rmtools_mlclean.core.fields import interval_fields
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import Band
from rmtools_mlclean.core.observation import Noise, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.posterior.draws import Draws, interval
from rmtools_mlclean.core.posterior.errors import cover_peak, cover_rows
from rmtools_mlclean.core.posterior.sampling import Sampling
from rmtools_mlclean.core.results import Fit, Posterior, add_flag, joined, part_of, with_part

# Fits one spectrum again, and reports the model of these rows if it passes the search's tests.
Refit = Callable[[Observation, Records | None], Fit]

_MOST_TRIED = 3  # of the models that are more probable than the search's
_LEAST_ODDS = 1.3  # the draws cannot tell models that are closer
_LEAST_CHANCE = 0.03  # where no model has as much, none describes the source, as for a burst
_LEAKAGE_CHANCE = 0.05  # a detection must rule out leakage alone
_LEAST_POSSIBLE = 0.125  # of the draws; if fewer are, it is Stokes I that is wrong
_FROM_RULES = Flag.OUTLIER_CHANNELS | Flag.BAD_STOKES_I | Flag.BEYOND_RANGE | Flag.NOISE_OVERSTATED


def average_over_models(
    fit: Fit,
    engine: Engine,
    as_fitted: Callable[[Ints], Observation],
    refit: Refit,
    keeps_draws: bool,
) -> Fit:
    """Return the fit with its posteriors. `as_fitted` gives some spectra as the search saw them."""
    detected = np.flatnonzero(fit.summary["n_components"])
    if not (engine.fitter.options.uses_posterior and detected.size):
        return fit
    with np.errstate(all="ignore"):
        spectra, places = as_fitted(detected), np.arange(detected.size)[:, None]
        parts = [
            _average(part_of(fit, detected[place]), spectra.of(place), engine, refit, keeps_draws)
            for place in places
        ]
    return with_part(fit, detected, joined(parts))


def _average(
    found: Fit, spectrum: Observation, engine: Engine, refit: Refit, keeps_draws: bool
) -> Fit:
    sampling = Sampling(engine, spectrum, found.components, found.summary[0])
    draws, has_converged = sampling.sample()
    fit = found
    if draws is not None:
        stokes_i_flux = float(np.max(spectrum.stokes_i_flux))
        draws = _possible(draws, stokes_i_flux)
        if np.isnan(spectrum.stated_noise()[0]):
            spectrum = replace(spectrum, noise=Noise(found.summary["noise"]))
        leakage: Complexes | float = 0.0
        if sampling.leakage:
            leakage = _mean_leakage(draws, sampling)
            spectrum = replace(
                spectrum, data=spectrum.channels._replace(pol=spectrum.channels.pol - leakage)
            )
            fit = refit(spectrum, found.components[:0] if _may_be_leakage(draws) else None)
        if not _may_be_leakage(draws):
            fit = _most_probable(fit, spectrum, draws, engine.fitter.options, refit)
        fit = _inheriting(fit, found)
        kept, bare_rows = draws if keeps_draws else None, fit.components.copy()
        _summarise(fit, draws, sampling, spectrum.axes.band, stokes_i_flux)
        fit.posteriors[0] = Posterior(
            draws.chances, kept, stokes_i_flux, leakage=leakage, bare_rows=bare_rows
        )
    fit.components["p_complex"] = fit.summary["p_complex"][0]
    add_flag(fit, np.array([not has_converged]), Flag.NOT_CONVERGED)
    return fit


def _possible(draws: Draws, stokes_i_flux: float) -> Draws:
    """No component is more than wholly polarised."""
    is_possible = ~(draws.rows["amp0"] > stokes_i_flux).any(axis=1)
    if _LEAST_POSSIBLE <= is_possible.mean() < 1:
        return Draws(draws.rows[is_possible])
    return draws


def _most_probable(
    fit: Fit, spectrum: Observation, draws: Draws, options: FitOptions, refit: Refit
) -> Fit:
    """Return the fit of the most probable model whose components pass the search's tests."""
    if options.model or options.method != "joint":
        return fit
    searched = sorted(fit.components["shape"])
    own = draws.chances.get(tuple(fit.components["shape"].tolist()), 0.0)
    for kinds, chance in list(draws.chances.items())[:_MOST_TRIED]:
        if sorted(kinds) == searched or chance < max(_LEAST_ODDS * own, _LEAST_CHANCE):
            break
        other = refit(spectrum, draws.typical(kinds))
        if sorted(other.components["shape"]) == sorted(kinds):
            return other
    return fit


def _may_be_leakage(draws: Draws) -> bool:
    """Only with leakage do some draws have no component."""
    return draws.chances.get((), 0.0) > _LEAKAGE_CHANCE


def _mean_leakage(draws: Draws, sampling: Sampling) -> Complexes:
    """Return that of the draws of the model to report, in each channel."""
    assert sampling.leakage is not None
    kinds = () if _may_be_leakage(draws) else next(iter(draws.chances))
    own = Draws(draws.rows[[each == kinds for each in draws.kinds]])
    sky = sampling.spectra_of(own.chosen(own.rows["snr"] > 0), len(own)).mean(axis=0)
    return sampling.leakage.beside(sky[: sampling.condensed.values.size], sampling.condensed)


def _inheriting(fit: Fit, found: Fit) -> Fit:
    """Keep what the rules noted of the search's fit."""
    add_flag(fit, np.array([True]), Flag(int(found.summary["flags"][0])) & _FROM_RULES)
    for name in ("n_outliers", "beyond_radm2"):
        fit.summary[name] = found.summary[name]
    return replace(fit, outliers=found.outliers)


def _summarise(
    fit: Fit, draws: Draws, sampling: Sampling, band: Band, stokes_i_flux: float
) -> None:
    summary, rows = fit.summary[0], fit.components
    summary["p_model"] = draws.chances.get(tuple(rows["shape"].tolist()), 0.0)
    if summary["n_sky"] == 0:
        return
    summary["p_multiple"], summary["p_complex"] = draws.chances_of_structure()
    for name, values in draws.values_over(stokes_i_flux).items():
        names = name, *interval_fields(name)
        for field, value in zip(names, interval(values, name.endswith("_deg")), strict=True):
            summary[field] = value
    if not all(draws.kinds):
        draws = Draws(draws.rows[draws.is_counted[:, 0]])
    cover_peak(summary, rows, draws, cover_rows(rows, draws), sampling, band)
