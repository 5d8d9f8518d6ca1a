"""Gaussian and power-law components."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from rmtools_mlclean import FitOptions, Flag, refine_spectrum, simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.shapes import POWER_LAW, THIN
from rmtools_mlclean.simulate import Source
from tests.support.trials import Trials, rms

FREQ_HZ = simulate.BANDS["meerkat"]
FWHM = simulate.fwhm_radm2(FREQ_HZ)
RESOLVED = FitOptions(resolved=True)


def fit_sky(count, seed, neighbour=False, snr=100, **shape):
    """Return the trials and their fit. A thin neighbour lies 1.5 to 5 FWHM higher."""
    rng = np.random.default_rng(seed)
    sources = []
    for phi in rng.uniform(-200, 200, count):
        sources.append([Source(phi, snr, rng.uniform(0, 180), **shape)])
        if neighbour:
            sources[-1].append(Source(phi + rng.uniform(1.5, 5) * FWHM, 50, rng.uniform(0, 180)))
    trials = Trials.observe(FREQ_HZ, sources, rng)
    return trials, trials.fit_channels(RESOLVED)


def brightest(fit):
    return fit.components[fit.components["rank"] == 0]


@pytest.mark.parametrize("neighbour", [False, True])
@pytest.mark.parametrize("sigma_fwhm", [0.1, 0.2, 0.3])
def test_gaussian_sources_get_the_right_count_and_honest_depths(sigma_fwhm, neighbour):
    trials, fit = fit_sky(300, int(10 * sigma_fwhm), neighbour, sigma_phi_radm2=sigma_fwhm * FWHM)
    right = fit.summary["n_components"] == 1 + neighbour
    rows = fit.components[right[fit.components["spectrum"]]]
    rows = np.sort(rows, order=["spectrum", "phi_radm2"]).reshape(right.sum(), -1)
    pulls = (rows["phi_radm2"] - trials.truth("phi_radm2")[right]) / rows["phi_error_radm2"]
    assert right.mean() >= 0.9
    assert np.mean(rows["shape"][:, 0] != THIN) >= 0.9
    assert rms(pulls) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("neighbour", [False, True])
def test_thin_sources_stay_thin(neighbour):
    _, fit = fit_sky(600, 4, neighbour)
    assert np.mean(fit.components["shape"][fit.components["snr"] > 20] == THIN) >= 0.95


def test_widths_and_indices_have_honest_errors():
    rows = brightest(fit_sky(300, 5, snr=300, sigma_phi_radm2=0.3 * FWHM)[1])
    pulls = (rows["sigma_phi_radm2"] - 0.3 * FWHM) / rows["sigma_phi_error_radm2"]
    assert rms(pulls) == pytest.approx(1, abs=0.12)
    rows = brightest(fit_sky(300, 6, snr=300, alpha=-2.0)[1])
    assert np.all(rows["shape"] == POWER_LAW)
    assert rms((rows["alpha"] + 2) / rows["alpha_error"]) == pytest.approx(1, abs=0.12)


def test_a_wrong_shape_is_usually_flagged_as_ambiguous():
    narrow = brightest(fit_sky(300, 7, sigma_phi_radm2=0.05 * FWHM)[1])
    wrong = narrow[narrow["shape"] == POWER_LAW]
    assert len(wrong) > 30
    assert np.mean(wrong["flags"] & Flag.AMBIGUOUS_SHAPE != 0) > 0.5
    wide = brightest(fit_sky(100, 8, snr=300, sigma_phi_radm2=0.3 * FWHM)[1])
    assert not np.any(wide["flags"] & Flag.AMBIGUOUS_SHAPE)


def test_a_gaussian_ends_on_scipys_optimum():
    pol = simulate.observe(FREQ_HZ, [Source(30, 100, 20, 0.25 * FWHM)], np.random.default_rng(9))
    lamsq, noise = lambda_squared_m2(FREQ_HZ), simulate.channel_noise(FREQ_HZ)
    result = refine_spectrum(FREQ_HZ, pol.real, pol.imag, noise, options=RESOLVED)

    def misfit(values):
        phi, sigma, q, u = values
        centre = result.lam0sq_m2
        exponent = 2j * phi * (lamsq - centre) - 2 * sigma**2 * (lamsq**2 - centre**2)
        return (pol - (q + 1j * u) * np.exp(exponent)).view(float) / noise

    found = least_squares(misfit, [30, 0.25 * FWHM, 50, 50])
    errors = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    (row,) = result.components
    ours = [row[name] for name in ("phi_rm2", "sigmaPhi_rm2", "Q", "U")]
    assert np.all(abs(ours - found.x) < 0.02 * errors)
    assert [row["dPhi_rm2"], row["dSigmaPhi_rm2"]] == pytest.approx(errors[:2], rel=0.01)
    assert result.chi_sq == pytest.approx(2 * found.cost, abs=0.01)


def test_the_model_spectrum_of_a_gaussian_predicts_its_channels():
    pol = simulate.polarisation(FREQ_HZ, [Source(30, 100, 20, 0.2 * FWHM)])
    result = refine_spectrum(
        FREQ_HZ, pol.real, pol.imag, 1.0, samples_per_fwhm=40, options=RESOLVED
    )
    turns = np.exp(2j * np.outer(lambda_squared_m2(FREQ_HZ) - result.lam0sq_m2, result.phi_radm2))
    assert np.abs(turns @ result.model - pol).max() < 0.2
