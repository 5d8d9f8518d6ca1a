"""Which data are fitted, the channels or the FDF, and with what noise."""

import json
import shutil
import sys
import warnings

import numpy as np
import pytest

from rmtools_mlclean import simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.noise.flagged_channels import weight_excess
from tests.support.spectrum_folder import FREQ_HZ, NOISE, PAIR, Spectrum, observed_columns


def assert_same_components(first, second, sigmas):
    assert len(first) == len(second)
    for name, error in (("phi_rm2", "dPhi_rm2"), ("amp", "dAmp")):
        assert (np.abs(first[name] - second[name]) < sigmas * first[error]).all()


@pytest.mark.parametrize(
    "rmtools",
    [
        {"polyOrd": -5},
        {"polyOrd": 5, "fit_function": "linear"},
        {"noStokesI": True},
        {"super_resolution": True},
        {"weightType": "uniform"},
        {"fitRMSF": True, "nBits": 64},
        {"clean": {"window": -2}, "cutoff": -8},
        {"clean": {"maxIter": 30}},
        {"phiMax_radm2": 5e4, "nSamples": 2},
    ],
    ids=str,
)
def test_the_channels_are_recovered_whatever_rmtools_was_told(tmp_path, capsys, rmtools):
    data = observed_columns(freq_hz=np.linspace(800e6, 1088e6, 96))
    keys = Spectrum.make(tmp_path / "a.dat", data, **rmtools).fit()
    assert keys["route"] == "channels"
    assert capsys.readouterr().err == ""
    assert keys["phiPeakPIfit_rm2"] == pytest.approx(PAIR[0].phi_radm2, abs=1)


def test_without_the_data_the_fdf_gives_the_same(spectrum, reference, capsys):
    spectrum.path.unlink()
    keys = spectrum.fit("-S")
    assert keys["route"] == "fdf"
    assert "chiSq" not in keys
    assert "fitted on the FDF" in capsys.readouterr().out
    assert_same_components(spectrum.components, reference.components, 0.02)


def _changed(columns, factor, rows=slice(None)):
    def change(data):
        data[rows, columns] *= factor
        return data

    return change


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (_changed(2, 1.05, 40), "does not reproduce"),
        (_changed(3, -1), "does not reproduce"),
        (_changed(slice(5, 7), 2), "its errors are not those"),
        (lambda data: np.delete(data, 40, axis=0), "does not reproduce"),
        (lambda data: data[:, :6], "6 columns"),
        (_changed(0, 1.01), "frequencies are not those"),
        (lambda data: data[:0], "no numbers"),
    ],
)
def test_edited_data_are_reported_and_the_fdf_is_fitted(spectrum, reference, capsys, edit, cause):
    np.savetxt(spectrum.path, edit(np.loadtxt(spectrum.path)))
    assert spectrum.fit()["route"] == "fdf"
    err = capsys.readouterr().err
    assert all(part in err for part in (str(spectrum.path), cause, "fitting the FDF instead"))
    assert_same_components(spectrum.components, reference.components, 0.02)


def test_an_aliased_grid_needs_the_channels(tmp_path, capsys):
    spectrum = Spectrum.make(tmp_path / "a.dat", observed_columns(), nSamples=1)
    spectrum.fit()
    spectrum.assert_finds(PAIR)
    spectrum.path.unlink()
    before = spectrum.snapshot()
    assert spectrum.run() == 2
    err = capsys.readouterr().err
    assert all(part in err for part in ("a.dat does not exist", "aliased", "-s 3"))
    assert spectrum.snapshot() == before


def test_clean_results_from_an_earlier_synthesis_are_reported(spectrum, tmp_path, capsys):
    data = observed_columns(PAIR[:1])
    earlier = Spectrum.make(tmp_path / "earlier.dat", data, phiMax_radm2=600, nSamples=5)
    for suffix in ("_FDFmodel.dat", "_RMclean.json"):
        shutil.copy(earlier.file(suffix), spectrum.file(suffix))
    spectrum.fit()
    assert f"rmclean1d {spectrum.path} -S" in capsys.readouterr().err


@pytest.mark.parametrize("has_data", [True, False])
def test_a_stokes_i_model_that_crosses_zero_is_flagged(tmp_path, has_data):
    data = observed_columns()
    data[1] = (1.6e9 - FREQ_HZ) / 1e9
    spectrum = Spectrum.make(tmp_path / "a.dat", data, fit_function="linear", polyOrd=1)
    if not has_data:
        spectrum.path.unlink()
    assert "BAD_STOKES_I" in spectrum.fit()["flags"]


