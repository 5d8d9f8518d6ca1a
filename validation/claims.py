"""The claims of the paper's section 3, each tested on RM-Tools' CLEAN and `bell2013`."""

import numpy as np
from scipy.signal import find_peaks
from scipy.stats import sem

from rmtools_mlclean.core.arrays import Floats
from validation.experiments import CLOSE_PAIR, Results, Series
from validation.findings import Finding, bias, errors, from_separation, gains, least_errors, times
from validation.measures import DEPTH, FLUX, Misses
from validation.trials import BELL, CLEAN, JOINT, ML_METHODS, PAPER_FWHM_RADM2

_MARKED = 2.0  # the least factor that we call a significant change
_MATCHING = 1.3  # three standard errors of a ratio of two means of 100 trials
_DISTINCT_DIP = 0.1  # of a source's flux


def check_claims(results: Results) -> list[Finding]:
    """Return every claim with its measurement."""
    single = results.by_pixel[None]
    return [
        _pixel_size_matters(single),
        _pixels_needed(single, DEPTH, "depths", 6),
        _pixels_needed(single, FLUX, "fluxes", 40),
        _fine_pixels_do_not_help(results),
        *(_hundredfold(results.by_pixel[separation], separation) for separation in (80.0, 240.0)),
        _close_pairs_are_harder(results.by_separation),
        _better_beyond_one_fwhm(results.by_separation),
        _biased_at_one_fwhm(results),
        _only_ml_shows_two_peaks(results),
        _always_better(results.sweep),
        _seldom_far_off(results.sweep),
    ]


def lost_cases(sweep: Series) -> str:
    """List the cases of the sweep in which CLEAN does as well as an ML method, or better."""
    rows = [
        "| Separation (FWHM) | Flux ratio | Phase (deg) | Channel noise | "
        + " | ".join(f"Gain of `{method}`" for method in ML_METHODS) + " |",
        "| --- " * 6 + "|",
    ]  # fmt: skip
    factors = np.stack([gains(sweep, method) for method in ML_METHODS], axis=1)
    for case, gain in zip(sweep, factors, strict=True):
        if not (gain > 1).all():
            values = case.separation_radm2 / PAPER_FWHM_RADM2, case.flux_ratio, case.phase_deg
            cells = [f"{value:g}" for value in (*values, case.channel_noise)]
            cells += [f"flux {flux:.2f}, depth {depth:.2f}" for flux, depth in gain]
            rows.append("| " + " | ".join(cells) + " |")
    return "\n".join(rows) if len(rows) > 2 else "There are none."


def _pixel_size_matters(single: Series) -> Finding:
    clean, bell = (errors(single, each)[-1] / errors(single, each)[0] for each in (CLEAN, BELL))
    return Finding(
        "One source: CLEAN's errors grow with pixel size, and ML's stay nearly constant",
        f"From the finest pixels to the coarsest, CLEAN's change by {times(clean)}, and ML's by "
        f"{times(bell)}",
        bool((clean > _MARKED).all() and (bell < _MARKED).all()),
    )


def _pixels_needed(single: Series, quantity: int, name: str, claimed: int) -> Finding:
    matched = np.logical_and.accumulate(gains(single, BELL)[:, quantity] < _MATCHING)
    per_fwhm = PAPER_FWHM_RADM2 / np.array([case.pixel_radm2 for case in single])
    needed = per_fwhm[matched].min(initial=np.inf)
    return Finding(
        f"CLEAN's {name} match ML's from {claimed} pixels per FWHM",
        f"They come within {_MATCHING}× from {needed:.0f} pixels per FWHM",
        bool(claimed / _MARKED < needed < claimed * _MARKED),
    )


def _fine_pixels_do_not_help(results: Results) -> Finding:
    close, wide = (errors(results.by_pixel[each], CLEAN) for each in (80.0, 240.0))
    close, wide = close[-1] / close[0], wide[-1] / wide[0]
    return Finding(
        "Two sources: finer pixels do not reduce CLEAN's errors",
        f"The finest pixels gain {times(close)} over the coarsest at 2 FWHM, but {times(wide)} at "
        "6 FWHM",
        bool((close < _MARKED).all() and (wide < _MARKED).all()),
    )


