"""Measure each source in a reconstruction, and how far that is from the truth."""

from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Records
from validation.trials import BEAM_RADM2, FREQ_HZ, Case, Reconstruction
from yardsticks.bounds import cramer_rao

QUANTITIES = FLUX, DEPTH = range(2)  # the last axis of every measurement
MEAN_OVER_RMS = (2 / np.pi) ** 0.5  # of the size of a Gaussian error


@dataclass(frozen=True)
class Misses:
    """One method's errors in one case, as (trials, sources, quantities).

    Flux errors are fractions of the source's flux, and depth errors are in rad/m².
    """

    peak: Floats  # of the Gaussian fitted to the restored peak
    peak_from_sky: Floats  # the same, less what that fit gives on the restored true sky
    table: Floats  # of the components
    n_components: Floats | None
    bic: Floats | None


def measure(case: Case, result: Reconstruction) -> Misses:
    """Return the errors of the restored peaks and of the components."""
    fitted = fit_peaks(case, result.restored)
    peak = _from_truth(case, fitted)
    if result.components is None:
        table, counts = _sum_cells(case, result.model), None
    else:
        table = np.array(list(map(_match, result.components, fitted)))
        counts = np.array([len(rows) for rows in result.components])
    return Misses(peak, peak - beam_bias(case), _from_truth(case, table), counts, result.bic)


def beam_bias(case: Case) -> Floats:
    """Return the errors that the overlap of the beams gives even a perfect reconstruction."""
    return _from_truth(case, fit_peaks(case, case.restored_sky(case.grid.phi_radm2)[None]))


def bound(case: Case) -> Floats:
    """Return the Cramér–Rao bound on the RMS error, as (sources, quantities)."""
    least = cramer_rao(FREQ_HZ, case.sources, case.channel_noise)
    return np.column_stack([least.amp / [source.amp for source in case.sources], least.phi_radm2])


def mean_size(misses: Floats) -> Floats:
    """Return the paper's error: the mean absolute value over trials and sources."""
    return np.abs(misses).mean(axis=(0, 1))


def fit_peaks(case: Case, restored: Complexes) -> Floats:
    """Fit a Gaussian around the highest pixel near each source, in each spectrum."""
    phi = case.grid.phi_radm2
    reach_radm2 = min(BEAM_RADM2, case.separation_radm2 or np.inf) / 2
    peaks = []
    for source in case.sources:
        near = np.flatnonzero(np.abs(phi - source.phi_radm2) <= reach_radm2)
        tops = near[np.abs(restored[:, near]).argmax(axis=1)]
        flux, shift = _fit_gaussians(np.abs(restored), tops, BEAM_RADM2 / case.pixel_radm2)
        peaks.append(np.column_stack([flux, phi[tops] + shift * case.pixel_radm2]))
    return np.stack(peaks, axis=1)


def _fit_gaussians(moduli: Floats, tops: Floats, beam_pixels: float) -> tuple[Floats, Floats]:
    """Return each Gaussian's height and its shift in pixels, from the top half-width of the beam.

    A parabola through the logarithms, weighted by the values, is the least-squares Gaussian to
    first order. A shoulder has no top of its own, so the shift stays among the fitted pixels.
    """
    half = max(round(beam_pixels / 4), 1)
    offsets = np.arange(-half, half + 1)
    flux, shift = np.empty((2, len(tops)))
    for index, (values, top) in enumerate(zip(moduli, tops, strict=True)):
        shown = values[top + offsets]
        bend, slope, level = np.polyfit(offsets, np.log(shown), 2, w=shown)
        shift[index] = np.clip(-slope / (2 * bend), -half, half) if bend < 0 else 0.0
        flux[index] = np.exp(np.polyval([bend, slope, level], shift[index]))
    return flux, shift


def _match(rows: Records, peaks: Floats) -> Floats:
    """Pair the sources with the brightest components, in order of depth."""
    if len(rows) == 0:
        return peaks * [0, 1]  # all the flux is missed, and only the peaks give a depth
    chosen = np.sort(rows[: len(peaks)], order="phi_radm2")
    # One component for two sources is the answer for both.
    return np.resize(np.column_stack([chosen["amp"], chosen["phi_radm2"]]), peaks.shape)


def _sum_cells(case: Case, model: Complexes) -> Floats:
    """Give each source the sum and mean depth of the CLEAN cells nearest to it, within a beam."""
    phi = case.grid.phi_radm2
    distances = np.abs(phi[:, None] - [source.phi_radm2 for source in case.sources])
    found = []
    for index in range(len(case.sources)):
        own = (distances.argmin(axis=1) == index) & (distances[:, index] < BEAM_RADM2)
        sizes = np.abs(model[:, own]) + np.finfo(float).tiny
        depth = sizes @ phi[own] / sizes.sum(axis=1)
        found.append(np.column_stack([np.abs(model[:, own].sum(axis=1)), depth]))
    return np.stack(found, axis=1)


def _from_truth(case: Case, measured: Floats) -> Floats:
    truth = np.array([[source.amp, source.phi_radm2] for source in case.sources])
    return (measured - truth) / np.column_stack([truth[:, FLUX], np.ones(len(truth))])
