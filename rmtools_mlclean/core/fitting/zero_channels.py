"""FDFs whose missing channels were synthesised as zeros, as at the edge of a mosaic.

Their RMSF counts channels that they lack, so a source comes out too faint and in pieces. An FDF
transformed back to λ² shows the fault: where zeros went in, it holds not even noise.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.band.edges import KAISER_BETA
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import Band, FaradayGrid
from rmtools_mlclean.core.observation import Axes, FdfData, Noise, Observation
from rmtools_mlclean.core.results import Fit, add_flag, with_part

ZERO_CHANNELS_CAUSE = (
    "RM-Tools took channels of zeros for data, so the fit used an RMSF without them, which is "
    "only an estimate"
)

_MAX_PROBES = 32
_MIN_BINS = 12  # across the band; with fewer, the window blurs any gap away
_PROBE_POWER = 1e-3  # of the noise; it only chooses the spectra that are looked at closely
_DEAD_POWER = 1e-5
_DEEP_POWER = 1e-7  # of the highest; the sidelobes of the window lie well below it
_SWOLLEN_NOISE, _FAINT_POWER = 10.0, 0.01  # of a stated noise
_ROUNDING_POWER = 1e-9  # of the highest, in RM-Tools' single precision
_BLUR_BINS = 4
_LEAST_DENSITY = 0.05  # of the highest; below it the RMSF has no channels either
_OVERSAMPLING = 8
_TAIL_BINS = 3.0  # from the last channel's end to where the window's tail falls to that power
_TRIED_SHIFTS = (0.0, -0.375, 0.375, -0.75, 0.75)  # of the gaps' ends, in bins
_END_ERROR = 0.25  # bins

_probe_powers = EntryPoint("rmtools_mlclean.core.fitting.zero_channel_kernels", "probe_powers")


def refit_zero_filled(
    fit: Fit, observation: Observation, fit_fdf: Callable[[Observation], Fit]
) -> Fit:
    """Fit again, with the RMSF of the channels that they hold, the spectra that lack some.

    The arrays of `fit`, `dirty` among them, are changed in place.
    """
    size, count, rmsf_lags = observation.axes.grid.size, len(observation), observation.fdf.rmsf_lags
    suspects = _suspects(observation.axes, fit, rmsf_lags)
    if suspects.size == 0:
        return fit
    lags = np.broadcast_to(rmsf_lags, (count, rmsf_lags.shape[1]))[suspects, : size + 1]
    measured, stated = fit.summary["measured_noise"][suspects], observation.stated_noise()[suspects]
    reach = _distance_to_silence(fit.dirty[suspects], lags, measured, stated)
    found = np.isfinite(reach[:, 0])
    chosen, lags, reach = suspects[found], lags[found], reach[found]
    if chosen.size == 0:
        return fit
    lacking = observation.of(chosen)

    def refit(shift: Floats) -> tuple[Fit, Floats]:
        live_lags, share = _without_gaps(lags, reach - shift[:, None])
        assert lacking.clean is not None
        data, clean = (
            FdfData(lacking.fdf.dirty / share[:, None], live_lags),
            lacking.clean / share[:, None],
        )
        part = fit_fdf(
            replace(lacking, data=data, clean=clean, noise=Noise(stated[found] / np.sqrt(share)))
        )
        left = np.sum(np.abs(part.residual) ** 2, axis=1) * share**2
        return part, np.nan_to_num(left, nan=np.inf)

    # The window blurs the ends of a gap, and the fit knows them better.
    left = [refit(np.full(chosen.size, shift))[1] for shift in _TRIED_SHIFTS]
    reach -= np.array(_TRIED_SHIFTS)[np.argmin(left, axis=0), None]
    part = refit(np.zeros(chosen.size))[0]
    more, less = (_without_gaps(lags, reach + end)[1] for end in (_END_ERROR, -_END_ERROR))
    _widen_amplitude_errors(part, (more - less) / (more + less))
    fit = with_part(fit, chosen, part)
    add_flag(fit, np.isin(np.arange(count), chosen), Flag.ZERO_CHANNELS)
    return fit


def _widen_amplitude_errors(fit: Fit, share_error: Floats) -> None:
    """Add the fractional doubt in how much of each spectrum's weight is left."""
    components = fit.components, share_error[fit.components["spectrum"]]
    for rows, error in ((fit.summary, share_error), components):
        rows["amp_error"] = np.hypot(rows["amp_error"], rows["amp"] * error)
    rows, error = components
    rows["amp0_error"] = np.hypot(rows["amp0_error"], rows["amp0"] * error)


