"""--posterior and --leakage-level in cubes: their maps, whatever the tiles and threads."""

import itertools

import numpy as np
import pytest
from astropy.io import fits
from matplotlib.text import Text

from rmtools_mlclean import FitOptions, InputError, read_results, refine_cube, simulate
from rmtools_mlclean.cli import mlclean3d, mlcleanqu
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.pipeline.fdf_cubes.source import FdfSource
from rmtools_mlclean.pipeline.stokes_cubes.source import StokesSource
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes
from rmtools_mlclean.simulate.leakage import draw_leakage, leakage_levels

FREQ_HZ = simulate.BANDS["askap"]
TOTAL = 5000 * (FREQ_HZ / 9e8) ** -0.8
LEVEL = float(leakage_levels(1.0, 0.0))


def write_sky(folder, fraction, phi_radm2, leaks=False):
    """Write thin sources under one Stokes I, as measured in I.fits and as a model in model.fits."""
    rng, shape = np.random.default_rng(1), (*fraction.shape, FREQ_HZ.size)
    turns = phi_radm2[..., None] * lambda_squared_m2(FREQ_HZ) + np.radians(20)
    pol = fraction[..., None] * np.exp(2j * turns)
    if leaks:
        around = rng.uniform(0, 2 * np.pi, fraction.size)
        pol += draw_leakage(FREQ_HZ, np.sin(around), np.cos(around), rng).reshape(shape)
    noise = rng.standard_normal((3, *shape)) * simulate.channel_noise(FREQ_HZ)
    q, u, _ = write_stokes(folder, FREQ_HZ, pol * TOTAL + noise[1] + 1j * noise[2])
    for name, values in (("I", TOTAL + noise[0]), ("model", np.broadcast_to(TOTAL, shape))):
        fits.writeto(folder / f"{name}.fits", np.moveaxis(values, 2, 0), fits.getheader(q))
    return q, u


def written(folder, prefix):
    paths = folder.glob(f"{prefix}*.fits")
    return {path.name.removeprefix(prefix): path.read_bytes() for path in paths}


@pytest.mark.parametrize("command", [mlclean3d, mlcleanqu])
def test_the_posterior_has_maps_that_no_tile_or_interruption_changes(
    tmp_path, monkeypatch, command
):
    monkeypatch.chdir(tmp_path)
    fraction, phi_radm2 = np.zeros((20, 30)), np.linspace(-200, 200, 600).reshape(20, 30)
    fraction[::5, ::15] = 0.004
    inputs = [*write_sky(tmp_path, fraction, phi_radm2), "-l", 1000]
    if command is mlclean3d:
        run_rmtools("rmsynth3d", *inputs[:2], tmp_path / "freq.txt", "-l", 1000)
        inputs = [tmp_path / "FDF_tot_dirty.fits", tmp_path / "RMSF_tot.fits"]
        run_rmtools("rmclean3d", *inputs, "-c", 6)

    def run(prefix, *options):
        words = *inputs, "--posterior", "--shapes", "all", "-o", prefix, *options
        return command.main([str(word) for word in words])

    assert run("whole_", "--ncores", 1) == 0
    maps, lit = read_results("whole_components.fits").maps, fraction > 0
    assert (np.isfinite(maps["pModel"].data) == lit).all()
    miss_radm2 = maps["phiMain_rm2"].data - phi_radm2
    assert (np.abs(miss_radm2) < 4 * maps["dPhiMainPlus_rm2"].data)[lit].all()

    source = FdfSource if command is mlclean3d else StokesSource
    fit_tile, started = source.fit_tile, itertools.count()

    def interrupted(*arguments):
        if next(started) == 2:
            raise KeyboardInterrupt
        return fit_tile(*arguments)

    monkeypatch.setattr(source, "fit_tile", interrupted)
    assert run("parts_", "--ncores", 1, "--tile-pixels", 100) == 130
    assert run("parts_", "--ncores", 2, "--resume") == 0
    assert written(tmp_path, "parts_") == written(tmp_path, "whole_")


@pytest.fixture(scope="module")
def leaky(tmp_path_factory):
    """The first row is unpolarised. The others are 5 % polarised, at 15 and at 150 rad/m²."""
    folder, ones = tmp_path_factory.mktemp("leaky"), np.ones((3, 8))
    write_sky(folder, ones * [[0], [0.05], [0.05]], ones * [[0], [15], [150]], leaks=True)
    return folder


def refined(folder, level=LEVEL, **more):
    options = FitOptions(leakage_level=level)
    pair = folder / "Q.fits", folder / "U.fits"
    return refine_cube(*pair, phi_max_radm2=1000, options=options, ncores=1, **more).maps


def assert_finds_the_sky(maps, key):
    error = maps[f"dP{key[1:]}"][1:]
    assert np.count_nonzero(maps["nComp"][0]) <= 1
    assert np.mean(np.abs(maps[key][1:] - [[15], [150]]) < 2.5 * error) > 0.9


def test_leakage_is_not_taken_for_a_source_or_a_screen(leaky):
    assert refined(leaky, None, stokes_i=leaky / "I.fits")["nComp"][0].all()
    maps = refined(leaky, stokes_i=leaky / "I.fits", screen=True)
    assert_finds_the_sky(maps, "phiPeakPIfit_rm2")
    assert_finds_the_sky(maps, "phiScreen_rm2")
    assert np.median(maps["sigmaScreen_rm2"][2]) < 3
    assert (
        np.mean(np.abs(maps["fracPol0Screen"] - 0.05)[1:] < 2.5 * maps["dFracPol0Screen"][1:]) > 0.9
    )


def test_a_model_of_stokes_i_serves_in_any_unit_of_flux(leaky, tmp_path):
    values, header = fits.getdata(leaky / "model.fits", header=True)
    header["BUNIT"] = "mJy/beam"
    fits.writeto(model := tmp_path / "model.fits", 1000 * values, header)
    maps = refined(leaky, i_model=model)
    assert_finds_the_sky(maps, "phiPeakPIfit_rm2")
    assert np.median(maps["fracPol0Main"][2]) == pytest.approx(0.05, rel=0.05)
    fits.setval(model, "BUNIT", value="K")
    with pytest.raises(InputError, match="its unit is 'K'"):
        refined(leaky, i_model=model)


def test_the_command_records_its_level_and_its_fits_can_be_drawn(leaky, capsys, caplog):
    words = f"{leaky}/Q.fits {leaky}/U.fits -l 1000 --leakage-level {LEVEL}".split()
    assert mlcleanqu.main(words) == 2
    assert "--stokes-i" in capsys.readouterr().err
    assert mlcleanqu.main([*words, "--stokes-i", f"{leaky}/I.fits"]) == 0
    results = read_results(leaky / "ML_components.fits")
    assert results.meta["ML_LKLEV"] == pytest.approx(LEVEL)
    caplog.clear()
    figure = results.plot_fit(pixel=(3, 1))
    assert not caplog.records
    assert any("leakage is taken out" in text.get_text() for text in figure.findobj(Text))
