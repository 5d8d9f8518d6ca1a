"""The Stokes I spectrum of a source: a smooth model, or the measured channels where none fits.

The model is exp(polynomial in ln ν). It is fitted to the fluxes and not to their logarithms, so
faint and negative channels count as they should. Arrays are (sources, channels), in the order of
frequency, up or down.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.noise.by_channel import row_medians
from rmtools_mlclean.core.noise.spikes import (
    SIGMA_PER_MAD,
    Packed,
    abrupt_runs,
    running_mean,
    running_median,
    step_noise,
)

MAX_ORDER = 4
LEAST_SNR = 5.0  # over the band
_TERMS = MAX_ORDER + 1
_FEWEST_CHANNELS = 3
_CLIP_SIGMA, _SUSPECT_SIGMA = 4.5, 3.5
_CLIP_ROUNDS = 3
_MOST_CLIPPED = 0.15
# A running median lags at a peak or an end of the band, by less than this share of the flux.
_MEDIAN_SLACK = 0.2
_MAX_STEPS = 60
_CONVERGED_CHI_SQ = 1e-4
_SIGNIFICANT_SIGMA = 4.0
_CLEARLY_CHI_SQ = 9.0
_USUAL_BEND = 0.5  # in ln I, from the middle of the band to its ends
_FEWEST_RIPPLES = 10  # in a misfit; slower changes would have gone into the polynomial
_MODULATED = 0.1  # the rms misfit, over the flux, beyond which a model says nothing of a source
_MOST_NOISE_POWER = 0.3  # in a measured spectrum, whose channels then have an rms S/N over 1.5
_PRECISION = 1e-6  # of float32 values that have been through some arithmetic


class Reference(NamedTuple):
    """Stokes I at a reference frequency, and the relative errors that it brings to a fit."""

    flux: Floats
    flux_error: Floats
    spectral_index: Floats
    index_error: Floats
    fraction_share: Floats  # relative error of a fitted fraction
    amp_share: Floats  # and of that fraction times `flux`
    dilution: Floats  # a fitted amplitude over the true one: noise in a measured I lowers it


@dataclass(frozen=True)
class StokesI:
    """`spectrum` multiplies a source's model. It is 1 throughout where Stokes I is only noise."""

    smooth: Floats
    measured: Floats  # NaN where a channel is unusable
    variance: Floats
    is_detected: Bools
    is_measured: Bools
    is_modulated: Bools  # the smooth model is not even close
    order: Ints
    coefficients: Floats
    covariance: Floats
    freq_hz: Floats

    @cached_property
    def spectrum(self) -> Floats:
        return np.where(self.is_measured[:, None], self.measured, self.smooth)

    def checked_against(self, pol: Complexes, weights: Floats) -> StokesI:
        """Go back to the smooth model where Q + iU clearly lacks the ripples of Stokes I.

        Sidelobes of other sources ripple Stokes I alone, and would pass for Faraday structure.
        """
        rows = np.flatnonzero(self.is_measured)
        weights = weights[rows] * np.isfinite(self.measured[rows])
        even = pol[rows] * np.sqrt(weights)
        noise = sum(step_noise(part, weights > 0) ** 2 for part in (even.real, even.imag))
        power = (np.abs(even) ** 2 - np.reshape(noise, (-1, 1))) * (weights > 0)
        powers = _powers(self.freq_hz, self.freq_hz)
        smooth, measured = (
            _power_misfit(power, np.nan_to_num(each[rows]) ** 2 * weights, powers)
            for each in (self.smooth, self.measured)
        )
        scatter = smooth / np.maximum(np.count_nonzero(weights, axis=1) - _TERMS, 1)
        is_measured = self.is_measured.copy()
        is_measured[rows] = ~(measured - smooth > _CLEARLY_CHI_SQ * scatter)
        return replace(self, is_measured=is_measured)

    def added_variance(self, pol: Complexes, weights: Floats) -> Floats:
        """Return what the noise of a measured Stokes I adds to the misfit of Q, or of U."""
        rows, added = np.flatnonzero(self.is_measured), np.zeros(weights.shape)
        flux, variance = np.nan_to_num(self.measured[rows]), np.nan_to_num(self.variance[rows])
        weights = weights[rows] * (flux != 0)
        power = np.sum(np.abs(pol[rows]) ** 2 * weights - 2 * (weights > 0), axis=1)
        fraction_sq = power / np.sum((flux**2 - variance) * weights, axis=1)
        added[rows] = np.clip(np.nan_to_num(fraction_sq), 0, 1)[:, None] * variance / 2
        return added

    def of(self, rows: Ints) -> StokesI:
        """Return some of the sources."""
        names = (each.name for each in fields(self) if each.name != "freq_hz")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def at(self, reference_hz: float, channels: slice, weights: Floats) -> Reference:
        """Describe Stokes I for a fit to these channels of Q and U, with these weights."""
        rows, values = (
            np.flatnonzero(self.is_detected),
            np.full((len(Reference._fields), len(self.order)), np.nan),
        )
        if rows.size:
            values[:, rows] = self.of(rows)._at(reference_hz, channels, weights[rows])
        return Reference(*values)

    def _at(self, reference_hz: float, channels: slice, weights: Floats) -> tuple[Floats, ...]:
        spectrum, variance = self.spectrum[:, channels], self.variance[:, channels]
        spectrum, variance = (np.where(np.isnan(each), 0, each) for each in (spectrum, variance))
        basis = _powers(self.freq_hz, np.full(len(weights), reference_hz))
        per_ln_hz = 2 / np.log(self.freq_hz.max() / self.freq_hz.min())
        slopes = np.roll(basis, 1, axis=1) * np.arange(_TERMS) * per_ln_hz
        # A fitted fraction changes by minus the sum of pull × the change in I.
        pull = weights * spectrum / np.sum(weights * spectrum**2, axis=1, keepdims=True)
        mean_basis = (pull * spectrum) @ _powers(self.freq_hz, self.freq_hz[channels])
        flux = np.exp(np.sum(basis * self.coefficients, axis=1))
        shares = weights / weights.sum(axis=1, keepdims=True)
        mean = np.sum(shares * spectrum, axis=1)

        def by_model(vectors: Floats) -> Floats:
            return np.asarray(np.einsum("ni,nij,nj->n", vectors, self.covariance, vectors) ** 0.5)

        def by_channels(vectors: Floats) -> Floats:
            return np.asarray(np.sqrt(np.sum(vectors**2 * variance, axis=1)))

        wild, measured = self.is_modulated & self.is_measured, self.is_measured
        noise_power = np.sum(weights * variance, axis=1) / np.sum(weights * spectrum**2, axis=1)
        share = np.where(measured, by_channels(pull), by_model(mean_basis))
        return (
            np.where(wild, mean, flux),
            np.where(wild, by_channels(shares), flux * by_model(basis)),
            np.where(wild, np.nan, np.sum(slopes * self.coefficients, axis=1)),
            np.where(wild, np.nan, by_model(slopes)),
            share / np.maximum(1 - share, 0.5),  # a ratio's error is larger upwards
            np.where(
                wild, by_channels(shares / mean[:, None] - pull), by_model(basis - mean_basis)
            ),
            np.where(measured, 1 - noise_power, 1.0),
        )


