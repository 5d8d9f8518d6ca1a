"""Fits of the model that the user names, against SciPy and against the truth."""

import pickle

import numpy as np
import pytest

from rmtools_mlclean import FitOptions, Flag, InputError, MLCleanError, refine_spectrum, simulate
from rmtools_mlclean.simulate import Source
from yardsticks import chosen, qufit_models

FREQ_HZ = simulate.BANDS["meerkat"]
ERROR = simulate.channel_noise(FREQ_HZ)
PAIR = Source(12, 200, 30, sigma_phi_radm2=8), Source(150, 60, 100)


def observed(sources=PAIR, seed=1):
    return simulate.observe(FREQ_HZ, sources, np.random.default_rng(seed))


def fit(model, pol=None):
    pol = observed() if pol is None else pol
    return refine_spectrum(FREQ_HZ, pol.real, pol.imag, ERROR, options=FitOptions(model=model))


@pytest.mark.parametrize("model", qufit_models.MODELS)
def test_qufits_models_reach_scipy_from_the_truth(model):
    score = chosen.score_model(model, "meerkat", 300, 25, seed="test")
    assert score.reached >= 0.96
    assert 0.7 < score.pull < 1.35


def test_a_source_gets_exactly_the_components_and_noise_none():
    assert list(fit("thin, thin, thin").components["shape"]) == ["thin"] * 3
    assert list(fit("slab").components["shape"]) == ["slab"]
    assert fit("m4", observed([])).n_components == 0


def test_the_bic_prefers_the_truth_and_prices_only_free_parameters():
    pol = observed()
    bics = {model: fit(model).bic for model in ("gaussian, thin", "m11", "m4", "m3", "m111")}
    assert min(bics, key=bics.get) == "gaussian, thin"
    for model, n_free in (("m4", 8), ("m3", 7), ("gaussian(sigma=8), thin(phi=150)", 5)):
        found = fit(model)
        chi_sq = np.sum(np.abs((pol - found.predict(FREQ_HZ)) / ERROR) ** 2)
        assert found.bic == pytest.approx(chi_sq + n_free * np.log(FREQ_HZ.size), abs=0.05)


def test_a_fixed_value_stays_and_has_no_error():
    rows = fit("gaussian(phi=12), thin").components
    assert (rows["phi_rm2"][0], rows["dPhi_rm2"][0]) == (12, 0)
    assert rows["dPolAngle0_deg"][0] < 0.6 * fit("gaussian, thin").components["dPolAngle0_deg"][0]
    assert not rows["flags"].any()


def test_m3_has_one_width():
    sources = Source(12, 200, 30, sigma_phi_radm2=8), Source(150, 100, 100, sigma_phi_radm2=8)
    found = fit("m3", observed(sources))
    first, second = found.components["sigmaPhi_rm2"]
    assert first == pytest.approx(second, rel=1e-6)
    assert first == pytest.approx(8, abs=3 * found.components["dSigmaPhi_rm2"][0])
    covariance = found.covariance
    assert covariance["sigma_0", "sigma_1"].value == pytest.approx(
        covariance["sigma_0", "sigma_0"].value, rel=1e-3
    )


def test_a_bound_that_holds_the_fit_back_is_flagged_and_in_the_error():
    row = fit("gaussian(sigma=0:5), thin").components[0]
    assert row["sigmaPhi_rm2"] == pytest.approx(5)
    assert row["flags"] & Flag.AT_LIMIT
    assert row["dSigmaPhi_rm2"] > 1


def test_a_component_that_the_data_do_not_need_could_be_anywhere():
    first, second = fit("thin, thin", observed(PAIR[1:])).components
    assert abs(first["phi_rm2"] - 150) < 3 * first["dPhi_rm2"]
    assert second["flags"] & Flag.UNCONSTRAINED
    assert second["dPhi_rm2"] > 5 * simulate.fwhm_radm2(FREQ_HZ)


@pytest.mark.parametrize("options", [{"model": "gaussian, thin"}, {"shapes": "gaussian"}], ids=str)
def test_the_covariance_is_the_scatter_of_repeated_trials(options):
    sources = Source(12, 200, 30, sigma_phi_radm2=8), Source(70, 100, 100)
    found = [
        refine_spectrum(
            FREQ_HZ, pol.real, pol.imag, ERROR, options=FitOptions(**options)
        ).covariance
        for pol in (observed(sources, seed) for seed in range(400))
    ]
    names = ("phi_0", "amp0_0", "angle0_0", "sigma_0", "phi_1", "amp0_1", "angle0_1")
    found = [each for each in found if each.names == names]
    assert len(found) > 380
    assert found[0].units[::2] == ("rad/m2", "deg", "rad/m2", "deg")
    scatter = np.cov([each.values for each in found], rowvar=False)
    quoted = np.median([each.matrix for each in found], axis=0)
    errors = np.sqrt(np.diag(quoted))
    assert np.abs(quoted / np.outer(errors, errors) - np.eye(7)).max() > 0.8
    assert np.abs((scatter - quoted) / np.outer(errors, errors)).max() < 0.25


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("gausian", "character 1"),
        ("thin thin", "character 6"),
        ("thin(sigma=3)", "character 6"),
        ("gaussian(sigma=5:2)", "character 16"),
        ("gaussian(sigma=-1)", "character 16"),
        ("thin,", "its end"),
        ("thin(phi=1", "its end"),
        ("m8", "character 1"),
    ],
)
def test_a_model_that_cannot_be_read_is_refused_with_the_place(text, place):
    with pytest.raises(InputError, match=f"at {place}.*Write it as in"):
        FitOptions(model=text)


def test_a_pickled_fit_predicts_in_its_own_release(monkeypatch):
    found = fit("m2")
    copy = pickle.loads(pickle.dumps(found))
    assert np.array_equal(copy.predict(FREQ_HZ), found.predict(FREQ_HZ))
    monkeypatch.setattr("rmtools_mlclean.api.refinement.__version__", "9.0.0")
    with pytest.raises(MLCleanError, match="another release"):
        copy.predict(FREQ_HZ)


def test_a_model_has_one_spelling():
    assert FitOptions(model=" Internal + SLAB(width = 1:2.50),thin").model == (
        "slab+internal(width=1:2.5), thin"
    )
