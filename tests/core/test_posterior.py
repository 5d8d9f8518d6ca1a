"""The sampler against plain sums, the truth of simulated skies, and real spectra."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import cauchy

from rmtools_mlclean import FitOptions, Flag, refine_fdf, refine_spectra, refine_spectrum, simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.posterior import sampling
from rmtools_mlclean.core.priors import CLOSE_RATIO, DEPOLARISATION, Priors
from rmtools_mlclean.core.shapes import GAUSSIAN, THIN
from yardsticks import coverage, halves, integrals, real_sky, skies, sun
from yardsticks.skies import Part

FREQ_HZ = skies.BANDS["ASKAP"]
ERROR, FWHM_RADM2 = simulate.channel_noise(FREQ_HZ), simulate.fwhm_radm2(FREQ_HZ)


def spectrum(*parts, seed=0):
    """The noise is scaled to just what is stated, so that its own doubt does not matter."""
    noise = np.random.default_rng(seed).standard_normal(2 * FREQ_HZ.size)
    return sum(part.spectrum(FREQ_HZ) for part in parts) + ERROR * (noise / noise.std()).view(
        complex
    )


def refine(pol, **options):
    options = FitOptions(**{"posterior": True} | options)
    return refine_spectrum(FREQ_HZ, pol.real, pol.imag, ERROR, options=options, phi_max_radm2=600)


@pytest.fixture
def long_run(monkeypatch):
    monkeypatch.setattr(sampling, "N_DRAWS", 4096)
    monkeypatch.setattr(sampling, "_FIRST_MOVES", 24)


def test_the_chance_of_a_gaussian_and_its_depth_are_those_of_a_plain_sum(long_run):
    pol, lamsq_m2 = spectrum(Part(40, 20, 30, sigma_radm2=2.3)), lambda_squared_m2(FREQ_HZ)
    draws = refine(pol, shapes="gaussian", max_components=1).draws()
    phi_radm2 = np.linspace(25, 55, 301)
    ends = np.log([Priors().least_turn_rad / lamsq_m2.max(), 3**0.5 / lamsq_m2.min()])
    sigmas = np.exp(ends[0] + np.diff(ends) * (np.arange(60) + 0.5) / 60)
    thin = integrals.log_evidence_of_one(FREQ_HZ, pol, phi_radm2) + np.log(DEPOLARISATION[THIN])
    each = [integrals.log_evidence_of_one(FREQ_HZ, pol, phi_radm2, sigma) for sigma in sigmas]
    wide = logsumexp(each, axis=0, b=DEPOLARISATION[GAUSSIAN] / sigmas.size)
    thin, wide = np.exp([thin, wide] - logsumexp([thin, wide]))
    assert 0.15 < thin.sum() < 0.85
    assert np.mean(draws["model"] == "thin") == pytest.approx(thin.sum(), abs=0.04)
    expected = np.interp([0.16, 0.5, 0.84], np.cumsum(thin + wide), phi_radm2 + 0.05)
    assert np.percentile(draws["phiMain_rm2"], [16, 50, 84]) == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("leap_share", [0.0, 0.7])
@pytest.mark.parametrize("second", [Part(55, 9, 100), Part(130, 2.5, 100)], ids=["close", "faint"])
def test_the_chance_of_a_pair_is_that_of_a_plain_sum(long_run, monkeypatch, second, leap_share):
    monkeypatch.setattr(sampling, "_LEAP_SHARE", leap_share)
    monkeypatch.setattr(sampling, "_PLAIN_LEAP_SHARE", leap_share)
    pol, priors = spectrum(Part(40, 20, 30), second), Priors()
    found = refine(pol, max_components=2)
    step_radm2, reach_radm2 = 1.5, 2.5 * FWHM_RADM2
    phi_radm2 = np.mean(found.components["phi_rm2"]) + np.arange(
        -reach_radm2, reach_radm2, step_radm2
    )
    scales_radm2 = priors.separation_radm2 * np.array([CLOSE_RATIO, 1])
    apart = cauchy.pdf((phi_radm2[:, None] - phi_radm2)[..., None], scale=scales_radm2)
    apart = apart @ [priors.close_share, 1 - priors.close_share]
    one = logsumexp(integrals.log_evidence_of_one(FREQ_HZ, pol, phi_radm2))
    two = logsumexp(integrals.log_evidence_of_two(FREQ_HZ, pol, phi_radm2), b=apart * step_radm2)
    expected = 1 / (1 + np.exp(one - two) / priors.odds_per_component)
    assert 0.1 < expected < 0.9
    assert np.isfinite(found.draws()["phi_1"]).mean() == pytest.approx(expected, abs=0.05)


def test_a_chosen_model_has_the_errors_of_its_curvature_where_it_is_nearly_linear(long_run):
    pol = spectrum(Part(40, 200, 30, sigma_radm2=8), Part(200, 100, 70))
    [plain, _] = refine(pol, model="gaussian, thin", posterior=False).components
    draws = refine(pol, model="gaussian, thin").draws()
    assert set(draws["model"]) == {"gaussian, thin"}
    for name, column in (("phi", "phi_rm2"), ("sigma", "sigmaPhi_rm2"), ("amp0", "amp0")):
        error = plain[f"d{column[0].upper()}{column[1:]}"]
        assert np.median(draws[f"{name}_0"]) == pytest.approx(plain[column], abs=0.15 * error)
        assert np.std(draws[f"{name}_0"]) == pytest.approx(error, rel=0.1)


def test_what_a_chosen_model_fixes_or_ties_stays_so():
    pol = spectrum(Part(40, 60, 30, sigma_radm2=6), Part(200, 40, 70, sigma_radm2=6))
    tied, fixed = (refine(pol, model=m).draws() for m in ("m3", "gaussian(phi=40), gaussian"))
    assert list(tied["sigma_0"]) == list(tied["sigma_1"])
    assert np.std(tied["sigma_0"]) > 0
    assert set(fixed["phi_0"]) == {40}


def test_intervals_and_rows_hold_the_truth_of_another_sky():
    judged = coverage.judge(skies.another_mix, "ASKAP", 50, seed=1)
    assert min(judged.held(key, 0.95) for key in coverage.RANKED) >= 0.82
    assert np.mean(judged.row_misses > 3) <= 0.08


def test_a_thin_source_keeps_its_narrow_interval_and_is_not_called_complex():
    judged = coverage.judge(skies.thin, "MeerKAT", 40, seed=1)
    assert 0.9 < np.median(judged.width_over_bound) < 1.4
    assert judged.p_complex.max() < 0.95
    assert np.median(judged.p_multiple) < 0.2


def test_a_thin_pair_of_suns_challenge_is_seen_as_a_pair():
    score = sun.score(5, 8)
    assert score.p_multiple > 0.8
    assert score.held >= 0.75


def test_the_fdf_gives_the_posterior_of_the_channels(long_run):
    pol = spectrum(Part(40, 40, 30, sigma_radm2=6), Part(160, 15, 70))
    sky = real_sky.Sky(FREQ_HZ, np.array([pol, pol]), 0, 0)
    products, cells, _ = real_sky.run_rmtools(sky)
    of_fdf = real_sky.fit_fdf(sky, products, cells, 1.0, shapes="all", posterior=True)
    ours, theirs = of_fdf.draws(1), refine(pol, shapes="all").draws()
    assert np.median(ours["phiMean_rm2"]) == pytest.approx(of_fdf.posterior["phiMean_rm2"][1])
    for key in ("phiMain_rm2", "phiMean_rm2"):
        expected = np.percentile(theirs[key], [16, 50, 84])
        tolerance = 0.25 * np.ptp(expected)
        assert np.percentile(ours[key], [16, 50, 84]) == pytest.approx(expected, abs=tolerance)


def test_an_fdf_of_three_cells_has_a_posterior_too():
    freq_hz, lags_radm2 = np.linspace(0.3e9, 7e9, 16), 0.38 * np.arange(-3, 4)
    lamsq_m2 = lambda_squared_m2(freq_hz)
    rmsf = np.exp(-2j * np.outer(lags_radm2, lamsq_m2 - lamsq_m2.mean())).mean(axis=1)
    known = {"lam0sq_m2": lamsq_m2.mean(), "freq_hz": freq_hz, "noise": 1.0}
    arrays = lags_radm2[2:5], 50 * rmsf[2:5], rmsf, np.array([0, 50, 0])
    found = refine_fdf(*arrays, **known, options=FitOptions(posterior=True))
    assert found.posterior["phiMain_rm2"] == pytest.approx(0, abs=0.1)


def test_no_component_is_more_than_wholly_polarised():
    source, rng = [Part(40, 12, 30, sigma_radm2=12)], np.random.default_rng(2)
    flux = 1.3 * source[0].amp0(FREQ_HZ, 1e9)
    found = refine_spectra(**skies.observe(FREQ_HZ, [source] * 4, rng, stokes_i=flux))
    most = [found.draws(row)["fracPol0Main"].max() for row in range(4)]
    assert 0.95 < max(most) <= 1.001


def test_a_faint_component_is_not_reported_unless_it_passes_the_false_alarm():
    pol = spectrum(Part(40, 40, 30), Part(110, 6, 70))
    lenient, strict = (refine(pol, false_alarm=chance) for chance in (0.01, 1e-12))
    assert (lenient.n_components, strict.n_components) == (2, 1)
    assert strict.posterior["pMultiple"] > 0.5 > strict.posterior["pModel"]
    assert (
        strict.components["dPhi_rm2"][0]
        > 1.5 * refine(pol, false_alarm=1e-12, posterior=False).components["dPhi_rm2"][0]
    )


def test_bell2013_keeps_its_values():
    pol = spectrum(Part(40, 40, 30), Part(110, 20, 70))
    plain, averaged = (
        refine(pol, method="bell2013", posterior=p).components for p in (False, True)
    )
    assert list(averaged["phi_rm2"]) == list(plain["phi_rm2"])
    assert (averaged["dPhi_rm2"] >= plain["dPhi_rm2"]).all()


def test_a_run_that_is_cut_short_is_flagged(monkeypatch):
    pol = spectrum(Part(40, 200, 30, width_radm2=40), Part(60, 150, 70), Part(10, 90, 0))
    assert not refine(pol, shapes="all").flags & Flag.NOT_CONVERGED
    monkeypatch.setattr(sampling, "_MOST_WORK", 0)
    monkeypatch.setattr(sampling, "_FIRST_MOVES", 1)
    monkeypatch.setattr(sampling, "N_DRAWS", 64)
    assert refine(pol, shapes="all").flags & Flag.NOT_CONVERGED


@pytest.mark.parametrize("kind", ["burst", "scintillation"])
def test_the_peak_of_what_no_model_describes_keeps_honest_errors(kind):
    (misses, errors), _ = real_sky.posterior_misses("askap", kind, 20, 16)
    assert 0.5 < np.sqrt(np.mean((misses / errors) ** 2)) < 1.4


def test_real_agn_agree_with_their_odd_and_even_channels(shared_data):
    peaks = halves.peaks_of_halves(shared_data / "atca/anderson2016.vot")
    assert len(peaks) >= 9
    assert {
        name for name, (whole, error, mean) in peaks.items() if abs(whole - mean) > 2 * error
    } == set()


def test_ties_in_the_fast_search_go_to_a_gaussian():
    sources = [[Part(40, 30, 30, sigma_radm2=5)]] * 100
    arguments = skies.observe(FREQ_HZ, sources, np.random.default_rng(3))
    found = refine_spectra(**arguments, options=FitOptions(posterior=False))
    assert np.mean(found.sources["model"] == "gaussian") > 0.9