@lru_cache(maxsize=2)
def _window(size: int) -> Floats:
    return np.kaiser(size + 2, KAISER_BETA)[1:-1]


@lru_cache(maxsize=2)
def _noise_window(size: int) -> Floats:
    """Return what turns an RMSF into the series whose transform is the power of σ_F = 1."""
    overlap = np.fft.irfft(np.abs(np.fft.rfft(_window(size), 2 * size)) ** 2)[:size]
    overlap[1:] *= 2  # for the negative lags
    return 2 * overlap


class _Probes(NamedTuple):
    """Transforms to a few places in λ²: of an FDF's planes at `stride`, and of its RMSF."""

    stride: int
    of_fdf: Floats  # (planes, 2, places), with more places of zeros to fill a vector
    of_rmsf: Complexes
    faint_power: float  # for σ_F = 1; whatever the RMSF, a suspect has a probe below it


@lru_cache(maxsize=2)
def _probes(grid: FaradayGrid, band: Band) -> _Probes | None:
    n_bins = band.span_m2 * grid.size * grid.step_radm2 / np.pi
    if n_bins < _MIN_BINS:
        return None
    n_probes = min(_MAX_PROBES, round(n_bins / _BLUR_BINS) + 1)
    stride = max(1, int(grid.size / (n_bins + 2 * _BLUR_BINS)))  # short of aliasing the band
    offsets_m2 = np.linspace(band.lamsq_min_m2, band.lamsq_max_m2, n_probes) - band.lam0sq_m2
    waves = np.asarray(np.exp(2j * grid.step_radm2 * np.outer(np.arange(grid.size), offsets_m2)))
    of_fdf = (stride * waves * _window(grid.size)[:, None])[::stride]
    of_fdf = np.pad(np.stack([of_fdf.real, of_fdf.imag], 1), ((0, 0), (0, 0), (0, -n_probes % 4)))
    window = _noise_window(grid.size)
    return _Probes(stride, of_fdf, waves * window[:, None], _PROBE_POWER * window.sum())


def _probed_powers(dirty: Complexes, probes: _Probes) -> Floats:
    powers = np.empty((len(dirty), probes.of_fdf.shape[2]))
    _probe_powers(np.ascontiguousarray(dirty, np.complex128), probes.stride, probes.of_fdf, powers)
    return powers[:, : probes.of_rmsf.shape[1]]


def load_kernel() -> None:
    """Compile it, or load it from the cache."""
    none = np.zeros((0, 0), np.complex128)
    _probed_powers(none, _Probes(1, np.zeros((0, 2, 0)), none, 0.0))


def _suspects(axes: Axes, fit: Fit, rmsf_lags: Complexes) -> Ints:
    """Return the spectra with a source that are nearly silent at one of a few places in λ².

    Every block of a cube passes through here, so most must leave after one quick transform.
    """
    (fitted,) = fit.summary["n_components"].nonzero()
    if fitted.size == 0 or (probes := _probes(axes.grid, axes.band)) is None:
        return fitted[:0]
    rows = slice(None) if fitted.size == len(fit.dirty) else fitted
    with np.errstate(all="ignore"):
        powers = _probed_powers(fit.dirty[rows], probes)
        in_variances = powers / fit.summary["measured_noise"][rows, None] ** 2
    is_faint = in_variances < probes.faint_power
    if not is_faint.any():
        return fitted[:0]
    faint = is_faint.any(axis=1)
    lags = rmsf_lags if len(rmsf_lags) == 1 else rmsf_lags[fitted[faint]]
    expected = (lags[:, : axes.grid.size] @ probes.of_rmsf).real
    has_channels = expected > _LEAST_DENSITY * expected.max(axis=1, keepdims=True)
    is_silent = (in_variances[faint] < _PROBE_POWER * expected) & has_channels
    return np.asarray(fitted[faint][is_silent.any(axis=1)])


