"""Counts, misses and errors against the truth, the Cramér–Rao bound and SciPy."""

import itertools
from functools import cache

import numpy as np
import pytest

from rmtools_mlclean import FitOptions, Flag, simulate
from rmtools_mlclean.simulate import Source
from tests.support.trials import Trials, angle_difference_deg, by_depth, rms

BANDS = ("paper", "lofar", "gap")
# Separation in FWHM, and flux ratio. The S/N is that of the fainter source.
SKIES = ((0, 1), (0.5, 1), (1, 1), (2, 1), (6, 1), (0.5, 10), (1, 3), (2, 10))
CASES = [(band, snr, *sky) for band, snr, sky in itertools.product(BANDS, (100, 2800), SKIES)]
N_TRIALS = 240
N_SCIPY_TRIALS = 15


@cache
def fitted(band, snr, gap_fwhm, flux_ratio):
    seed = CASES.index((band, snr, gap_fwhm, flux_ratio))
    brightest = snr * flux_ratio if snr == 100 else snr
    trials = Trials.of_pairs(band, brightest, gap_fwhm, N_TRIALS, seed, flux_ratio)
    # A shallow CLEAN is quick, and leaves the fainter source for the search to find.
    return trials, trials.fit_fdf(trials.cleaned(cutoff=brightest / 5))


def misses(trials, result):
    """Return the trials with the right count, their misses, and their quoted errors."""
    right, rows = by_depth(result, len(trials.sources[0]))
    # A cancelling pair can truly be over 3 times the dirty peak. That trial counts as a failure.
    barred = trials.truth("amp").max(axis=1) > 3 * np.abs(result.dirty).max(axis=0)
    if trials.sources[0][0].amp > 1000:
        assert np.all(result.flags[barred] & Flag.AT_LIMIT)
        right, rows = right & ~barred, rows[~barred[right]]
    missed = [
        rows["phi_rm2"] - trials.truth("phi_radm2")[right],
        rows["amp"] - trials.truth("amp")[right],
        angle_difference_deg(rows["polAngle0_deg"], trials.truth("angle0_deg")[right]),
    ]
    quoted = [rows[name] for name in ("dPhi_rm2", "dAmp", "dPolAngle0_deg")]
    return right, np.stack(missed, axis=1), np.stack(quoted, axis=1)


@pytest.mark.parametrize(("band", "snr", "gap_fwhm", "flux_ratio"), CASES)
def test_count_is_right_and_misses_reach_the_bound(band, snr, gap_fwhm, flux_ratio):
    trials, result = fitted(band, snr, gap_fwhm, flux_ratio)
    right, missed, _ = misses(trials, result)
    # The bound depends on the sources' angles, so each miss is scaled by its own.
    scaled = missed / trials.bounds[right]
    assert right.mean() >= 0.9
    assert rms(scaled[:, 0]) < 1.15
    assert rms(scaled[:, 1]) < 1.15


@pytest.mark.parametrize("sky", SKIES)
def test_errors_match_the_misses(sky):
    pulls = []
    for band, snr in itertools.product(BANDS, (100, 2800)):
        _, missed, quoted = misses(*fitted(band, snr, *sky))
        pulls.append(missed / quoted)
    spreads = np.concatenate(pulls).std(axis=(0, 2))
    assert spreads == pytest.approx([1, 1, 1], abs=0.1)


def test_joint_ends_on_scipys_optimum_or_a_lower_bic():
    on_channels, on_fdf = [], []
    for case in CASES:
        trials, from_fdf = fitted(*case)
        few = Trials(trials.freq_hz, trials.sources[:N_SCIPY_TRIALS], trials.pol[:N_SCIPY_TRIALS])
        rows, fdf_rows = few.fit_channels(FitOptions()).components, from_fdf.components
        for index in range(N_SCIPY_TRIALS):
            best = few.scipy_bic(index)
            on_channels.append(few.bic(index, rows["phi_radm2"][rows["spectrum"] == index]) - best)
            on_fdf.append(few.bic(index, fdf_rows["phi_rm2"][fdf_rows["spectrum"] == index]) - best)
    assert np.mean(np.array(on_channels) < 1e-3) >= 0.98
    # RM-Tools' single-precision FDF is itself 0.05σ from the channels at S/N 2800.
    assert np.mean(np.array(on_fdf) < 0.1) >= 0.98


@pytest.mark.parametrize("gap_fwhm", [0, 1, 2, 6])
def test_bell2013_finds_separate_sources(gap_fwhm):
    trials = Trials.of_pairs("lofar", 100, gap_fwhm, 150, seed=gap_fwhm)
    result = trials.fit_fdf(trials.cleaned(), options=FitOptions(method="bell2013"))
    right, missed, _ = misses(trials, result)
    assert right.mean() >= 0.9
    assert rms((missed / trials.bounds[right])[:, :2]) < 1.15


def test_measured_noise_is_unbiased_and_gives_honest_errors():
    trials = Trials.of_pairs("askap", 40, 2, 400, seed=5)
    result = trials.fit_fdf(trials.cleaned(cutoff=8), noise=None, freq_hz=None)
    right, missed, quoted = misses(trials, result)
    assert right.mean() >= 0.92
    assert rms(result.noise) == pytest.approx(1, abs=0.04)
    assert rms(missed / quoted) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("noise", [1.0, None])
def test_high_sidelobes_do_not_lead_the_search_astray(noise):
    rng = np.random.default_rng(6)
    freq_hz = simulate.BANDS["askap"][np.r_[:40, 140:260]]
    sources = [
        [Source(phi, rng.uniform(10, 100), rng.uniform(0, 180)) for phi in (0, gap)]
        for gap in rng.uniform(60, 300, 200)
    ]
    trials = Trials.observe(freq_hz, sources, rng)
    rows = trials.fit_fdf(trials.cleaned(cutoff=8), noise=noise).components
    # A measured noise moves the threshold, and with it a marginal component.
    worse = [
        trials.bic(index, rows["phi_rm2"][rows["spectrum"] == index]) > trials.scipy_bic(index) + 5
        for index in range(200)
    ]
    assert np.mean(worse) <= 0.02
