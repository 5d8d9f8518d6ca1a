"""`Results.draws` gives the very draws that the stored medians came from, in every command."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import FitOptions, InputError, read_results, simulate
from rmtools_mlclean.cli import mlclean3d
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.pipeline.tiling.products import option_cards, recorded_options
from tests.support import fields
from tests.support.shown import FREQ_HZ, fit_columns, run_1d, screened_columns, texts_of

MEDIANS = ("phiMain_rm2", "amp0Main", "phiMean_rm2", "phiSpread_rm2")


def assert_same_draws(draws, stored):
    """Other draws would miss by a tenth of the interval; single precision, by far less."""
    spread = float(stored["dPhiMeanMinus_rm2"] + stored["dPhiMeanPlus_rm2"])
    for key in MEDIANS:
        assert np.median(draws[key]) == pytest.approx(stored[key], rel=3e-7, abs=1e-6 * spread), key
    assert np.ptp(np.percentile(draws["phiMean_rm2"], [15.865, 84.135])) == pytest.approx(
        spread, rel=1e-5
    )


def at_pixel(results, x, y):
    return {name: image.data[y, x] for name, image in results.maps.items()}


def test_a_catalogues_sources(shown_survey):
    results = read_results(shown_survey)
    for row in np.flatnonzero(results.sources["nComp"])[:6]:
        source, draws = results.sources[row], results.draws(row=int(row))
        assert_same_draws(draws, source)
        assert np.median(draws["fracPol0Main"]) == pytest.approx(source["fracPol0Main"])
        assert draws["amp0Main"].unit == results.sources["amp0Main"].unit
        for listed in results.models[results.models["row"] == row]:
            assert np.mean(draws["model"] == listed["model"]) == listed["probability"]


@pytest.mark.parametrize(
    "options",
    [
        ("--model", "gaussian(sigma=1:20)", "-l", 700, "-c", -6),
        ("--shapes", "thin,slab", "--leakage", -5, 5, "--channel-width", 0, "--bic-only"),
        ("--ionosphere", 1.5, "--max-components", 2),
        ("--leakage-level", 0.004),
    ],
)
def test_the_runs_options_are_used_again(tmp_path, options):
    results = read_results(fit_columns(tmp_path, screened_columns(), *options))
    assert_same_draws(results.draws(), results.sources[0])


@pytest.mark.parametrize("has_channels", [True, False])
def test_mlclean1d(spectrum, has_channels):
    if not has_channels:
        spectrum.path.unlink()
    assert run_1d(spectrum.path, "--shapes", "all", "--posterior") == 0
    results = read_results(spectrum.file("_ML_components.ecsv"))
    assert_same_draws(results.draws(), results.meta)
    assert dict(results.models.iterrows("model", "probability")) == results.meta["models"]


def test_stokes_cubes_with_a_pooled_noise_and_a_mask(tmp_path):
    """The image is tall enough that a pixel's noise is measured again from a part of it."""
    freq_hz, shape = FREQ_HZ[::6], (40, 3)
    pol = simulate.pair_field(freq_hz, 120, np.random.default_rng(2)).pol
    header = {"CDELT3": freq_hz[1] - freq_hz[0]}
    pair = fields.write_pair(tmp_path, fields.as_cube(pol, shape), **header)
    (tmp_path / "mask.reg").write_text("image\nbox(2,19.5,3,38,0)\n")
    options = "--posterior", "--mask", tmp_path / "mask.reg", "--channel-width", "auto"
    fields.fit(pair, *options, products="maps,components")
    results = read_results(tmp_path / "out_components.fits")
    for pixel in ((0, 0), (1, 20), (2, 37)):
        assert_same_draws(results.draws(pixel=pixel), at_pixel(results, *pixel))


def test_stokes_cubes_with_stokes_i_and_its_leakage(tmp_path):
    cube = fields.field_cube((2, 3))
    stokes_i = np.random.default_rng(1).normal(300, fields.CHANNEL_NOISE, cube.shape)
    fits.writeto(tmp_path / "I.fits", stokes_i, fields.cards((2, 3)))
    options = "--stokes-i", tmp_path / "I.fits", "--leakage-level", 0.02
    fields.fit(fields.write_pair(tmp_path, cube), *options, products="maps,components")
    results = read_results(tmp_path / "out_components.fits")
    assert_same_draws(results.draws(pixel=(2, 1)), at_pixel(results, 2, 1))


@pytest.mark.parametrize("options", [(), ("--noise", 1.1)])
def test_faraday_cubes(tmp_path, options):
    fields.write_rmtools_products(tmp_path)
    cubes = tmp_path / "FDF_tot_dirty.fits", tmp_path / "RMSF_tot.fits"
    assert mlclean3d.main(list(map(str, (*cubes, "--posterior", "--ncores", 1, *options)))) == 0
    results = read_results(tmp_path / "ML_components.fits")
    assert_same_draws(results.draws(pixel=(4, 2)), at_pixel(results, 4, 2))


def test_every_option_comes_back_from_its_card():
    plain = FitOptions(posterior=True, channel_width_hz=0)
    changes = (
        {"method": "bell2013", "flux_cut_sigma": 2.5, "tolerance": 0.02},
        {"shapes": "all", "false_alarm": 0.003, "max_components": 3, "channel_width_hz": "auto"},
        {"resolved": True, "bic_only": True, "keep_outliers": True, "leakage_radm2": (-3, 4.5)},
        {"model": "m3", "channel_width_hz": 1e6},
    )
    for options in (replace(plain, **each) for each in changes):
        header = fits.Header([(key, *card) for key, card in option_cards(options).items()])
        assert recorded_options(fits.Header.fromstring(header.tostring())) == options


def test_it_says_why_there_are_no_draws(shown_survey, tmp_path):
    results = read_results(shown_survey)
    with pytest.raises(InputError, match="nothing was detected"):
        results.draws(row=int(results.sources["nComp"].argmin()))
    plain = read_results(fit_columns(tmp_path, screened_columns(), "--no-posterior"))
    assert plain.models is None
    with pytest.raises(InputError, match="run it again with --posterior"):
        plain.draws()


def test_inputs_that_moved_or_changed(tmp_path):
    results = read_results(fit_columns(tmp_path, columns := screened_columns()))
    (moved := tmp_path / "moved").mkdir()
    shutil.move(tmp_path / "source.txt", moved)
    with pytest.raises(InputError, match="without the run's inputs"):
        results.draws()
    assert "posterior cannot be drawn again" in " ".join(texts_of(results.plot_fit()))
    assert_same_draws(results.draws(inputs=moved), results.sources[0])
    pol = (columns[2] + 1j * columns[3]) * np.exp(2j * 20 * lambda_squared_m2(FREQ_HZ))
    columns[2:4] = pol.real, pol.imag
    np.savetxt(moved / "source.txt", columns.T)
    with pytest.raises(InputError, match="no longer"):
        results.draws(inputs=moved)
