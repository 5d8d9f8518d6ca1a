"""Results.predict gives back the model that a run fitted, or says why it cannot."""

import numpy as np
import pytest
from astropy import units
from astropy.io import fits

from rmtools_mlclean import Flag, InputError, read_results, simulate
from rmtools_mlclean.core.shapes import count_parameters
from rmtools_mlclean.pipeline.stokes_cubes import source as stokes_source
from tests.support import fields
from tests.support.shown import fit_columns, view_of
from tests.support.spectrum_folder import FREQ_HZ, Spectrum, observed_columns

# Channels of 8 MHz take a fifth of the deep one at the foot of the band.
DEEP = simulate.Source(600, 2e-2, 40), simulate.Source(-30, 1e-2, 10, sigma_phi_radm2=9)


def chi_sq(results, columns, **choice):
    freq_hz, _, q, u, _, error, _ = columns
    return np.sum(np.abs((q + 1j * u - results.predict(freq_hz, **choice)) / error) ** 2)


def stored_chi_sq(path, row=0):
    source, view = read_results(path).sources[row], view_of(path, row=row)
    return source["chiSqRed"] * (2 * source["N_channels"] - count_parameters(view.components))


@pytest.mark.parametrize("synthesis", [{}, {"super_resolution": True}, {"noStokesI": True}])
def test_chi_squared_of_a_spectrum(tmp_path, synthesis):
    columns = observed_columns(DEEP)
    spectrum = Spectrum.make(tmp_path / "a.dat", columns, phiMax_radm2=900, **synthesis)
    keys = spectrum.fit("--shapes", "gaussian,powerlaw", "--channel-width", "auto")
    results = read_results(spectrum.file("_ML_components.ecsv"))
    assert keys["nOutliers"] == 0
    assert chi_sq(results, columns) == pytest.approx(keys["chiSq"], abs=0.05)


def test_a_fit_of_the_fdf_alone_has_stokes_i_too(spectrum):
    spectrum.path.unlink()
    assert spectrum.fit()["route"] == "fdf"
    results = read_results(spectrum.file("_ML_components.ecsv"))
    assert chi_sq(results, observed_columns()) / (2 * FREQ_HZ.size) == pytest.approx(1, abs=0.25)


def test_chi_squared_of_pixels_with_a_stokes_i_model(tmp_path, monkeypatch):
    shape, freq_hz, fitted, fit = (2, 3), fields.FREQ_HZ, [], stokes_source.fit_observation
    monkeypatch.setattr(
        stokes_source, "fit_observation", lambda *a: fitted.append(fit(*a)) or fitted[-1]
    )
    i_model = (freq_hz[:, None, None] / 9e8) ** -np.linspace(0.5, 2, 6).reshape(shape)
    cube = (fields.field_cube(shape) * i_model).astype(np.complex64)
    fits.writeto(tmp_path / "I.fits", 5e3 * i_model, fields.cards(shape))
    noise = fields.write_list(tmp_path / "noise.txt", fields.CHANNEL_NOISE)
    words = "-i", tmp_path / "I.fits", "-n", noise, "--channel-width", "auto"
    fields.fit(fields.write_pair(tmp_path, cube), *words)
    expected = next(each for each in fitted if len(each.summary) == 6).summary["chi_sq"]
    results = read_results(tmp_path / "out_components.fits")
    for (y, x), run_chi_sq in zip(np.ndindex(shape), expected, strict=True):
        left = cube[:, y, x] - results.predict(freq_hz, pixel=(x, y))
        assert np.sum(np.abs(left / fields.CHANNEL_NOISE) ** 2) == pytest.approx(
            run_chi_sq, abs=0.05
        )
    (tmp_path / "I.fits").unlink()
    with pytest.raises(InputError, match=r"without the run's inputs.*I\.fits"):
        results.predict(freq_hz, pixel=(0, 0))


def test_chi_squared_of_a_source_with_stokes_i_and_widths(tmp_path):
    columns = observed_columns(DEEP)
    path = fit_columns(tmp_path, columns)
    assert chi_sq(read_results(path), columns) == pytest.approx(stored_chi_sq(path), abs=0.05)


