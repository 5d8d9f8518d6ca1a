"""The band and the channel count behind an RMSF, with or without a list of frequencies.

Every RMSF here is given from zero lag upwards.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.band.edges import Edges, aliased_grid, measure_edges, stored_span_m2
from rmtools_mlclean.core.geometry import (
    FWHM_TIMES_SPAN,
    MIN_CHANNELS,
    SPEED_OF_LIGHT_MS,
    Band,
    lambda_squared_m2,
)
from rmtools_mlclean.errors import InputError

FREQUENCY_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_FITTED_LAGS = 24
_MAX_COMB_CHANNELS = 4096
_MATCH_RMS = 1e-4  # well above float32 rounding, well below one missing channel in a thousand
_LOBES_FWHM = 10  # further out, an RMSF's power comes from the channels being few
_GUESS_RANGE = (100, 1000)  # the band's edges raise the sidelobes too, so a low count is suspect


class BandEstimate(NamedTuple):
    """A band, and where its channel count came from.

    `origin` is `list` (the given frequencies), `comb` (evenly spaced, equally weighted channels
    reproduce the RMSF) or `sidelobes` (a rough count from their level).
    """

    band: Band
    origin: str
    freq_hz: Floats | None = None  # the channels, where they are known


def find_band(
    frequencies: Floats | None,
    rmsf_lags: Complexes,
    step_radm2: float,
    lam0sq_m2: float,
    stored_fwhm_radm2: float | None = None,
) -> BandEstimate:
    """Return the band of an RMSF, from its channels if they are listed."""
    rmsf = rmsf_lags, step_radm2, lam0sq_m2, stored_fwhm_radm2
    found = (
        estimate_band(*rmsf) if frequencies is None else band_from_frequencies(frequencies, *rmsf)
    )
    near = rmsf_lags[: 1 + int(_LOBES_FWHM * found.band.fwhm_radm2 / step_radm2)]
    lobes_radm2 = step_radm2 * (2 * float(np.sum(np.abs(near) ** 2)) - 1)
    return found._replace(band=replace(found.band, lobes_radm2=lobes_radm2))


def estimate_band(
    rmsf_lags: Complexes,
    step_radm2: float,
    lam0sq_m2: float,
    stored_fwhm_radm2: float | None = None,
) -> BandEstimate:
    """Return the band of an RMSF. The count enters a fit only as ln N, so a rough one serves."""
    edges = measure_edges(rmsf_lags, step_radm2, lam0sq_m2, stored_fwhm_radm2)
    comb_hz = _fit_comb(rmsf_lags, step_radm2, lam0sq_m2, edges)
    if comb_hz is not None:
        return BandEstimate(Band.from_frequencies(comb_hz, lam0sq_m2), "comb", comb_hz)
    span_m2 = stored_span_m2(stored_fwhm_radm2)
    if lam0sq_m2 > 0 and span_m2 * step_radm2 > np.pi:
        raise aliased_grid(step_radm2)  # a band with a gap can wrap round and look narrow
    is_sharp = edges.error_m2 < 0.1 * edges.span_m2
    # Too wide a band costs a little speed; too narrow a band costs accuracy.
    if not is_sharp:
        span_m2 = max(edges.span_m2, span_m2 if lam0sq_m2 > 0 else 0) + 2 * edges.error_m2
    elif not abs(span_m2 - edges.span_m2) < 2 * edges.error_m2:
        span_m2 = edges.span_m2 + edges.error_m2
    centre_m2 = (edges.low_m2 + edges.high_m2) / 2
    low_m2 = max(centre_m2 - span_m2 / 2, 1e-3 * span_m2)
    # Far from the peak, N channels add with random phases to a power of 1 / N.
    power = float(np.mean(np.abs(rmsf_lags[rmsf_lags.size // 2 :]) ** 2))
    count = int(np.clip(round(1 / max(power, 1e-9)), *_GUESS_RANGE))
    return BandEstimate(Band(low_m2, low_m2 + span_m2, lam0sq_m2, count), "sidelobes")


def band_from_frequencies(
    frequencies: Floats,
    rmsf_lags: Complexes,
    step_radm2: float,
    lam0sq_m2: float,
    stored_fwhm_radm2: float | None = None,
) -> BandEstimate:
    """Return the band of listed channels, in any order and unit, if they can give this RMSF.

    Weights and flags are unknown, so the list may hold channels that the RMSF lacks.
    """
    listed = np.sort(np.asarray(frequencies, dtype=np.float64))
    Band.from_frequencies(listed, lam0sq_m2)  # refuses what is no list of channels
    lags = _spread_lags(rmsf_lags.size - 1)
    for scale in FREQUENCY_UNITS.values():
        model = _even_rmsf(listed * scale, lags * step_radm2, lam0sq_m2)
        if _rms(model - rmsf_lags[lags]) < _MATCH_RMS:
            used_hz: Floats = listed * scale
            return BandEstimate(Band.from_frequencies(used_hz, lam0sq_m2), "list", used_hz)
    edges = measure_edges(rmsf_lags, step_radm2, lam0sq_m2, stored_fwhm_radm2)
    comb_hz = _fit_comb(rmsf_lags, step_radm2, lam0sq_m2, edges)
    if comb_hz is not None:
        high_m2, low_m2 = lambda_squared_m2(comb_hz[[0, -1]])
        edges = Edges(low_m2, high_m2, 2e-3 * (high_m2 - low_m2))
    for scale in FREQUENCY_UNITS.values():
        used_hz = _channels_within(listed * scale, edges, stored_span_m2(stored_fwhm_radm2))
        if used_hz.size >= MIN_CHANNELS and (comb_hz is None or _same_step(used_hz, comb_hz)):
            return BandEstimate(Band.from_frequencies(used_hz, lam0sq_m2), "list", used_hz)
    low_mhz, high_mhz = (_freq_hz(end, edges) / 1e6 for end in (edges.high_m2, edges.low_m2))
    counted = "" if comb_hz is None else f"{comb_hz.size} "
    raise InputError(
        f"the {listed.size} frequencies from {listed[0]:.6g} to {listed[-1]:.6g} do not fit the "
        f"RMSF in Hz, kHz, MHz or GHz: it comes from {counted}channels between about "
        f"{low_mhz:.4g} and {high_mhz:.4g} MHz; give the list that the synthesis used, or none"
    )


def _channels_within(freq_hz: Floats, edges: Edges, span_m2: float) -> Floats:
    """Return the channels inside the measured band, or none if the list cannot be its source."""
    lamsq = lambda_squared_m2(freq_hz)
    listed_m2 = lamsq.max() - lamsq.min()
    # A measured edge lies up to half a channel beyond the last one.
    slack_m2 = 2 * edges.error_m2 + listed_m2 / freq_hz.size
    inside = (lamsq > edges.low_m2 - slack_m2) & (lamsq < edges.high_m2 + slack_m2)
    covers = lamsq.min() < edges.low_m2 + slack_m2 and lamsq.max() > edges.high_m2 - slack_m2
    # Flagged ends make a list wider than its RMSF, but RM-Tools' unfitted FWHM includes them.
    is_whole_list = abs(listed_m2 / span_m2 - 1) < 1e-3
    fwhm_is_unfitted = abs(span_m2 - edges.span_m2) < slack_m2 / 2
    may_be_flagged = not fwhm_is_unfitted and edges.span_m2 > 0.6 * listed_m2
    fits = covers and (inside.all() or is_whole_list or may_be_flagged)
    return np.compress(inside & fits, freq_hz)


def _same_step(freq_hz: Floats, comb_hz: Floats) -> bool:
    return bool(abs(np.median(np.diff(freq_hz)) / (comb_hz[1] - comb_hz[0]) - 1) < 0.25)


def _fit_comb(
    rmsf_lags: Complexes, step_radm2: float, lam0sq_m2: float, edges: Edges
) -> Floats | None:
    """Return the even, equally weighted channels that give this RMSF, if there are any.

    Gauss–Newton on the band's outer edges and on 1/N², in which the RMSF is nearly linear.
    The lags grow, so that each stage starts within a radian of its answer.
    """
    ends_hz = np.array([_freq_hz(edges.high_m2, edges), _freq_hz(edges.low_m2, edges)])
    count, last = 64, rmsf_lags.size - 1
    reach = max(3, round(FWHM_TIMES_SPAN / edges.span_m2 / step_radm2))
    while True:
        lags = _spread_lags(min(reach, last))
        for _ in range(6):
            model, slopes = _comb_model(ends_hz, count, lags * step_radm2, lam0sq_m2)
            misfit = rmsf_lags[lags] - model
            inverse = np.linalg.pinv(np.concatenate([slopes.real, slopes.imag]), 1e-12)
            change = inverse @ np.concatenate([misfit.real, misfit.imag])
            ends_hz = ends_hz * (1 + change[:2])
            if not 0 < ends_hz[0] < ends_hz[1]:
                return None
            previous = count
            # While the lags are short, a large count is not yet measured: keep it cheap.
            most = _MAX_COMB_CHANNELS if reach >= last else max(64, 4 * count)
            wanted = max((1 + change[2]) / count**2, min(most, _MAX_COMB_CHANNELS) ** -2.0)
            count = max(MIN_CHANNELS, round(wanted**-0.5))
            if count == previous and np.abs(change[:2]).max() < 1e-7:
                break
        if _rms(misfit) > 30 * _MATCH_RMS:
            return None
        if reach >= last:
            break
        reach *= 4
    count_error = 0.5 * max(_rms(misfit), 1e-8) * float(np.linalg.norm(inverse[2]))
    found = _rms(misfit) < _MATCH_RMS and count_error < 0.05 and count < _MAX_COMB_CHANNELS
    return _comb_hz(ends_hz, count) if found else None


def _comb_model(
    ends_hz: Floats, count: int, phi_radm2: Floats, lam0sq_m2: float
) -> tuple[Complexes, Complexes]:
    """Return a comb's RMSF, and its slopes for fractional changes of the two ends and of 1/N²."""
    freq_hz = _comb_hz(ends_hz, count)
    lamsq = lambda_squared_m2(freq_hz)
    waves = np.exp(-2j * np.outer(phi_radm2, lamsq - lam0sq_m2))
    model = waves.mean(axis=1)
    upper_share = (np.arange(count) + 0.5) / count
    shifts = np.array([1 - upper_share, upper_share]) * ends_hz[:, None] * lamsq / freq_hz
    by_end = 4j * phi_radm2 * (waves * shifts[:, None, :]).mean(axis=2)
    finer = _even_rmsf(_comb_hz(ends_hz, count + 1), phi_radm2, lam0sq_m2)
    by_count = (finer - model) / ((count / (count + 1)) ** 2 - 1)
    return model, np.column_stack([*by_end, by_count])


def _comb_hz(ends_hz: Floats, count: int) -> Floats:
    return np.asarray(ends_hz[0] + (ends_hz[1] - ends_hz[0]) * (np.arange(count) + 0.5) / count)


def _even_rmsf(freq_hz: Floats, phi_radm2: Floats, lam0sq_m2: float) -> Complexes:
    offsets_m2 = lambda_squared_m2(freq_hz) - lam0sq_m2
    return np.array([np.exp(-2j * phi * offsets_m2).mean() for phi in phi_radm2])


def _freq_hz(lamsq_m2: float, edges: Edges) -> float:
    return float(SPEED_OF_LIGHT_MS / np.sqrt(max(lamsq_m2, 1e-2 * edges.span_m2)))


def _spread_lags(last: int) -> Ints:
    return np.unique(np.linspace(1, last, _FITTED_LAGS).round().astype(np.int64))


def _rms(values: Complexes) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
