"""Every shape, against RM-Tools' own model functions, SciPy and the truth."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from rmtools_mlclean import FitOptions, Flag, refine_spectrum, simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.shapes import model_names
from rmtools_mlclean.simulate import Source
from tests.support.hard_spectra import with_noise
from tests.support.trials import Trials, rms
from yardsticks import cheap_tests, qufit_models, shapes
from yardsticks.formula import shape

ALL = FitOptions(shapes="all")
FREQ_HZ = simulate.BANDS["meerkat"]
NOISE = simulate.channel_noise(FREQ_HZ)


@pytest.mark.parametrize("model", qufit_models.MODELS)
def test_each_model_of_qufit_is_found(model):
    cases = ("meerkat", 0), ("gap", -0.8), ("askap", 0), ("askap", -0.8)
    trials = [t for case in cases for t in qufit_models.run_trials(model, *case, 10, False)]
    assert np.mean([trial.bic_excess < 6 for trial in trials]) >= 0.9
    pulls = [pull for trial in trials for each in trial.pulls.values() for pull in each]
    assert 0.4 < np.median(np.abs(pulls)) < 1.0  # 0.67 for honest errors


def test_two_screens_with_an_index_are_not_left_as_slabs():
    trials = qufit_models.run_trials("m3", "gap", -0.8, 40, False)
    assert max(trial.bic_excess for trial in trials) < 2


# The lower S/N is summed on a few nodes, and the higher on every channel.
@pytest.mark.parametrize("amp0", [1e3, 3e4])
def test_all_four_shapes_end_on_scipys_optimum_and_errors(amp0):
    lamsq, width_hz = lambda_squared_m2(FREQ_HZ), FREQ_HZ[1] - FREQ_HZ[0]

    def spectrum(values):
        amp, angle_deg, phi, *widths = values

        def at(lamsq_m2):
            turn = np.exp(2j * (np.radians(angle_deg) + phi * lamsq_m2))
            return amp * turn * shape(lamsq_m2, lamsq.mean(), *widths)

        return shapes.averaged(FREQ_HZ, width_hz, at)

    truth = [amp0, 50, 600, -1.5, 7, 70, 8]
    pol = with_noise(spectrum(truth), NOISE / 3, seed=3)
    (row,) = refine_spectrum(
        FREQ_HZ, pol.real, pol.imag, NOISE / 3, options=ALL, channel_width_hz="auto"
    ).components
    found = least_squares(
        lambda x: (pol - spectrum(x)).view(float) * 3 / NOISE, truth, x_scale="jac"
    )
    errors = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    names = [
        "amp0",
        "polAngle0_deg",
        "phi_rm2",
        "alpha",
        "sigmaPhi_rm2",
        "widthPhi_rm2",
        "sigmaInternal_rm2",
    ]
    assert np.all(np.abs([row[name] for name in names] - found.x) < 0.1 * errors)
    assert [row[f"d{n[0].upper()}{n[1:]}"] for n in names] == pytest.approx(errors, rel=0.03)


@pytest.mark.parametrize("band", ["askap", "gap"])
def test_a_thin_source_stays_thin(band):
    assert shapes.thin_share(band, 100, 400) >= 0.9


@pytest.mark.parametrize("snr", [0, 300])
def test_the_false_alarm_rate_holds(snr):
    assert shapes.false_alarm_ratio("askap", snr, 0.01, 15_000) == pytest.approx(1, abs=0.23)


@pytest.mark.parametrize(
    ("freq_hz", "phi_radm2"), [(np.arange(750e6, 1031e6, 8e6), 500), (simulate.BANDS["lofar"], 120)]
)
def test_wide_channels_leave_the_amplitude_right(freq_hz, phi_radm2):
    modelled, ignored = shapes.wide_channel_amplitudes(freq_hz, phi_radm2, 20, shapes="all")
    assert modelled == pytest.approx(1, abs=0.01)
    assert ignored < 0.92


def test_channels_of_two_widths_may_be_listed():
    freq_hz = np.append(np.arange(750e6, 900e6, 2e6), np.arange(904e6, 1200e6, 8e6))
    width_hz = np.where(freq_hz < 900e6, 2e6, 8e6)
    clean = shapes.averaged(freq_hz, width_hz[:, None], lambda lamsq: np.exp(2400j * lamsq))
    pol = with_noise(clean, 0.02)
    pol[5] = np.nan
    for given in (width_hz, "auto"):
        known = {"phi_max_radm2": 1500, "channel_width_hz": given}
        (row,) = refine_spectrum(freq_hz, pol.real, pol.imag, 0.02, **known).components
        assert abs(row["amp"] - 1) < 3 * row["dAmp"]


def test_a_faint_pair_seldom_passes_for_a_slab_and_then_has_an_honest_headline():
    freq_hz, rng = simulate.BANDS["askap"], np.random.default_rng(5)
    gaps = rng.uniform(1.2, 4, 500) * simulate.fwhm_radm2(freq_hz)
    sources = [[Source(0, 22, rng.uniform(0, 180)), Source(gap, 10, 0)] for gap in gaps]
    fit = Trials.observe(freq_hz, sources, rng).fit_channels(ALL)
    slabs = fit.summary[np.char.find(model_names(fit), "slab") >= 0]
    assert 0 < len(slabs) < 0.1 * len(sources)
    assert rms(slabs["phi_radm2"] / slabs["phi_error_radm2"]) < 1.6


def test_an_equal_pair_seldom_passes_for_a_steep_slab_and_is_then_flagged():
    freq_hz, rng = simulate.BANDS["askap"], np.random.default_rng(6)
    gaps = rng.uniform(1.5, 4, 2000) * simulate.fwhm_radm2(freq_hz)
    sources = [[Source(0, 40, rng.uniform(0, 180)), Source(gap, 42, 0)] for gap in gaps]
    summary = Trials.observe(freq_hz, sources, rng).fit_channels(ALL).summary
    is_slab = summary["n_components"] == 1
    assert 0 < is_slab.mean() < 0.1
    assert np.mean(is_slab & (summary["flags"] & Flag.AMBIGUOUS_SHAPE == 0)) < 0.005


@pytest.mark.parametrize(("band", "most_rad"), [("askap", 1.5), ("meerkat", 0.8), ("gap", 0.8)])
def test_a_bend_that_barely_pays_is_not_screened_out(band, most_rad):
    freq_hz, rng = simulate.BANDS[band], np.random.default_rng(7)
    lamsq, noise = lambda_squared_m2(freq_hz), simulate.channel_noise(freq_hz)
    penalty, n_bent = np.log(2 * freq_hz.size), 0

    def spectrum(amp, angle_rad, phi, alpha, sigma=0.0):
        turn = np.exp(2j * (angle_rad + phi * lamsq))
        return amp * turn * shape(lamsq, lamsq.mean(), alpha, sigma, 0, 0)

    for seed in range(40):
        sigma = rng.uniform(0, most_rad) / lamsq.max()
        truth = [100, 0.5, 30, -2 - 8 * (sigma * lamsq.mean()) ** 2, sigma]  # of one mean slope
        pol = with_noise(spectrum(*truth), noise, seed=seed)
        plain, bent = (
            least_squares(lambda x, pol=pol: (pol - spectrum(*x)).view(float) / noise, start)
            for start in (truth[:4], truth)
        )
        fit = refine_spectrum(freq_hz, pol.real, pol.imag, noise, options=ALL)
        if 2 * (plain.cost - bent.cost) > penalty + 0.3:
            n_bent += 1
            assert "+" in fit.components["shape"][0]
    assert 5 < n_bent < 35


def test_a_wrong_shape_names_its_rival_and_is_flagged():
    names, ambiguous = shapes.chosen_models("meerkat", "width", 0.3, 100, 200)
    assert np.mean(names != "slab") > 0.3
    assert ambiguous[names != "slab"].mean() > 0.8
    pol = simulate.observe(FREQ_HZ, [Source(30, 100, 20, 4.5)], np.random.default_rng(1))
    result = refine_spectrum(FREQ_HZ, pol.real, pol.imag, NOISE, options=ALL)
    assert result.rival in {"gaussian", "slab", "internal"} - {result.components["shape"][0]}
    assert abs(result.rival_delta_bic) < 2
    assert result.flags & Flag.AMBIGUOUS_SHAPE


@pytest.mark.parametrize("band", ["askap", "meerkat", "gap"])
@pytest.mark.parametrize("width_fwhm", [3.2, 4.3, 5.3])
def test_a_wide_slab_ends_on_scipys_optimum(band, width_fwhm):
    freq_hz = simulate.BANDS[band]
    lamsq, noise = lambda_squared_m2(freq_hz), simulate.channel_noise(freq_hz)

    def spectrum(values):
        amp, angle_deg, phi, width = values
        turn = np.exp(2j * (np.radians(angle_deg) + phi * lamsq))
        return amp * turn * np.sinc(width * lamsq / np.pi)

    truth = [2500, 50, 40, width_fwhm * 2 * 3**0.5 / np.ptp(lamsq)]
    pol = with_noise(spectrum(truth), noise, seed=4)
    fit = refine_spectrum(freq_hz, pol.real, pol.imag, noise, options=ALL)
    (row,) = fit.components
    found = least_squares(lambda x: (pol - spectrum(x)).view(float) / noise, truth, x_scale="jac")
    errors = np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    names = ["amp0", "polAngle0_deg", "phi_rm2", "widthPhi_rm2"]
    assert np.all(np.abs([row[name] for name in names] - found.x) < 0.1 * errors)
    assert [row[f"d{n[0].upper()}{n[1:]}"] for n in names] == pytest.approx(errors, rel=0.03)


def test_the_search_without_its_cheap_tests_finds_little_more():
    loss = cheap_tests.measure_loss("askap", "qufit's models", 150)
    assert loss.worse + loss.better > 0
    assert loss.much_worse < 0.05