def test_chi_squared_with_a_measured_stokes_i_and_a_dropped_channel(tmp_path):
    columns = observed_columns()
    columns[1:4] *= 1 + 0.4 * np.sin(np.arange(FREQ_HZ.size) / 2)
    columns[4] = 0.05
    columns[1] += columns[4] * np.random.default_rng(2).standard_normal(FREQ_HZ.size)
    columns[2, 50] += 0.1
    path = fit_columns(tmp_path, columns)
    results, channels = read_results(path), view_of(path).channels
    assert results.sources["flags"][0] & Flag.MEASURED_STOKES_I
    assert results.sources["nOutliers"][0] == 1
    columns[5] = channels.error[::-1]  # with the noise of Stokes I
    found = chi_sq(results, np.delete(columns, 50, axis=1))
    assert found == pytest.approx(stored_chi_sq(path), abs=0.01)


def test_gaps_and_frequencies_beyond_the_band(tmp_path):
    source, error = simulate.Source(20, 2e-2, 40), 2e-4
    freq_hz = np.delete(FREQ_HZ, range(30, 60))
    results = read_results(fit_columns(tmp_path, observed_columns([source], freq_hz=freq_hz)))
    asked_hz = np.array([[0.7e9, 1.2345e9], [1.6699e9, 3e9]])
    truth = simulate.polarisation(asked_hz.ravel(), [source]) * (asked_hz.ravel() / 1.2e9) ** -0.7
    found = results.predict(asked_hz / 1e9 * units.GHz)
    np.testing.assert_allclose(found, truth.reshape(2, 2), rtol=0, atol=5 * error)
    assert results.predict(3e9) == pytest.approx(found[1, 1])
    assert results.predict([]).shape == (0,)
    for bad, cause in (([1.4], "give them in Hz"), ([1e9, np.nan], "finite"), ("L", "numbers")):
        with pytest.raises(InputError, match=cause):
            results.predict(bad)


def test_inputs_that_are_needed_must_be_there_and_unchanged(tmp_path, spectrum):
    columns = observed_columns()
    results = read_results(fit_columns(tmp_path, columns))
    before = results.predict(FREQ_HZ)
    (tmp_path / "moved").mkdir()
    moved = (tmp_path / "source.txt").rename(tmp_path / "moved" / "source.txt")
    with pytest.raises(InputError, match="name their folder"):
        results.predict(FREQ_HZ)
    np.testing.assert_array_equal(results.predict(FREQ_HZ, inputs=moved.parent), before)
    columns[1] *= (FREQ_HZ / 1.2e9) ** 0.05
    np.savetxt(moved, columns.T)
    with pytest.raises(InputError, match="Stokes I is no longer"):
        results.predict(FREQ_HZ, inputs=moved.parent)

    spectrum.fit()
    for suffix, cause in (("", "No channels"), ("_ML_RMclean.json", "json is gone")):
        spectrum.file(suffix).unlink()
        with pytest.raises(InputError, match=cause):
            read_results(spectrum.file("_ML_components.ecsv")).predict(FREQ_HZ)


def test_a_run_in_flux_with_one_width_needs_no_inputs(tmp_path):
    columns = observed_columns(DEEP)
    path = fit_columns(tmp_path, columns[[0, 2, 3, 5, 6]], "--channel-width", 8e6)
    expected = stored_chi_sq(path)
    (tmp_path / "source.txt").unlink()
    assert chi_sq(read_results(path), columns) == pytest.approx(expected, abs=0.05)


def test_no_detection_is_zero_and_no_fit_is_refused(tmp_path):
    cube = fields.noise_cube(fields.SMALL, 1)
    cube[:, 0, 0] = np.nan
    fields.fit(fields.write_pair(tmp_path, cube), products="maps,components")
    results = read_results(tmp_path / "out_components.fits")
    np.testing.assert_array_equal(results.predict([1e9, 2e9], pixel=(1, 1)), [0, 0])
    with pytest.raises(InputError, match=r"not fitted \(NO_DATA\)"):
        results.predict(1e9, pixel=(0, 0))