def _hundredfold(series: Series, separation_radm2: float) -> Finding:
    gain = errors(series, CLEAN).mean(axis=0) / errors(series, BELL).mean(axis=0)
    return Finding(
        f"At {separation_radm2 / PAPER_FWHM_RADM2:g} FWHM CLEAN's errors are on average 100 or "
        "more times ML's",
        times(gain),
        bool((gain >= 100).all()),
    )


def _close_pairs_are_harder(by_separation: Series) -> Finding:
    def growth(method: str, kind: str) -> Floats:
        wide = errors(from_separation(by_separation, 2), method, kind).mean(axis=0)
        return errors(from_separation(by_separation, 1), method, kind)[0] / wide

    clean, bell = growth(CLEAN, "peak"), growth(BELL, "peak")
    return Finding(
        "Below 2 FWHM both methods' errors rise dramatically",
        f"At 1 FWHM, over the mean from 2 FWHM up: CLEAN {times(clean)}; ML {times(bell)}. Most "
        f"of ML's is the beams' overlap: its table's errors rise {times(growth(BELL, 'table'))}",
        bool((clean > _MARKED).all() and (bell > _MARKED).all()),
    )


def _better_beyond_one_fwhm(by_separation: Series) -> Finding:
    gain = gains(from_separation(by_separation, 1), BELL, "peak")
    return Finding(
        "From 1 FWHM up, ML is significantly better",
        f"The median gain is {times(np.median(gain, axis=0))}, and the least "
        f"{times(gain.min(axis=0))}",
        bool((gain > _MARKED).all()),
    )


def _biased_at_one_fwhm(results: Results) -> Finding:
    (flux, depth), standard_errors = bias(results.close_pair[BELL])
    clean_flux, clean_depth = bias(results.close_pair[CLEAN])[0]
    return Finding(
        "At 1 FWHM ML has a systematic loss of flux and a shift in depth",
        f"Mean errors are at most {flux:.4%} and {depth:.4f} rad/m², or {standard_errors:.1f} "
        f"standard errors. CLEAN's are {clean_flux:.1%} and {clean_depth:.1f} rad/m²",
        standard_errors > 3,
    )


def _only_ml_shows_two_peaks(results: Results) -> Finding:
    least = _DISTINCT_DIP * CLOSE_PAIR.sources[0].amp
    clean, bell = (
        np.mean([len(find_peaks(each, prominence=least)[0]) == 2 for each in results.density[name]])
        for name in (CLEAN, BELL)
    )
    return Finding(
        "At 1 FWHM ML shows two distinct sources, and CLEAN does not",
        f"Two peaks, with a dip of {_DISTINCT_DIP:.0%} between them, show in {bell:.0%} of ML's "
        f"spectra and {clean:.0%} of CLEAN's",
        bool(bell > 0.5 > clean),
    )


def _always_better(sweep: Series) -> Finding:
    bell, joint = ((gains(sweep, method) > 1).all(axis=1) for method in ML_METHODS)
    return Finding(
        "ML improves on CLEAN in every case of the sweep",
        f"It is better in both flux and depth in {bell.sum()} of {bell.size} cases "
        f"({bell.mean():.1%}); `joint` in {joint.sum()} ({joint.mean():.1%}). CLEAN leads by three "
        f"standard errors in {_clear_losses(sweep, BELL)} cases; over `joint` in "
        f"{_clear_losses(sweep, JOINT)}",
        bool(bell.all()),
    )


def _clear_losses(sweep: Series, method: str) -> int:
    def lost(each: dict[str, Misses]) -> bool:
        excess = (np.abs(each[method].peak_from_sky) - np.abs(each[CLEAN].peak_from_sky)).mean(1)
        return bool((excess.mean(axis=0) > 3 * sem(excess)).any())

    return sum(map(lost, sweep.values()))


def _seldom_far_off(sweep: Series) -> Finding:
    least = least_errors(sweep)
    bell, joint = (
        ~(errors(sweep, method, "table") < _MARKED * least).all(axis=1) for method in ML_METHODS
    )
    return Finding(
        "ML has significant errors in only a few cases of the sweep",
        f"The table's errors are over {_MARKED:g} times the bound in {bell.sum()} of {bell.size} "
        f"cases; `joint`'s in {joint.sum()}",
        bool(bell.mean() < 0.1),
    )
