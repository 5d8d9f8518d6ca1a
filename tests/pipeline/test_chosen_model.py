"""`--model` in every command, and on the real spectra of AGN."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean import FitOptions, InputError, read_results, refine_spectrum, simulate
from rmtools_mlclean.cli import mlclean1d, mlclean3d, mlcleancat, mlcleanqu, show
from rmtools_mlclean.simulate import Source
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes
from tests.support.catalogues import catalogue
from tests.support.spectrum_folder import FREQ_HZ, Spectrum, observed_columns
from yardsticks import chosen
from yardsticks.catalogue import read

MODEL = "gaussian(sigma=0:60), thin"
SOURCES = Source(-30, 2e-2, 40, sigma_phi_radm2=9), Source(120, 1e-2, 10)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_finds_sources(rows):
    assert list(rows["shape"]) == ["gaussian", "thin"]
    assert (np.abs(rows["phi_rm2"] - [-30, 120]) < 4 * rows["dPhi_rm2"]).all()
    assert abs(rows["sigmaPhi_rm2"][0] - 9) < 4 * rows["dSigmaPhi_rm2"][0]


def test_a_spectrum_has_one_fit_and_bic_in_every_route(tmp_path):
    columns = observed_columns(SOURCES)
    spectrum = Spectrum.make(tmp_path / "a.dat", columns)
    keys = spectrum.fit("--model", MODEL)
    source = catalogue("a.dat", "--model", MODEL, "--channel-width", 0)[0]
    freq_hz, i, q, u, error, *_ = columns
    alone = refine_spectrum(
        freq_hz, q, u, error, i=i, i_error=error, options=FitOptions(model=MODEL)
    )
    for rows in (spectrum.components, read("ML_", "components"), alone.components):
        assert_finds_sources(rows)
    assert [keys["bic"], source["bic"]] == pytest.approx([alone.bic] * 2, abs=0.5)
    assert alone.components["fracPol"][1] == pytest.approx(1e-2, rel=0.03)
    assert keys["options"]["model"] == fits.getval("ML_components.fits", "ML_MODEL", 1) == MODEL


def test_a_fresh_fit_predicts_its_chi_squared_with_stokes_i_and_widths():
    freq_hz, i, q, u, error, *_ = observed_columns((Source(600, 2e-2, 40), SOURCES[0]))
    options = FitOptions(shapes="all", channel_width_hz="auto")
    found = refine_spectrum(freq_hz, q, u, error, i=i, i_error=error, options=options)
    chi_sq = np.sum(np.abs((q + 1j * u - found.predict(freq_hz)) / error) ** 2)
    n_free = len(found.covariance.names)
    assert chi_sq + n_free * np.log(freq_hz.size) == pytest.approx(found.bic, abs=0.05)


def test_stokes_i_continues_beyond_the_band():
    freq_hz, i, q, u, error, *_ = observed_columns(SOURCES[1:])
    found = refine_spectrum(freq_hz, q, u, error, i=i, i_error=error)
    assert np.abs(found.predict([0.6e9, 2.4e9])) == pytest.approx(
        [2**0.7 / 100, 2**-0.7 / 100], 0.03
    )


@pytest.mark.parametrize("command", ["mlcleanqu", "mlclean3d"])
def test_a_cube_gives_a_map_of_each_parameter(tmp_path, command):
    rng = np.random.default_rng(1)
    pol = np.array([simulate.observe(FREQ_HZ, SOURCES * (n > 0), rng, 1e-4) for n in range(12)])
    stokes = list(map(str, write_stokes(tmp_path, FREQ_HZ, pol.reshape(3, 4, -1))))
    if command == "mlclean3d":
        cubes = ["FDF_tot_dirty.fits", "RMSF_tot.fits"]
        run_rmtools("rmsynth3d", *map(Path, stokes), "-l", 1000)
        run_rmtools("rmclean3d", *(tmp_path / name for name in cubes), "-c", 6e-4)
        assert mlclean3d.main([*cubes, "--model", MODEL]) == 0
    else:
        assert mlcleanqu.main([*stokes[:2], "--freq", stokes[2], "--model", MODEL]) == 0
    results = read_results("ML_components.fits")
    assert list(results.maps["nComp"].data.ravel()) == [0] + [2] * 11
    assert_finds_sources(results.components[:2])
    sigma, error = (results.map_of(name) for name in ("sigmaPhi_rm2", "dSigmaPhi_rm2"))
    assert np.isnan(sigma.data[0, 0])
    assert (np.abs(sigma.data - 9) < 4 * error.data).sum() == 11
    sigma.write("sigma.fits")
    assert fits.getval("sigma.fits", "BUNIT") == "rad / m2"
    assert show.main(["ML_components.fits", "--maps", "sigmaPhi_rm2", "amp0", "noise"]) == 0
    with pytest.raises(InputError, match=r"choose among the maps .*sigmaPhi_rm2"):
        results.map_of("shape")


@pytest.mark.parametrize("command", [mlclean1d, mlclean3d, mlcleanqu, mlcleancat])
def test_a_bad_model_gets_exit_2_and_an_example(command, caplog):
    inputs = ["a.fits", "b.fits"]
    assert command.main([*inputs, "--model", "gaussian(sigam=3)"]) == 2
    assert "at character 10" in caplog.text
    assert "gaussian(sigma=0:600), thin(phi=12)" in caplog.text


def test_the_search_does_as_well_as_two_gaussians_on_a_real_agn(shared_data):
    table = Table.read(shared_data / "atca/anderson2016.vot")
    table[table["ID"] == "1315-46"].write("agn.vot", format="votable")
    free, forced = (catalogue("agn.vot", *flags)[0] for flags in ((), ("--model", "m4")))
    assert free["bic"] <= forced["bic"] < 241.5
    assert sorted(read("ML_", "components")["sigmaPhi_rm2"]) == pytest.approx([94, 490], rel=0.05)


@pytest.mark.parametrize("n_gaussians", [1, 2])
def test_gaussians_fit_real_agn_as_well_as_many_scipy_starts(shared_data, n_gaussians):
    gaps = chosen.behind_scipy(shared_data / "atca/anderson2016.vot", n_gaussians, 50)
    assert len(gaps) == 11
    assert np.mean(np.array(list(gaps.values())) < 2) >= 0.9
