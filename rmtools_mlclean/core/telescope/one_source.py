"""What one bright source says about the offsets between two bands.

Whatever its amplitude does, a source at one depth has an angle that is a straight line in λ². So
each band gets its own line, and their difference is the offset. The gains are the steps in the
logarithms of Stokes I and of the polarised fraction, which are otherwise smooth. A source that
these simple forms do not fit gets a large covariance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats
from rmtools_mlclean.core.channel_widths import default_reach_radm2
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.noise.spikes import step_noise
from rmtools_mlclean.core.observation import combined_error, holds_data
from rmtools_mlclean.core.synthesis import Transform

FEWEST_CHANNELS = 6
LEAST_SNR = 10.0  # in each band; below it, angles and logarithms are not Gaussian
_CLIP_SIGMA = 5.0
_FAINTEST = 0.05  # of a spectrum's peak; a logarithm means little below it


class Estimate(NamedTuple):
    """One source's offset. `snr` is that of the two bands' difference."""

    value: Floats
    covariance: Floats
    snr: float


class Logs(NamedTuple):
    """The logarithm of a positive spectrum, to first order in its noise."""

    values: Floats
    weights: Floats

    @property
    def snr(self) -> float:
        return float(self.weights.sum() ** 0.5)

    def over(self, other: Logs) -> Logs:
        return Logs(self.values - other.values, 1 / (1 / self.weights + 1 / other.weights))


class Seen(NamedTuple):
    """A source in one band.

    Attributes:
        line: Its angle at λ = 0 in radians and its depth, with their covariance.
        noise_ratio: The noise between neighbouring channels, over the stated one.
    """

    freq_hz: Floats
    line: Estimate
    amp: Logs
    stokes_i: Logs
    noise_ratio: float

    @property
    def fraction(self) -> float:
        """The polarised fraction, or NaN without Stokes I."""
        ratio = self.amp.over(self.stokes_i)
        return float(np.exp(ratio.weights @ ratio.values / ratio.weights.sum()))


def see(freq_hz: Floats, stokes: Floats) -> Seen | None:
    """Describe I, Q, U and their errors, as (6, ascending channels). None if there are too few."""
    pol, weights = stokes[1] + 1j * stokes[2], combined_error(stokes[4], stokes[5]) ** -2.0
    used = holds_data(pol) & (weights > 0) & (weights < np.inf)
    if np.unique(freq_hz[used]).size < FEWEST_CHANNELS:
        return None
    freq_hz, pol, weights = freq_hz[used], pol[used], weights[used]
    powers = np.vander(np.log(freq_hz / freq_hz.mean()), 3)
    lamsq_m2 = lambda_squared_m2(freq_hz)
    design, line = np.c_[np.ones(pol.size), lamsq_m2], _peak(freq_hz, pol * weights)
    kept = weights
    for _ in range(4):
        turned = pol * np.exp(-2j * design @ line)
        amp = powers @ _fit(powers, turned.real, kept)
        kept = weights * _is_ordinary(np.abs(turned - amp) * weights**0.5)
        slopes = 2 * amp[:, None] * design
        line += _fit(slopes, turned.imag, kept)
    covariance = _covariance(slopes, turned.imag, kept)
    noise_ratio = float(step_noise((turned.imag * weights**0.5)[None], kept[None] > 0)[0])
    amp_logs = _logs(powers, turned.real, kept / max(noise_ratio, 1) ** 2)
    i_weights = np.where(holds_data(stokes[0] + 0j), stokes[3] ** -2.0, 0)[used]
    i_logs = _logs(powers, np.nan_to_num(stokes[0, used]), np.nan_to_num(i_weights, posinf=0))
    return Seen(freq_hz, Estimate(line, covariance, amp_logs.snr), amp_logs, i_logs, noise_ratio)


def rotation_between(first: Seen, other: Seen) -> Estimate | None:
    """Return the offset in angle at λ = 0, which may be off by half turns, and in depth."""
    (line, covariance, snr), (later, later_covariance, later_snr) = first.line, other.line
    if not min(snr, later_snr) >= LEAST_SNR:
        return None
    return Estimate(later - line, covariance + later_covariance, _of_difference(snr, later_snr))


def gain_of_stokes_i(first: Seen, other: Seen) -> Estimate | None:
    """Return the step in ln I, beside a curved power law."""
    x = _log_frequencies(first, other)
    return _step(first.stokes_i, other.stokes_i, np.c_[x, x**2])


def gain_of_polarisation(first: Seen, other: Seen, *, as_fraction: bool) -> Estimate | None:
    """Return the step in ln P or ln P/I, beside a power law and a depolarisation in λ⁴."""
    x = _log_frequencies(first, other)
    logs = (each.amp.over(each.stokes_i) if as_fraction else each.amp for each in (first, other))
    return _step(next(logs), next(logs), np.c_[x, np.exp(-4 * x)])


def _step(first: Logs, other: Logs, smooth: Floats) -> Estimate | None:
    if not min(first.snr, other.snr) >= LEAST_SNR:
        return None
    values, weights = np.hstack([first, other])
    is_other = np.arange(values.size) >= first.values.size
    problem = np.c_[is_other, np.ones(values.size), smooth], values, weights
    snr = _of_difference(first.snr, other.snr)
    return Estimate(_fit(*problem)[:1], _covariance(*problem)[:1, :1], snr)


def _fit(design: Floats, values: Floats, weights: Floats) -> Floats:
    root = np.sqrt(weights)
    return np.asarray(np.linalg.lstsq(design * root[:, None], values * root, rcond=None)[0])


def _covariance(design: Floats, values: Floats, weights: Floats) -> Floats:
    """Take there to be as much unmodelled signal along each parameter as the fit leaves over."""
    root = np.sqrt(weights)
    inverse = np.linalg.pinv(design * root[:, None])
    left = (values - design @ (inverse @ (values * root))) * root
    dof = max(int(np.count_nonzero(root)) - len(inverse), 1)
    variance = float(np.fmax(step_noise(left[None], root[None] > 0)[0] ** 2, 1))
    excess = max(left @ left - variance * (dof + 2 * (2 * dof) ** 0.5), 0)
    return np.asarray(inverse @ inverse.T * (variance + excess))


def _logs(powers: Floats, values: Floats, weights: Floats) -> Logs:
    if np.count_nonzero(weights) < FEWEST_CHANNELS:
        return Logs(0 * weights, 0 * weights)
    smooth = powers @ _fit(powers, values, weights)
    if not smooth.max() > 0:
        return Logs(0 * weights, 0 * weights)
    for _ in range(2):
        is_bright = smooth > _FAINTEST * smooth.max()
        smooth = np.maximum(smooth, _FAINTEST * smooth.max())
        misses = np.where(weights > 0, np.abs(values - smooth) * weights**0.5, np.nan)
        kept = weights * is_bright * _is_ordinary(misses)
        logs = Logs(np.log(smooth) + values / smooth - 1, kept * smooth**2)
        smooth = np.exp(np.clip(powers @ _fit(powers, *logs), -200, 200))
    return logs


def _peak(freq_hz: Floats, terms: Complexes) -> Floats:
    grid = FaradayGrid.for_band(freq_hz, default_reach_radm2(freq_hz))
    transform = Transform(lambda_squared_m2(freq_hz), grid.start_radm2, grid.step_radm2, grid.size)
    dirty = transform(terms[None])[0]
    top = np.abs(dirty).argmax()
    return np.array([np.angle(dirty[top]) / 2, grid.phi_radm2[top]])


def _is_ordinary(misses: Floats) -> Bools:
    """Tell interference from the rest, however badly a smooth form fits them all."""
    return np.asarray(misses < _CLIP_SIGMA * max(float(np.nanmedian(misses)), 1.0))


def _log_frequencies(first: Seen, other: Seen) -> Floats:
    freq_hz = np.r_[first.freq_hz, other.freq_hz]
    return np.asarray(np.log(freq_hz / freq_hz.mean()))


def _of_difference(snr: float, other_snr: float) -> float:
    return float((snr**-2 + other_snr**-2) ** -0.5)
