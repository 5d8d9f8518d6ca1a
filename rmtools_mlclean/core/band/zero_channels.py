"""FDFs whose missing channels were synthesised as zeros, as at the edge of a mosaic.

Their RMSF counts channels that they lack, so a source comes out too faint and in pieces. An FDF
transformed back to λ² shows the fault: where zeros went in, it holds not even noise.
"""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.band.edges import KAISER_BETA
from rmtools_mlclean.core.engine import FdfEngine, PerSpectrum
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.results import Fit, add_flag, with_part

ZERO_CHANNELS_CAUSE = (
    "RM-Tools took channels of zeros for data, so the fit used an RMSF without them, which is "
    "only an estimate"
)

_MAX_PROBES = 32
_MIN_BINS = 12  # across the band; with fewer, the window blurs any gap away
_PROBE_POWER = 1e-3  # of the noise; it only chooses the spectra that are looked at closely
_DEAD_POWER = 1e-5
_BLUR_BINS = 4
_LEAST_DENSITY = 0.05  # of the highest; below it the RMSF has no channels either
_OVERSAMPLING = 8
_TAIL_BINS = 3.0  # from the last channel's end to where the window's tail falls to that power
_TRIED_SHIFTS = (0.0, -0.375, 0.375, -0.75, 0.75)  # of the gaps' ends, in bins


def refit_zero_filled(
    engine: FdfEngine,
    fit: Fit,
    rmsf_lags: Complexes,
    clean: Complexes,
    noise: PerSpectrum,
    beam_fwhm_radm2: PerSpectrum,
) -> Fit:
    """Fit again, with the RMSF of the channels that they hold, the spectra that lack some.

    The arguments are those that gave `fit`. Its arrays, `dirty` among them, are changed in place.
    """
    size, count = engine.grid.size, len(fit.summary)
    suspects = _suspects(engine, fit, rmsf_lags)
    if suspects.size == 0:
        return fit
    lags = np.broadcast_to(rmsf_lags, (count, rmsf_lags.shape[1]))[suspects, : size + 1]
    reach = _distance_to_silence(fit.dirty[suspects], lags, fit.summary["measured_noise"][suspects])
    found = np.isfinite(reach[:, 0])
    chosen, lags, reach = suspects[found], lags[found], reach[found]
    if chosen.size == 0:
        return fit
    dirty, cells = fit.dirty[chosen], clean[chosen]
    stated, beam = (np.full(count, each)[chosen] for each in (noise, beam_fwhm_radm2))

    def refit(shift: Floats) -> tuple[Fit, Floats]:
        live_lags, share = _without_gaps(lags, reach - shift[:, None])
        part = engine.fit(
            dirty / share[:, None],
            live_lags,
            cells / share[:, None],
            noise=stated / np.sqrt(share),
            beam_fwhm_radm2=beam,
        )
        left = np.sum(np.abs(part.residual) ** 2, axis=1) * share**2
        return part, np.nan_to_num(left, nan=np.inf)

    # The window blurs the ends of a gap, and the fit knows them better.
    left = [refit(np.full(chosen.size, shift))[1] for shift in _TRIED_SHIFTS]
    fit = with_part(fit, chosen, refit(np.array(_TRIED_SHIFTS)[np.argmin(left, axis=0)])[0])
    add_flag(fit, np.isin(np.arange(count), chosen), Flag.ZERO_CHANNELS)
    return fit


def _window(size: int) -> Floats:
    return np.kaiser(size + 2, KAISER_BETA)[1:-1]


def _noise_lags(rmsf_lags: Complexes, size: int) -> Complexes:
    """Return the series whose transform is the power that σ_F = 1 gives to a windowed FDF's."""
    overlap = np.fft.irfft(np.abs(np.fft.rfft(_window(size), 2 * size)) ** 2)[:size]
    overlap[1:] *= 2  # for the negative lags
    return np.asarray(2 * overlap * rmsf_lags[:, :size])