@pytest.mark.parametrize("weighting", ["variance", "uniform"])
@pytest.mark.parametrize("errors_kept", [True, False])
def test_flagged_channels_give_the_right_noise_and_rmsf(tmp_path, weighting, errors_kept):
    freq_hz = simulate.BANDS["meerkat"]
    pol = simulate.observe(freq_hz, PAIR, np.random.default_rng(6), NOISE)
    error = np.full(288, simulate.channel_noise(freq_hz, NOISE))
    data = np.array([freq_hz, pol.real, pol.imag, error, error])
    flagged = np.r_[0:20, 80:180]
    settings = {"weightType": weighting, "phiMax_radm2": 800}
    without = Spectrum.make(tmp_path / "without.dat", np.delete(data, flagged, axis=1), **settings)
    data[1 : 3 if errors_kept else 5, flagged] = np.nan
    spectrum = Spectrum.make(tmp_path / "flagged.dat", data, **settings)
    noise = NOISE * np.sqrt(288 / 168)
    if errors_kept or weighting == "uniform":
        assert json.loads(spectrum.file("_RMsynth.json").read_text())["dFDFth"] < 0.8 * noise
    without.fit()
    for route in ("channels", "fdf"):
        keys = spectrum.fit()
        assert (keys["route"], keys["N_channels"], keys["flags"]) == (route, 168, [])
        assert keys["noise"] == pytest.approx(noise, rel=2e-3)
        assert_same_components(spectrum.components, without.components, 0.02)
        errors = without.components["dPhi_rm2"].value
        assert spectrum.components["dPhi_rm2"].value == pytest.approx(errors, rel=5e-3)
        spectrum.path.unlink(missing_ok=True)


@pytest.mark.parametrize("n_lags", [60, 900, 5000])
@pytest.mark.parametrize("pattern", ["block", "random", "comb", "noisiest", "interference"])
def test_the_weight_of_flagged_channels_follows_from_the_rmsf(pattern, n_lags):
    rng = np.random.default_rng(3)
    offset, index = lambda_squared_m2(simulate.BANDS["meerkat"]) - 0.06, np.arange(288)
    error = rng.uniform(1, 2, 288) + index / 288
    flagged = {
        "block": (index > 60) & (index < 181),
        "comb": index % 20 < 8,
        "noisiest": error > np.quantile(error, 0.6),
    }.get(pattern, rng.random(288) < 0.4)
    if pattern == "interference":
        error[flagged] *= 30
    weights, step = error**-2.0, 10.0
    kept = np.where(flagged, 0, weights)
    rmsf = np.exp(-2j * step * np.outer(np.arange(n_lags), offset)) @ kept / kept.sum()
    excess = weight_excess(offset, weights, rmsf, step, np.count_nonzero(kept))
    assert np.sqrt(excess) == pytest.approx(np.sqrt(weights.sum() / kept.sum()), rel=0.02)


def test_a_noise_that_cannot_be_corrected_is_measured(tmp_path):
    pol = simulate.observe(FREQ_HZ, PAIR, np.random.default_rng(4), NOISE)
    error = np.full(96, simulate.channel_noise(FREQ_HZ, NOISE))
    pol[:40], error[:40] = complex(np.nan, np.nan), 20 * error[:40]
    data = [FREQ_HZ, pol.real, pol.imag, error, error]
    grid = {"phiMax_radm2": 4000, "nSamples": 3}
    spectrum = Spectrum.make(
        tmp_path / "a.dat", np.array(data), weightType="uniform", **grid, cutoff=10 * NOISE
    )
    spectrum.path.unlink()
    assert spectrum.fit()["noise"] == pytest.approx(NOISE * np.sqrt(96 / 56), rel=0.25)


def test_channels_of_zeros_are_taken_as_flagged(tmp_path, capsys):
    data = observed_columns()
    data[2:4, 30:50] = 0
    spectrum = Spectrum.make(tmp_path / "a.dat", data)
    assert spectrum.fit()["N_channels"] == 76
    spectrum.assert_finds(PAIR)
    assert "20 channels with Q = U = 0" in capsys.readouterr().err


def test_products_of_an_old_rmtools(shared_data, tmp_path, monkeypatch, capsys):
    from RMtools_1D import do_RMclean_1D
    from scipy.optimize import least_squares

    (original,) = (shared_data / "polkat").glob("*.txt")
    for each in original.parent.glob(f"{original.stem}*"):
        shutil.copyfile(each, tmp_path / each.name)
    spectrum = Spectrum(tmp_path / original.name)
    assert spectrum.run() == 2
    assert "rmclean1d" in capsys.readouterr().err
    monkeypatch.setattr(sys, "argv", ["rmclean1d", str(spectrum.path), "-S"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        do_RMclean_1D.main()

    keys = spectrum.fit()
    assert (keys["route"], keys["N_channels"], capsys.readouterr().err) == ("channels", 15, "")
    assert keys["phiPeakPIfit_rm2"] == pytest.approx(-4.77, abs=0.2 * 46.6)

    # The stored weights hold the Stokes I model too, so they check our reading of it.
    freq_hz, _, q, u, _, dq, du = np.loadtxt(spectrum.path, unpack=True)
    whitened = (q + 1j * u) / ((dq + du) / 2)
    template = np.sqrt(np.loadtxt(spectrum.file("_weight.dat"))[:, 1])

    def misfit(p):
        turn = np.exp(2j * p[0] * lambda_squared_m2(freq_hz))
        return (whitened - complex(*p[1:]) * template * turn).view(float)

    best = least_squares(misfit, [-4.77, 0.04, 0.0])
    for route in ("channels", "fdf"):
        assert spectrum.fit("--max-components", 1)["route"] == route
        assert spectrum.components["phi_rm2"][0] == pytest.approx(best.x[0], abs=0.003)
        spectrum.path.unlink(missing_ok=True)