def fit_stokes_i(freq_hz: Floats, flux: Floats, error: Floats) -> StokesI:
    """Fit Stokes I. NaN flags a channel, and a source with no errors has its noise measured."""
    with np.errstate(all="ignore"):
        count = len(flux)
        result = StokesI(
            np.ones(flux.shape),
            np.full(flux.shape, np.nan),
            np.full(flux.shape, np.nan),
            is_detected=np.zeros(count, bool),
            is_measured=np.zeros(count, bool),
            is_modulated=np.zeros(count, bool),
            order=np.zeros(count, np.int64),
            coefficients=np.zeros((count, _TERMS)),
            covariance=np.zeros((count, _TERMS, _TERMS)),
            freq_hz=freq_hz,
        )
        rows = np.flatnonzero(np.isfinite(flux).any(axis=1))
        flux, error = flux[rows], _errors(flux[rows], error[rows])
        usable = np.isfinite(flux) & np.isfinite(error)
        flux, error = np.where(usable, flux, 0.0), np.where(usable, error, np.inf)
        result.variance[rows] = np.where(usable, error**2, np.nan)
        kept = usable & ~_spikes(flux, error, usable)
        weights = kept / error**2
        snr = np.sum(weights * flux, axis=1) / np.sqrt(weights.sum(axis=1))
        live = np.flatnonzero((snr >= LEAST_SNR) & (kept.sum(axis=1) >= _FEWEST_CHANNELS))
        if live.size:
            _fit_detected(result, rows[live], flux[live], error[live], kept[live])
        return result


