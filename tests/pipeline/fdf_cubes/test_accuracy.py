"""mlclean3d against the truth of a simulation and the Cramér–Rao bound."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag, simulate
from rmtools_mlclean.simulate import Source
from tests.support.scenes import FREQ_HZ, SMALL, Scene, pair_field


def test_counts_and_depths_with_frequencies_and_noise(survey, tmp_path):
    scene = survey.copy(tmp_path / "scene")
    right, miss = scene.score(scene.fit("--freq", scene / "freq.txt", "--noise", 1))
    print(f"right count {right:.3f}, depths {miss:.3f} of the bound")
    assert right >= 0.95
    assert miss <= 1.1
    header = scene.header("nComp")
    assert (header["ML_BAND"], header["ML_NOISE"]) == ("list", 1.0)


def test_counts_and_depths_from_the_cubes_alone(survey):
    right, miss = survey.score(survey.read("components"))
    print(f"right count {right:.3f}, depths {miss:.3f} of the bound")
    assert right >= 0.92
    assert miss <= 1.1
    assert survey.read("noise").mean() == pytest.approx(1, abs=0.02)
    header = survey.header("FDF_clean_tot")
    assert (header["ML_BAND"], header["ML_NOISE"], header["ML_NCHAN"]) == ("comb", "measured", 288)
    assert [header["ML_FMIN"], header["ML_FMAX"]] == pytest.approx([800e6, 1088e6], rel=1e-4)


@pytest.mark.parametrize(("given", "least"), [(True, 0.95), (False, 0.92)])
def test_noise_that_rises_tenfold(survey, tmp_path, given, least):
    # Scaling a pixel's products is the same as cleaning it to four times its own noise.
    noise = np.broadcast_to(np.geomspace(1, 10, survey.shape[1]), survey.shape)
    truth = replace(survey.truth, amp=survey.truth.amp * noise.reshape(-1, 1))
    scene = replace(survey.copy(tmp_path / "scene"), truth=truth)
    scene.edit("FDF_*_dirty.fits", lambda hdu: fits.PrimaryHDU(hdu.data * noise, hdu.header))
    fits.writeto(scene / "rms.fits", noise.copy())
    options = ("--noise", scene / "rms.fits", "--freq", scene / "freq.txt") if given else ()
    right, miss = scene.score(scene.fit(*options), noise.ravel())
    print(f"right count {right:.3f}, depths {miss:.3f} of the bound")
    assert right >= least
    assert miss <= 1.1
    bias = np.abs((scene.read("noise") / noise).mean(axis=0) - 1)
    # The noise rises by 5 % a pixel, and at the image's sides all neighbours lie on one side.
    assert bias.max() < 0.05


def test_the_papers_method(scene):
    scene.assert_finds_sources(scene.fit("--method", "bell2013"))
    assert scene.header("components")["ML_METH"] == "bell2013"


def test_an_rmsf_that_differs_between_pixels(tmp_path):
    truth = pair_field((6, 10))
    truth.pol[1::2, 40:140] = complex(np.nan, np.nan)
    truth.pol[::3, 260:] = complex(np.nan, np.nan)
    scene = Scene.make(tmp_path, (6, 10), truth)
    rows = scene.fit()
    assert scene.score(rows)[0] > 0.88
    depths = truth.phi_radm2[rows["y"] * 10 + rows["x"]]
    misses = np.nanmin(np.abs(depths - rows["phi_rm2"][:, None]), axis=1) / rows["dPhi_rm2"]
    assert np.median(misses) == pytest.approx(0.67, abs=0.2)
    # The wrong RMSF would leave sidelobes far above the noise.
    n_channels = np.isfinite(truth.pol).sum(axis=1).reshape(6, 10)
    assert np.abs(scene.read("noise") / np.sqrt(288 / n_channels) - 1).max() < 0.3


def test_noise_is_pooled_over_a_short_range(tmp_path):
    rng = np.random.default_rng(4)
    pol = np.array([simulate.observe(FREQ_HZ, [Source(10, 30)], rng) for _ in range(160)])
    truth = replace(pair_field((4, 40)), pol=pol)
    scene = Scene.make(tmp_path, (4, 40), truth, synthesis=("-l", 250))
    scene.fit()
    # One pixel has about 17 independent values, which would give a scatter of 0.2.
    assert scene.read("noise").std() < 0.12
    assert scene.read("noise").mean() == pytest.approx(1, abs=0.06)
    assert np.mean(scene.read("nComp") == 1) > 0.95


def test_sources_that_fill_a_short_range_are_not_taken_for_noise(tmp_path):
    rng = np.random.default_rng(6)
    pairs = ([Source(-45, 60, angle), Source(40, 50)] for angle in rng.uniform(0, 180, 35))
    pol = np.array([simulate.observe(FREQ_HZ, sources, rng) for sources in pairs])
    scene = Scene.make(tmp_path, truth=replace(pair_field(SMALL), pol=pol), synthesis=("-l", 100))
    scene.fit()
    assert np.mean(scene.read("nComp") == 2) > 0.9
    assert scene.read("noise").mean() == pytest.approx(1, abs=0.2)


@pytest.fixture(scope="module")
def empty_sky(tmp_path_factory):
    rng = np.random.default_rng(5)
    pol = np.array([simulate.observe(FREQ_HZ, [], rng) for _ in range(80 * 100)])
    truth = replace(pair_field((1, 1)), pol=pol)
    return Scene.make(tmp_path_factory.mktemp("empty"), (80, 100), truth, clean=("-c", 3.5))


@pytest.mark.parametrize("noise", [("--noise", 1), ()], ids=["stated", "measured"])
def test_the_false_alarm_rate_is_as_asked(empty_sky, noise):
    rows = empty_sky.fit("--false-alarm", 0.05, *noise)
    rate = np.mean(empty_sky.read("nComp") > 0)
    print(f"false alarms {rate:.4f}")
    assert rate == pytest.approx(0.05, rel=0.3)
    assert rows["falseAlarm"].max() < 0.051
    assert empty_sky.header("nComp")["ML_FALSE"] == 0.05


def test_an_understated_noise_is_flagged(scene):
    scene.assert_finds_sources(scene.fit("--noise", 0.3))
    assert np.all(scene.read("flags") & Flag.EXCESS_NOISE)
