"""Spectra as RM-Tools' own commands leave them, in any release that we support."""

import numpy as np
import pytest

from rmtools_mlclean import InputError, run_mlclean, simulate
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes
from rmtools_mlclean.simulate.quiet import quietly
from tests.support.hard_spectra import RACS_HZ, observed, thin, with_noise
from tests.support.spectrum_folder import FREQ_HZ, PAIR, Spectrum, observed_columns


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    """RM-Tools takes longer to save its figures than to do its work."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    yield
    from matplotlib import pyplot

    pyplot.close("all")


def through_commands(folder, columns, *synthesis):
    path = folder / "src.dat"
    np.savetxt(path, np.transpose(columns), fmt="%.9g")
    run_rmtools("rmsynth1d", path, "-S", *synthesis)
    run_rmtools("rmclean1d", path, "-S")
    return Spectrum(path)


def assert_peak_at(keys, phi_radm2):
    assert abs(keys["phiPeakPIfit_rm2"] - phi_radm2) < 4 * keys["dPhiPeakPIfit_rm2"]


@pytest.mark.parametrize("route", ["channels", "fdf"])
@pytest.mark.parametrize("synthesis", [(), ("-l", 12_000)], ids=["default", "long"])
def test_a_grid_of_thousands_of_planes(tmp_path, route, synthesis):
    freq_hz = np.linspace(744e6, 1032e6, 800) if synthesis else RACS_HZ
    sources = [simulate.Source(3000, 1, 40), simulate.Source(-3100, 0.5, 75)]
    pol = simulate.polarisation(freq_hz, sources)
    spectrum = through_commands(tmp_path, observed(freq_hz, pol, 0.02), *synthesis)
    assert spectrum.fdf("_FDFdirty.dat")[0].size > 1500
    if route == "fdf":
        spectrum.path.unlink()
    assert spectrum.fit()["route"] == route
    spectrum.assert_finds(sources)


def narrow_burst():
    freq_hz = np.linspace(1116e6, 3117e6, 201)
    burst = np.exp(-0.5 * ((freq_hz - 2e9) / 1e8) ** 2)
    pol, errors = with_noise(0.8 * burst * thin(freq_hz, 100), 0.02), np.full((3, 201), 0.02)
    return [freq_hz, with_noise(burst, 0.02, 1).real, pol.real, pol.imag, *errors]


def test_a_burst_whose_stokes_i_model_leaves_weights_of_zero(tmp_path):
    spectrum = through_commands(tmp_path, narrow_burst())
    assert (np.loadtxt(spectrum.file("_weight.dat"))[:, 1] == 0).any()
    for route in ("channels", "fdf"):
        keys = spectrum.fit()
        assert keys["route"] == route
        assert_peak_at(keys, 100)
        assert keys["dPhiPeakPIfit_rm2"] < 5
        spectrum.path.unlink(missing_ok=True)


def test_a_fault_of_the_spectrum_is_not_met_with_the_same_command(tmp_path, capsys):
    columns = observed(FREQ_HZ, thin(FREQ_HZ, 50), 0.1)
    columns[0] /= 1e6
    assert through_commands(tmp_path, columns).run() == 2
    message = capsys.readouterr().err
    assert "give them in Hz, and then run rmsynth1d" in message
    assert "make it" not in message


def in_python(data, **synthesis):
    from RMtools_1D.do_RMclean_1D import run_rmclean
    from RMtools_1D.do_RMsynth_1D import run_rmsynth

    with quietly():
        keys, arrays = run_rmsynth(list(data), phiMax_radm2=600, **synthesis)
        return keys, arrays, run_rmclean(keys, arrays, -5)[1]


def test_scalar_errors_in_python():
    pol = with_noise(thin(FREQ_HZ, 50), 0.1)
    data = [FREQ_HZ, pol.real, pol.imag, 0.1, 0.1]
    keys, _ = run_mlclean(*in_python(data), data=data)
    assert (keys["route"], keys["noise"]) == ("channels", pytest.approx(0.1 / 96**0.5, rel=1e-3))
    assert_peak_at(keys, 50)


@pytest.mark.parametrize("weights", ["variance", "uniform"])
def test_a_stokes_i_model_given_in_python(weights):
    data, model = observed_columns(), (FREQ_HZ / 1.2e9) ** -0.7
    results = in_python(data, modStokesI=model, weightType=weights)
    given = {}
    if weights == "uniform":
        with pytest.raises(InputError, match="give it to run_mlclean too"):
            run_mlclean(*results, data=data)
        given["modStokesI"] = model
    keys, _ = run_mlclean(*results, data=data, **given)
    assert (keys["route"], keys["nComp"]) == ("channels", 2)
    assert_peak_at(keys, PAIR[0].phi_radm2)


@pytest.mark.parametrize("brightest_snr", [100, 1000], ids=["nothing cleaned", "one cleaned"])
def test_the_errors_that_rmsynth1dfits_invents_are_not_used(tmp_path, capsys, brightest_snr):
    sigma = 2e-5 / RACS_HZ.size**0.5
    sources = [
        simulate.Source(40, brightest_snr * sigma, 40),
        simulate.Source(-300, 60 * sigma, 75),
    ]
    pol = simulate.polarisation(RACS_HZ, sources)
    q, u, _ = write_stokes(tmp_path, RACS_HZ, with_noise(pol, 2e-5)[None, None])
    run_rmtools("rmsynth1dFITS", q, u, 1, 1, "-S", "-l", 2000)
    run_rmtools("rmclean1d", q, "-S")
    spectrum = Spectrum(q)
    assert spectrum.fit()["noise"] == pytest.approx(sigma, rel=0.25)
    assert "rmsynth1dFITS invents" in capsys.readouterr().err
    spectrum.assert_finds(sources)


@pytest.mark.parametrize("route", ["channels", "fdf"])
@pytest.mark.parametrize("factor", [1, 10])
def test_errors_far_above_the_scatter_are_flagged(tmp_path, capsys, route, factor):
    columns = observed(RACS_HZ, thin(RACS_HZ, 50), 0.1)
    columns[3:] *= factor
    spectrum = through_commands(tmp_path, columns, "-l", 2000)
    if route == "fdf":
        spectrum.path.unlink()
    assert ("NOISE_OVERSTATED" in spectrum.fit()["flags"]) == (factor > 1)
    assert ("give --noise 0.00" in capsys.readouterr().err) == (factor > 1)


def test_zeros_are_left_out_of_an_fdf_without_its_spectrum(tmp_path, capsys):
    columns = observed(RACS_HZ, thin(RACS_HZ, 50), 0.3)
    columns[1:3, 200:] = 0
    spectrum = through_commands(tmp_path, columns, "-l", 2000)
    spectrum.path.unlink()
    keys = spectrum.fit()
    assert "ZERO_CHANNELS" in keys["flags"]
    assert "channels of zeros" in capsys.readouterr().err
    assert (keys["nComp"], keys["ampPeakPIfit"]) == (1, pytest.approx(1, abs=0.06))
