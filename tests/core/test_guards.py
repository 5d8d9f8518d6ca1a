"""Sources that are not points, and noise that is not as stated."""

import numpy as np
import pytest

from rmtools_mlclean import FitOptions, Flag, simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate import Source
from tests.support.trials import Trials

FREQ_HZ = simulate.BANDS["meerkat"]
FWHM = simulate.fwhm_radm2(FREQ_HZ)
METHODS = pytest.mark.parametrize("method", ["joint", "bell2013"])


def observe(sources, count=20, seed=0):
    return Trials.observe(FREQ_HZ, [sources] * count, np.random.default_rng(seed))


@METHODS
@pytest.mark.parametrize("snr", [60, 3000])
@pytest.mark.parametrize("shape", [{"sigma_phi_radm2": 0.2 * FWHM}, {"alpha": -2}], ids=str)
def test_a_resolved_source_gives_no_cancelling_pair(method, snr, shape):
    trials = observe([Source(20, snr, 30, **shape)], count=8)
    result = trials.fit_fdf(trials.cleaned(cutoff=snr / 15), options=FitOptions(method=method))
    for index in range(8):
        rows = result.components[result.components["spectrum"] == index]
        assert np.all(np.diff(np.sort(rows["phi_rm2"])) >= 0.25 * FWHM)
        assert 0 < rows["amp"].max() <= 3 * np.abs(result.dirty[:, index]).max()
    assert np.all(result.flags & (Flag.BLENDED | Flag.EXCESS_NOISE | Flag.UNCLEANED_PEAK))
    assert result.peak.phi_radm2 == pytest.approx(np.full(8, 20), abs=0.2 * FWHM)


@pytest.mark.parametrize("stated", [0.3, 1e-3])
def test_an_understated_noise_is_replaced_and_flagged(stated):
    trials = observe([Source(20, 40, 30)], count=60)
    result = trials.fit_fdf(trials.cleaned(), noise=stated)
    assert np.all(result.flags & Flag.EXCESS_NOISE)
    assert np.median(result.noise) == pytest.approx(1, abs=0.15)
    assert np.mean(result.n_components == 1) >= 0.8


def test_an_honest_noise_is_kept():
    fit = observe([Source(20, 40, 30)], count=500).fit_channels(FitOptions())
    assert np.mean(fit.summary["flags"] & (Flag.EXCESS_NOISE | Flag.POOR_FIT) != 0) < 0.01


def test_bandpass_ripple_does_not_bury_a_calibrator():
    trials = observe([Source(-4, 30_000, 30)])
    ripples = [0.004 * np.sin(FREQ_HZ / period) for period in (2.7e6, 8e6, 21e6)]
    trials.pol *= 1 + sum(ripples)
    summary = trials.fit_channels(FitOptions()).summary
    assert np.all(summary["n_components"] == 1)
    assert np.all(summary["flags"] & Flag.EXCESS_NOISE)


def test_a_faint_neighbour_of_a_bright_source_is_kept_when_the_noise_is_honest():
    fit = observe([Source(-4, 10_000, 30), Source(200, 20, 0)]).fit_channels(FitOptions())
    second = fit.components[fit.components["rank"] == 1]
    assert second["phi_radm2"] == pytest.approx(np.full(20, 200), abs=6)


@METHODS
def test_the_component_limit_keeps_the_brightest_and_is_flagged(method):
    trials = observe([Source(phi, amp, 0) for phi, amp in ((-300, 90), (0, 60), (300, 9))])
    options = FitOptions(method=method, max_components=2)
    result = trials.fit_fdf(trials.cleaned(), options=options)
    assert np.all(result.flags & Flag.MAX_COMPONENTS)
    assert result.components["phi_rm2"] == pytest.approx(np.tile([-300, 0], 20), abs=3)


@METHODS
def test_clean_stays_the_detector(method):
    trials = observe([Source(20, 15, 30)])
    result = trials.fit_fdf(trials.cleaned(cutoff=30), options=FitOptions(method=method))
    assert np.all(result.n_components == 0)
    assert np.all(result.flags & Flag.UNCLEANED_PEAK)
    assert result.restored == pytest.approx(result.dirty)


def test_the_papers_flux_cut_and_tolerance_take_effect():
    trials = observe([Source(20, 100, 30), Source(60, 100, 30)], count=5)
    cleaned = trials.cleaned()

    def fit(**options):
        return trials.fit_fdf(cleaned, options=FitOptions(method="bell2013", **options))

    assert np.all(fit(flux_cut_sigma=500).n_components == 0)
    assert fit(tolerance=0.5).delta_bic.sum() < fit().delta_bic.sum() - 1


def test_delta_bic_is_the_rise_without_the_component():
    trials = observe([Source(-150, 50, 30), Source(120, 8, 70)], count=1)
    rows = trials.fit_channels(FitOptions()).components
    alone = Trials(FREQ_HZ, [trials.sources[0][:1]], trials.pol).scipy_bic(0)
    assert rows["delta_bic"][1] == pytest.approx(alone - trials.scipy_bic(0), abs=0.01)


def test_unequal_channel_errors_are_weighted():
    rng = np.random.default_rng(2)
    errors = rng.choice([5.0, 50.0], FREQ_HZ.size)
    noise = errors * rng.standard_normal((300, 2 * FREQ_HZ.size)).view(complex)
    pol = simulate.polarisation(FREQ_HZ, [Source(20, 30, 30)]) + noise
    rows = Trials(FREQ_HZ, [], pol).fit_channels(FitOptions(), errors=errors).components
    rows = rows[rows["rank"] == 0]
    spread_m2 = np.sqrt(np.cov(lambda_squared_m2(FREQ_HZ), aweights=errors**-2, ddof=0))
    bound_radm2 = np.sum(errors**-2) ** -0.5 / (2 * 30 * spread_m2)
    assert rows["phi_radm2"].std() == pytest.approx(bound_radm2, rel=0.12)
    assert rows["phi_error_radm2"].mean() == pytest.approx(bound_radm2, rel=0.01)