def _suspects(engine: FdfEngine, fit: Fit, rmsf_lags: Complexes) -> Ints:
    """Return the spectra with a source that are nearly silent at one of a few places in λ²."""
    grid, band = engine.grid, engine.band
    n_bins = band.span_m2 * grid.size * grid.step_radm2 / np.pi
    fitted = np.flatnonzero(fit.summary["n_components"] > 0)
    if n_bins < _MIN_BINS or fitted.size == 0:
        return fitted[:0]
    n_probes = min(_MAX_PROBES, round(n_bins / _BLUR_BINS) + 1)
    offsets_m2 = np.linspace(band.lamsq_min_m2, band.lamsq_max_m2, n_probes) - band.lam0sq_m2
    waves = np.exp(2j * grid.step_radm2 * np.outer(np.arange(grid.size), offsets_m2))
    lags = rmsf_lags if len(rmsf_lags) == 1 else rmsf_lags[fitted]
    expected = (_noise_lags(lags, grid.size) @ waves).real
    power = np.abs(fit.dirty[fitted] @ (waves * _window(grid.size)[:, None])) ** 2
    limit = _PROBE_POWER * expected * fit.summary["measured_noise"][fitted, None] ** 2
    has_channels = expected > _LEAST_DENSITY * expected.max(axis=1, keepdims=True)
    return np.asarray(fitted[((power < limit) & has_channels).any(axis=1)])


def _distance_to_silence(dirty: Complexes, rmsf_lags: Complexes, noise: Floats) -> Floats:
    """Return how many bins each place in λ² lies outside a gap; infinite where there is none."""
    from scipy.ndimage import distance_transform_edt, maximum_filter1d, minimum_filter1d

    size = dirty.shape[1]
    length = _OVERSAMPLING * size
    power = np.abs(np.fft.ifft(dirty * _window(size), length) * length) ** 2
    expected = (np.fft.ifft(_noise_lags(rmsf_lags, size), length) * length).real
    has_channels = expected > _LEAST_DENSITY * expected.max(axis=1, keepdims=True)
    level = expected.max(axis=1, keepdims=True) * noise[:, None] ** 2
    # A source raises the tail that the window spreads into a gap.
    nearby = maximum_filter1d(power, 2 * _BLUR_BINS * _OVERSAMPLING + 1, mode="wrap")
    quiet = power < _DEAD_POWER * np.maximum(level, nearby)
    # Noise alone has nulls, but none that is two bins wide.
    width = 2 * _OVERSAMPLING + 1
    silent: Bools = maximum_filter1d(
        minimum_filter1d(quiet, width, mode="wrap"), width, mode="wrap"
    )
    reach = np.full(power.shape, np.inf)
    for row in np.flatnonzero((silent & has_channels).any(axis=1)):
        to_silence = distance_transform_edt(~np.tile(silent[row], 3))[length:-length]
        # Silence that lies only outside the RMSF's channels is no gap.
        labels = np.cumsum(np.diff(silent[row], prepend=silent[row, -1]))
        labels %= labels[-1]
        gaps = silent[row] & np.isin(labels, labels[silent[row] & has_channels[row]])
        to_gap = distance_transform_edt(~np.tile(gaps, 3))[length:-length]
        reach[row] = np.where(to_gap == to_silence, to_gap, length) / _OVERSAMPLING - _TAIL_BINS
    return reach


def _without_gaps(rmsf_lags: Complexes, reach: Floats) -> tuple[Complexes, Floats]:
    """Return the RMSFs of the weights that lie outside the gaps, and their share of the whole."""
    length = reach.shape[1]
    kept = np.clip(0.5 + reach * _OVERSAMPLING, 0, 1)
    lags = np.fft.rfft(np.fft.irfft(rmsf_lags, length) * kept)[:, : rmsf_lags.shape[1]]
    share = np.maximum(lags[:, 0].real, 1e-3)
    return lags / share[:, None], share