def _errors(flux: Floats, error: Floats) -> Floats:
    error = np.where(error > 0, error, np.nan)
    known = np.isfinite(flux)
    unstated = np.flatnonzero(~(known & np.isfinite(error)).any(axis=1) & known.any(axis=1))
    if unstated.size:
        error[unstated] = step_noise(flux[unstated], known[unstated])[:, None]
    floor = _PRECISION * row_medians(np.abs(flux))[:, None]
    return np.where((error > 0) | (floor > 0), np.maximum(error, floor), np.nan)


def _spikes(flux: Floats, error: Floats, usable: Bools) -> Bools:
    """Find the channels that would wreck a first fit, without a model."""
    packed = Packed.of(usable)
    values, sigma = packed.pack(flux), packed.pack(error)
    reach, marked = int(np.clip(flux.shape[1] // 16, 2, 25)), np.zeros(flux.shape, bool)
    # The median is slow, and most spectra have no channel far from the running mean.
    mean = running_mean(values, reach)
    is_far = np.abs(values - mean) > np.maximum(_SUSPECT_SIGMA * sigma, _MEDIAN_SLACK / 2 * mean)
    if (rows := np.flatnonzero(is_far.any(axis=1))).size:
        local = running_median(values[rows], packed.counts[rows], reach)
        residual = (values[rows] - local) / sigma[rows]
        level = np.maximum(_clip_level(residual), _MEDIAN_SLACK * np.abs(local) / sigma[rows])
        marked[rows] = abrupt_runs(residual, level)
    return packed.unpack(marked)


def _clip_level(residual: Floats) -> Floats:
    return np.asarray(
        _CLIP_SIGMA * np.fmax(SIGMA_PER_MAD * row_medians(np.abs(residual)), 1)[:, None]
    )


def _fit_detected(out: StokesI, rows: Ints, flux: Floats, error: Floats, kept: Bools) -> None:
    powers = _powers(out.freq_hz, out.freq_hz, 2 * _TERMS - 1)
    unspiked, packed = kept.copy(), Packed.of(kept)
    coefficients, order = np.zeros((len(flux), _TERMS)), np.zeros(len(flux), np.int64)
    again = np.arange(len(flux))
    for done in range(1, _CLIP_ROUNDS + 1):
        weights = kept[again] / error[again] ** 2
        coefficients[again], order[again] = _choose_order(powers, flux[again], weights)
        if done == _CLIP_ROUNDS:
            break
        residual = packed.pack((flux - _model(powers, coefficients)) / error)
        bad = packed.unpack(abrupt_runs(residual, _clip_level(residual)))
        now = unspiked & ~(bad & (bad.sum(axis=1) <= _MOST_CLIPPED * packed.counts)[:, None])
        again, kept = np.flatnonzero((now != kept).any(axis=1)), now
        if again.size == 0:
            break
    model, weights = _model(powers, coefficients), kept / error**2
    inflation, is_rough, is_modulated = _judge(flux, error, kept, model, order)
    # A curve that follows only the brightest scintles would blind the fit to the other channels.
    if (wild := np.flatnonzero(is_modulated & (order > 1))).size:
        coefficients[wild], order[wild] = _choose_order(powers, flux[wild], weights[wild], 1)
        model = _model(powers, coefficients)
        inflation, is_rough, _ = _judge(flux, error, kept, model, order)
    normal = _normal(powers, weights * model**2, _TERMS)
    used = np.arange(_TERMS) <= order[:, None]
    used = used[:, None, :] & used[:, :, None]
    covariance = np.linalg.inv(np.where(used, normal, np.eye(_TERMS))) * used
    is_bright = kept.sum(axis=1) < _MOST_NOISE_POWER * np.sum(weights * flux**2, axis=1)
    # Where Stokes I has no channels, a polynomial may run away.
    ceiling = 2 * np.max(model * kept, axis=1, keepdims=True)
    out.smooth[rows], out.measured[rows] = np.minimum(model, ceiling), np.where(kept, flux, np.nan)
    out.is_detected[rows], out.is_measured[rows] = True, is_rough & is_bright
    out.is_modulated[rows], out.order[rows] = is_modulated, order
    out.coefficients[rows] = coefficients
    out.covariance[rows] = covariance * inflation[:, None, None]


def _judge(
    flux: Floats, error: Floats, kept: Bools, model: Floats, order: Ints
) -> tuple[Floats, Bools, Bools]:
    """Return the factor for the model's variances, and where it fails or is not even close."""
    packed = Packed.of(kept)
    residual = packed.pack((flux - model) / error)
    dof = np.maximum(packed.counts - order - 1, 1)
    chi_sq = np.nansum(residual**2, axis=1)
    excess = _is_excess(chi_sq, dof)
    run = _run_length(residual, dof)
    power = np.sum(kept * (flux / error) ** 2, axis=1)
    is_modulated = excess & (chi_sq - dof > _MODULATED**2 * power)
    # The measured spectrum is the better one once the misfit exceeds its noise. Errors that are
    # only understated give a misfit that is neither correlated nor deep.
    is_rough = (chi_sq > 2 * dof) & ((run > 2) | is_modulated)
    return np.where(excess, chi_sq / dof, 1) * run, is_rough, is_modulated


def _run_length(residual: Floats, dof: Ints) -> Floats:
    """Return how many neighbours share a misfit, which then averages down more slowly."""
    chi_sq = np.nansum(residual**2, axis=1)
    likeness = np.nansum(residual[:, 1:] * residual[:, :-1], axis=1) / chi_sq
    correlated = _is_excess(chi_sq, dof) & (likeness > _SIGNIFICANT_SIGMA / np.sqrt(dof))
    longest = np.maximum(dof / _FEWEST_RIPPLES, 1)
    return np.where(correlated, np.minimum((1 + likeness) / (1 - likeness), longest), 1)


def _power_misfit(power: Floats, template: Floats, powers: Floats) -> Floats:
    """Return what is left of `power` by the best polynomial times `template`."""
    template = template / np.maximum(template.max(axis=1, keepdims=True), np.finfo(float).tiny)
    basis = template[..., None] * powers
    turned = basis.swapaxes(1, 2)
    amounts = np.linalg.pinv(turned @ basis, hermitian=True) @ (turned @ power[..., None])
    return np.asarray(np.sum((power - (basis @ amounts)[..., 0]) ** 2, axis=1))


def _is_excess(chi_sq: Floats, dof: Ints) -> Bools:
    # The cube root of χ² is nearly normal (Wilson and Hilferty 1931).
    variance = 2 / (9 * dof)
    return np.asarray(np.cbrt(chi_sq / dof) > 1 - variance + 3 * np.sqrt(variance))


def _choose_order(
    powers: Floats, flux: Floats, weights: Floats, most: int = MAX_ORDER
) -> tuple[Floats, Ints]:
    """Raise the order from 1, the least that gives an index, while the BIC falls."""
    counts = np.count_nonzero(weights, axis=1)
    trial = np.zeros((len(flux), _TERMS))
    mean = np.sum(weights * flux, axis=1) / weights.sum(axis=1)
    trial[:, 0] = np.log(np.maximum(mean, weights.sum(axis=1) ** -0.5))
    best, order = trial.copy(), np.ones(len(flux), np.int64)
    least, rows = np.full(len(flux), np.inf), np.arange(len(flux))
    for degree in range(1, most + 1):
        trial[rows], left = _least_squares(powers, flux[rows], weights[rows], trial[rows], degree)
        chi_sq, dof = np.sum(left**2, axis=1), np.maximum(counts[rows] - degree - 1, 1)
        run = _run_length(left, dof)
        penalty = (degree - order[rows]) * np.log(counts[rows]) * np.maximum(chi_sq / dof, 1) * run
        # In a faint spectrum only a bend far beyond the usual would pass, and noise is likelier.
        penalty += np.minimum((trial[rows, degree] / _USUAL_BEND) ** 2, _CLEARLY_CHI_SQ)
        better = (least[rows] - chi_sq > penalty) | (degree == 1)
        won = rows[better]
        best[won], order[won], least[won] = trial[won], degree, chi_sq[better]
        rows = rows[(better | _is_excess(chi_sq, dof)) & (counts[rows] > 2 * (degree + 2))]
        if rows.size == 0:
            break
    return best, order


def _least_squares(
    powers: Floats, flux: Floats, weights: Floats, start: Floats, degree: int
) -> tuple[Floats, Floats]:
    """Take Gauss-Newton steps on all sources at once, shortening any that does not help.

    Return the coefficients, and the residuals over their errors.
    """
    terms, coefficients = degree + 1, start.copy()
    model = _model(powers, coefficients)
    chi_sq = np.sum(weights * (flux - model) ** 2, axis=1)
    rows, length = np.arange(len(flux)), np.ones(len(flux))
    for _ in range(_MAX_STEPS):
        weighted = weights[rows] * model[rows]
        gradient = (weighted * (flux[rows] - model[rows])) @ powers[:, :terms]
        normal = _normal(powers, weighted * model[rows], terms)
        step = np.linalg.solve(normal, gradient[..., None])[..., 0] * length[rows, None]
        worth = _CONVERGED_CHI_SQ * np.maximum(chi_sq[rows] / flux.shape[1], 1)
        going = np.sum(step * gradient, axis=1) > worth
        rows, step = rows[going], step[going]
        if rows.size == 0:
            break
        trial = coefficients[rows]
        trial[:, :terms] += step
        tried = _model(powers, trial)
        misfit = np.sum(weights[rows] * (flux[rows] - tried) ** 2, axis=1)
        better = misfit < chi_sq[rows]
        won = rows[better]
        coefficients[won], model[won], chi_sq[won] = trial[better], tried[better], misfit[better]
        length[rows] = np.where(better, np.minimum(2 * length[rows], 1), length[rows] / 4)
    return coefficients, (flux - model) * np.sqrt(weights)


def _normal(powers: Floats, weights: Floats, terms: int) -> Floats:
    """Return the normal matrices, nudged so that none is singular."""
    moments = weights @ powers[:, : 2 * terms - 1]
    nudge = 1e-13 * moments[:, :1, None] + np.finfo(float).tiny
    place = np.arange(terms)
    return np.asarray(moments[:, place[:, None] + place] + nudge * np.eye(terms))


def _model(powers: Floats, coefficients: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(coefficients @ powers[:, :_TERMS].T, -150, 150)))


def _powers(band_hz: Floats, freq_hz: Floats, count: int = _TERMS) -> Floats:
    """Return powers of ln ν, scaled to run from −1 to 1 across the band."""
    x = 2 * np.log(freq_hz / band_hz.min()) / np.log(band_hz.max() / band_hz.min()) - 1
    return np.vander(x, count, increasing=True)
