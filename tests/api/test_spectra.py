"""The functions for spectra in memory."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest

import rmtools_mlclean
from rmtools_mlclean import (
    FitOptions,
    Flag,
    InputError,
    refine_fdf,
    refine_spectrum,
    run_mlclean,
    simulate,
)
from rmtools_mlclean.simulate import Source
from rmtools_mlclean.simulate.spectra import spectrum_columns, synthesise_and_clean
from tests.support.trials import Trials

TRIALS = Trials.of_pairs("askap", 60, 2, 6, seed=1)
FREQ_HZ, POL = TRIALS.freq_hz, TRIALS.pol[0]
NOISE = simulate.channel_noise(FREQ_HZ)
COLUMNS = spectrum_columns(FREQ_HZ, POL, NOISE)


@pytest.fixture(scope="module")
def cleaned():
    return synthesise_and_clean(COLUMNS, -5, phiMax_radm2=1000)


@pytest.fixture(scope="module")
def fdf_arguments():
    products, clean = TRIALS.cleaned()
    return {
        "phi_radm2": products.phi_radm2,
        "dirty": products.dirty,
        "rmsf": products.rmsf,
        "clean": clean,
        "lam0sq_m2": products.lam0sq_m2,
        "freq_hz": FREQ_HZ,
        "noise": 1.0,
    }


def test_the_released_names_are_all_there():
    released = {
        "FLAG_MEANINGS", "AliasedGridError", "CubeRefinement", "FitOptions", "Flag", "InputError",
        "MLCleanError", "OutputError", "Peak", "Refinement", "__version__", "decode_flags",
        "refine_cube", "refine_fdf", "refine_spectrum", "run_mlclean",
        "Results", "SourceCatalogue", "read_results", "refine_spectra", "Covariance",
    }  # fmt: skip
    assert set(rmtools_mlclean.__all__) == released
    assert all(hasattr(rmtools_mlclean, name) for name in released)


def test_run_mlclean_returns_the_keys_of_run_rmclean_and_more(cleaned):
    keys, arrays = run_mlclean(*cleaned[:2], cleaned.aDict_cl, mDict_cl=cleaned.mDict_cl)
    assert set(keys) > set(cleaned.mDict_cl)
    assert set(arrays) > set(cleaned.aDict_cl)
    assert json.loads(json.dumps(keys))["nComp"] == 2
    assert arrays["ccArr"].sum() == pytest.approx(
        np.sum(arrays["components"]["Q"] + 1j * arrays["components"]["U"])
    )


def test_functions_print_nothing_and_change_no_argument(cleaned, fdf_arguments, capfd):
    calls = [
        (run_mlclean, (*cleaned[:2], cleaned.aDict_cl), {"data": COLUMNS.copy()}),
        (refine_spectrum, tuple(COLUMNS.copy()), {}),
        (refine_fdf, (), fdf_arguments),
    ]
    for function, arguments, keywords in calls:
        before = copy.deepcopy((arguments, keywords))
        function(*arguments, **keywords)
        np.testing.assert_equal((arguments, keywords), before)
    assert capfd.readouterr() == ("", "")


def test_data_that_did_not_make_the_fdf_is_refused(cleaned):
    with pytest.raises(InputError, match="data"):
        run_mlclean(
            *cleaned[:2], cleaned.aDict_cl, data=spectrum_columns(FREQ_HZ, TRIALS.pol[1], NOISE)
        )


def test_refine_spectrum_takes_quantities_masks_and_nan():
    flagged = np.arange(FREQ_HZ.size) % 5 == 0
    kept = refine_spectrum(*COLUMNS[:, ~flagged], phi_max_radm2=1000).components
    q = np.where(flagged, 1e6, POL.real)
    for spoiled in (np.ma.array(q, mask=flagged), np.where(flagged, np.nan, q)):
        rows = refine_spectrum(
            FREQ_HZ / 1e6 * u.MHz, spoiled, POL.imag, NOISE, phi_max_radm2=1000
        ).components
        assert rows["phi_rm2"] == pytest.approx(np.array(kept["phi_rm2"]), abs=0.01)
        assert rows["dAmp"] == pytest.approx(np.array(kept["dAmp"]), rel=1e-3)


def test_one_spectrum_and_many_agree_whatever_their_shape(fdf_arguments):
    def shaped(change):
        parts = {name: change(fdf_arguments[name]) for name in ("dirty", "rmsf", "clean")}
        return refine_fdf(**{**fdf_arguments, **parts})

    cube, one = shaped(lambda part: part.reshape(-1, 2, 3)), shaped(lambda part: part[:, 4])
    assert cube.n_components.shape == (2, 3)
    assert one.n_components == cube.n_components[1, 1] == 2
    assert one.peak.phi_radm2 == pytest.approx(cube.peak.phi_radm2[1, 1], abs=1e-6)
    assert one.restored == pytest.approx(cube.restored[:, 1, 1], abs=1e-6)
    assert pickle.loads(pickle.dumps(cube)).noise == pytest.approx(np.ones((2, 3)))


def test_a_blank_spectrum_is_flagged_and_spares_the_others(fdf_arguments):
    dirty = fdf_arguments["dirty"].copy()
    dirty[:, 0], dirty[7, 1], dirty[7, 2] = 0, np.nan, np.inf
    result = refine_fdf(**{**fdf_arguments, "dirty": dirty})
    assert list(result.flags[:3]) == [Flag.NO_DATA] * 3
    assert np.isnan(result.restored[:, :3]).all()
    assert list(result.n_components) == [0, 0, 0, 2, 2, 2]


def test_threads_get_the_same_answers(fdf_arguments):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: refine_fdf(**fdf_arguments).restored, range(8)))
    assert all(np.array_equal(each, results[0]) for each in results)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda given: {"dirty": given["dirty"].T}, "depths first"),
        (lambda given: {"rmsf": given["rmsf"][50:-50]}, "RMSF has shape"),
        (lambda given: {"rmsf": 2 * given["rmsf"]}, "peak at 1"),
        (lambda given: {"phi_radm2": given["phi_radm2"] ** 3}, "evenly spaced"),
        (lambda given: {"freq_hz": simulate.BANDS["lofar"]}, "RMSF"),
        (lambda given: {"noise": -1}, "noise must be positive"),
        (lambda given: {"lam0sq_m2": np.nan}, "lam0sq_m2"),
        (lambda given: {"clean": "none"}, "cannot read `clean`"),
        (lambda given: {"options": "joint"}, "FitOptions"),
        (lambda given: {"channel_width_hz": [1e6, 1e6]}, "channel"),
    ],
)
def test_refine_fdf_names_the_bad_argument(fdf_arguments, change, cause):
    with pytest.raises(InputError, match=cause):
        refine_fdf(**{**fdf_arguments, **change(fdf_arguments)})


def test_a_short_range_measures_its_noise_from_what_clean_left():
    trials = Trials.observe(FREQ_HZ, 200 * [[Source(20.0, 30.0, 10.0)]], np.random.default_rng(2))
    found = trials.fit_fdf(trials.cleaned(range_fwhm=3), noise=None)
    assert np.median(found.noise) == pytest.approx(1, abs=0.15)
    assert np.mean(found.n_components == 1) > 0.9
    assert 0.8 < np.std((found.peak.phi_radm2 - 20) / found.peak.phi_error_radm2) < 1.3


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        ((FREQ_HZ / 1e6, *COLUMNS[1:]), {}, "in Hz"),
        ((FREQ_HZ[1:], *COLUMNS[1:]), {}, "one value for each frequency"),
        ((FREQ_HZ, POL, POL, NOISE), {}, "complex"),
        ((*COLUMNS[:3], 0.0), {}, "fewer than 3 channels"),
        ((FREQ_HZ, POL.real * u.Jy, POL.imag * u.mJy, NOISE), {}, "one unit"),
        (COLUMNS, {"phi_step_radm2": 1e-320}, "planes"),
        (COLUMNS, {"cutoff": 0}, "cutoff"),
    ],
)
def test_refine_spectrum_names_the_bad_argument(arguments, keywords, cause):
    with pytest.raises(InputError, match=cause):
        refine_spectrum(*arguments, **keywords)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "clean"},
        {"max_components": 0},
        {"max_components": 33},
        {"false_alarm": 1},
        {"flux_cut_sigma": -1},
        {"tolerance": 0},
        {"method": "bell2013", "resolved": True},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        FitOptions(**options)


def test_editing_one_result_leaves_the_next_alone():
    freq_hz = simulate.BANDS["askap"]
    pol = simulate.observe(freq_hz, [simulate.Source(40, 50, 10)], np.random.default_rng(1))
    first = refine_spectrum(freq_hz, pol.real, pol.imag, 17.0).components
    amp = first["amp"][0]
    first["amp"][0], first["amp"].unit, first.meta["note"] = 0.0, "m", "edited"
    second = refine_spectrum(freq_hz, pol.real, pol.imag, 17.0).components
    assert (first["amp"][0], second["amp"][0], second["amp"].unit) == (0, amp, None)
    assert "note" not in second.meta