def _distance_to_silence(
    dirty: Complexes, rmsf_lags: Complexes, noise: Floats, stated: Floats
) -> Floats:
    """Return how many bins each place in λ² lies outside a gap; infinite where there is none."""
    size = dirty.shape[1]
    length = _OVERSAMPLING * size
    power = np.abs(np.fft.ifft(dirty * _window(size), length) * length) ** 2
    expected = (np.fft.ifft(rmsf_lags[:, :size] * _noise_window(size), length) * length).real
    has_channels = expected > _LEAST_DENSITY * expected.max(axis=1, keepdims=True)
    level = expected.max(axis=1, keepdims=True) * noise[:, None] ** 2
    # A source raises the tail that the window spreads into a gap.
    nearby = _running(np.maximum, power, _BLUR_BINS * _OVERSAMPLING)
    quiet = power < _DEAD_POWER * np.maximum(level, nearby)
    # Noise alone has nulls, but none that is two bins wide.
    silent = _running(np.maximum, _running(np.minimum, quiet, _OVERSAMPLING), _OVERSAMPLING)
    reach = np.full(power.shape, np.inf)
    for row in np.flatnonzero((silent & has_channels).any(axis=1) & ~silent.all(axis=1)):
        deep = power[row] < _DEEP_POWER * max(level[row, 0], power[row].max())
        inside = has_channels[row]
        # A burst that fills the range raises the measured noise, until the true one seems silent.
        if noise[row] > _SWOLLEN_NOISE * stated[row]:
            inside = inside & _is_below(power[row], expected[row] * stated[row] ** 2)
        gaps = _gaps(silent[row], inside, deep)
        if not gaps.any():
            continue
        to_gap = _distance_to(gaps)
        is_nearest = to_gap == _distance_to(silent[row])
        reach[row] = np.where(is_nearest, to_gap, length) / _OVERSAMPLING - _TAIL_BINS
    return reach


def _is_below(power: Floats, noise_power: Floats) -> Bools:
    """Mark the places about which a whole bin is far fainter than the noise."""
    faint = power < np.maximum(_FAINT_POWER * noise_power, _ROUNDING_POWER * power.max())
    return np.asarray(_running(np.minimum, faint[None], _OVERSAMPLING // 2)[0])


def _gaps(silent: Bools, has_channels: Bools, deep: Bools) -> Bools:
    """Keep the silences that reach the RMSF's channels, and are not just noise beside a burst."""
    labels = np.cumsum(np.diff(silent, prepend=silent[-1]))
    labels %= labels[-1]
    size, n_deep = np.bincount(labels), np.bincount(labels, deep)
    is_gap = (np.bincount(labels, has_channels) > 0) & (2 * n_deep > size)
    return np.asarray(silent & is_gap[labels])


def _running(extreme: np.ufunc, values: NDArray[Any], reach: int) -> NDArray[Any]:
    """Return the extreme within a reach, a power of 2, of each place in rows that wrap round.

    Importing scipy.ndimage for this would take longer than most cubes spend here.
    """
    wrapped = np.concatenate([values[:, -reach:], values, values[:, :reach]], axis=1)
    for shift in (1, *(2**power for power in range(reach.bit_length()))):
        wrapped = extreme(wrapped[:, shift:], wrapped[:, :-shift])
    return wrapped


def _distance_to(marked: Bools) -> Floats:
    """Return how far each place is from a marked one, in a row that wraps round."""
    size, marks = marked.size, np.flatnonzero(marked)
    marks, places = np.concatenate([[marks[-1] - size], marks, [marks[0] + size]]), np.arange(size)
    after = np.searchsorted(marks, places)
    return np.asarray(np.minimum(marks[after] - places, places - marks[after - 1]), dtype=float)


def _without_gaps(rmsf_lags: Complexes, reach: Floats) -> tuple[Complexes, Floats]:
    """Return the RMSFs of the weights that lie outside the gaps, and their share of the whole."""
    length = reach.shape[1]
    kept = np.clip(0.5 + reach * _OVERSAMPLING, 0, 1)
    lags = np.fft.rfft(np.fft.irfft(rmsf_lags, length) * kept)[:, : rmsf_lags.shape[1]]
    share = np.maximum(lags[:, 0].real, 1e-3)
    return lags / share[:, None], share
