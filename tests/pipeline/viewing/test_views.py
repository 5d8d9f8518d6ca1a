"""A figure rebuilt from results and inputs holds what the fit itself saw."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import read_results, simulate
from rmtools_mlclean.cli import mlcleancat
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.figures import spectrum as spectrum_figure
from rmtools_mlclean.pipeline.viewing.entries import Entries
from rmtools_mlclean.pipeline.viewing.residuals import reduced_chi_sq
from rmtools_mlclean.pipeline.viewing.viewer import ALONE
from tests.support import fields, shown
from tests.support.scenes import Scene, pair_field
from tests.support.shown import curves_of, texts_of, view_of
from tests.support.spectrum_folder import FREQ_HZ, Spectrum, observed_columns

SHAPED = (simulate.Source(-80, 150, 20, sigma_phi_radm2=6), simulate.Source(210, 90, 70, alpha=-4))


def dropped_m2(view):
    return sorted(view.channels.lamsq_m2[view.channels.dropped])


def stored_spectrum(folder, stem, x, y):
    real, imag = (fits.getdata(folder / f"{stem}_{part}.fits") for part in ("real", "im"))
    return (real + 1j * imag)[:, y, x]


def test_it_draws_what_mlclean1d_drew(tmp_path, monkeypatch):
    sources = simulate.Source(2, 1e-2), simulate.Source(150, 3e-2, 20, sigma_phi_radm2=8)
    columns = observed_columns(sources)
    columns[2, [10, 60]] += 0.05
    spectrum = Spectrum.make(tmp_path / "src.dat", columns, phiMax_radm2=600, nSamples=5)
    drawn, draw = [], spectrum_figure.draw_fit
    monkeypatch.setattr(
        spectrum_figure, "draw_fit", lambda *a, **k: drawn.append(draw(*a, **k)) or drawn[-1]
    )
    spectrum.fit("-S", "--shapes", "gaussian", "--leakage", -20, 20, "--channel-width", "auto")
    again = read_results(spectrum.file("_ML_components.ecsv")).plot_fit()

    theirs, ours = curves_of(drawn[0]), curves_of(again)
    assert {"Dirty", "RM-CLEAN", "ML restored", "Peak", "Q", "U", "2 dropped"} <= set(ours)
    assert set(ours) == set(theirs)
    for name, points in theirs.items():
        np.testing.assert_allclose(ours[name], points, rtol=1e-4, atol=1e-3, err_msg=name)
    assert set(ours["2 dropped"][:, 0].round(6)) == set(
        lambda_squared_m2(FREQ_HZ[[10, 60]]).round(6)
    )
    texts = texts_of(again)
    assert "Leakage" in texts
    assert any(text.startswith("gaussian, σ") for text in texts)
    (spread,) = again.axes[0].collections[-1].get_paths()
    phi, height = spread.vertices.T
    assert np.ptp(phi[height > height.max() / 2]) == pytest.approx(2.355 * 8, rel=0.12)


def test_a_spectrum_without_its_channels_keeps_its_fdf_and_then_its_model(spectrum):
    spectrum.fit()
    spectrum.path.unlink()
    view = view_of(spectrum.file("_ML_components.ecsv"))
    assert view.channels is None
    assert "No channels" in view.note
    np.testing.assert_array_equal(view.dirty, spectrum.fdf("_FDFdirty.dat")[1])
    spectrum.file("_RMSF.dat").unlink()
    alone, lamsq_m2 = view_of(spectrum.file("_ML_components.ecsv")), np.array(view.band_m2)
    assert (alone.dirty, alone.note) == (None, ALONE)
    np.testing.assert_allclose(alone.model(lamsq_m2), view.model(lamsq_m2))


def test_a_batch_finds_each_spectrum_and_not_a_later_fit(master, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    one, two = (master.copy_to(tmp_path / "in" / name) for name in ("é.dat", "b.dat"))
    assert shown.run_1d("in/é.dat", "in/b.dat", "--catalog", "joint.fits") == 0
    monkeypatch.chdir(one.path.parent)
    assert view_of(tmp_path / "joint.fits", source="in/é.dat").channels.pol.size == FREQ_HZ.size
    two.fit("--max-components", 1)
    assert list(read_results(tmp_path / "joint.fits").sources["nComp"]) == [2, -1]
    view = view_of(tmp_path / "joint.fits", source="b")
    assert np.abs(view.residual).max() < 5 * view.noise  # of both components, not the stored one


def test_a_pixels_residual_is_that_of_the_run_with_shapes(tmp_path):
    truth = pair_field((2, 3))
    truth.pol[4] = simulate.observe(fields.FREQ_HZ, SHAPED, np.random.default_rng(3))
    scene = Scene.make(tmp_path, (2, 3), truth)
    scene.fit("--shapes", "all", "--products", "clean,resid,components")
    scene.fit("--shapes", "all", "--products", "components", "-o", "bare_", prefix="bare_")
    for y, x in np.ndindex(scene.shape):
        view = view_of(scene / "bare_components.fits", pixel=(x, y))
        assert view.components["shape"].all() == ((x, y) == (1, 1))
        residual, restored = (
            stored_spectrum(tmp_path, f"ML_FDF_{n}", x, y) for n in ("resid", "clean")
        )
        assert np.abs(view.residual - residual).max() < 0.02  # of the noise
        assert np.abs(view.restored - restored).max() < (4 if (x, y) == (1, 1) else 0.02)
        np.testing.assert_array_equal(view.clean, stored_spectrum(tmp_path, "FDF_clean", x, y))


def test_a_pixel_of_stokes_cubes_has_its_channels_and_dropped_ones(tmp_path):
    cube, spiked = fields.field_cube(fields.SMALL), [30, 200]
    i_model = np.broadcast_to(((fields.FREQ_HZ / 9e8) ** -2)[:, None, None], cube.shape)
    cube = cube * i_model
    cube[spiked, 2, 3] += 900
    fits.writeto(tmp_path / "I.fits", i_model.astype(np.float32), fields.cards(fields.SMALL))
    pair, model = fields.write_pair(tmp_path, cube), ("-i", tmp_path / "I.fits")
    fields.fit(pair, *model, products="resid,components")
    residual = stored_spectrum(tmp_path, "out_FDF_resid", 3, 2)
    for path in tmp_path.glob("out_FDF*"):
        path.unlink()
    view = view_of(tmp_path / "out_components.fits", pixel=(3, 2))
    assert dropped_m2(view) == pytest.approx(sorted(lambda_squared_m2(fields.FREQ_HZ[spiked])))
    assert np.abs(view.residual - residual).max() < 1e-3
    assert reduced_chi_sq(view) == pytest.approx(1, abs=0.1)


def test_a_catalogues_channels_give_its_chi_squared_again(shown_survey):
    for row, source in enumerate(read_results(shown_survey).sources):
        view = view_of(shown_survey, row=row)
        assert reduced_chi_sq(view) == pytest.approx(source["chiSqRed"], rel=2e-3)
        assert view.channels.dropped.sum() == source["nOutliers"]
    spiked_m2 = sorted(lambda_squared_m2(shown.FREQ_HZ[shown.SPIKED_CHANNELS]))
    assert dropped_m2(view_of(shown_survey, row=shown.SPIKED_ROW)) == pytest.approx(spiked_m2)


def test_inputs_that_have_changed_are_not_drawn(pair, caplog):
    fields.fit(pair, products="clean,components")
    table = pair[0].with_name("out_components.fits")
    assert view_of(table, pixel=(1, 1)).channels is not None
    fields.write_pair(table.parent, fields.field_cube(fields.SMALL)[:, ::-1])
    view = view_of(table, pixel=(1, 1))
    assert (view.channels, view.dirty, view.note) == (None, None, ALONE)
    assert np.abs(view.residual).max() < 5 * view.noise
    assert "no longer those that were fitted" in caplog.text


def test_inputs_are_found_after_a_move(tmp_path):
    folder = tmp_path / "a run é" / "cubes"
    (folder.parent / "results").mkdir(parents=True)
    folder.mkdir()
    pair = fields.write_pair(folder, fields.field_cube(fields.SMALL), ("Q é.fits", "U 100%.fits"))
    assert fields.command(*pair, "-l", 1000, "-o", "../results/ML_") == 0
    table = folder.parent.rename(tmp_path / "moved") / "results" / "ML_components.fits"
    assert view_of(table, pixel=(0, 0)).channels is not None
    archive = (tmp_path / "moved" / "cubes").rename(tmp_path / "archive")
    assert view_of(table, pixel=(0, 0)).channels is None
    assert view_of(table, archive, pixel=(0, 0)).channels is not None


def test_results_that_name_their_inputs_only_in_history(original, tmp_path):
    """Release 0.1.0 wrote no other record of them."""
    table = shutil.copytree(original.folder, tmp_path / "old") / "ML_components.fits"
    with fits.open(table, "update") as hdus:
        del hdus[1].header["ML_IN*"]
    dirty = original.spectra("FDF_{}_dirty")[:, 2, 1]
    np.testing.assert_array_equal(view_of(table, pixel=(1, 2)).dirty, dirty)


def test_real_spectra_lose_the_channels_that_their_fits_dropped(shared_data, tmp_path):
    """The calibrator's fit lets some of its worst channels be."""
    spectra = shared_data / "meerkat/3C286_20230906.dat", shared_data / "askap/J1832_with_I.dat"
    assert mlcleancat.main([*map(str, spectra), "-o", str(tmp_path / "ML_")]) == 0
    for row in range(len(spectra)):
        view = view_of(tmp_path / "ML_components.fits", row=row)
        assert reduced_chi_sq(view) == pytest.approx(view.chi_sq_red, rel=2e-3)


@pytest.mark.parametrize("has_noise", [True, False])
def test_a_component_that_has_faded_is_drawn_at_its_amplitude_in_the_band(tmp_path, has_noise):
    source = simulate.Source(40, 1e-2, sigma_phi_radm2=9)
    view = view_of(shown.fit_columns(tmp_path, observed_columns([source]), "--shapes", "gaussian"))
    rows = view.components.copy()
    rows[["amp", "amp_error"]] = 0, 0
    faded = replace(view, components=rows, noise=view.noise if has_noise else np.nan)
    assert faded.scale == view.scale
    figure = spectrum_figure.draw_fit(faded)
    (spread,) = figure.axes[0].collections[-1].get_paths()
    assert spread.vertices[:, 1].max() == pytest.approx(1e3 * view.components["amp"][0], rel=0.25)
    assert any(text.endswith("(RMS)") for text in texts_of(figure))


def test_the_brightest_in_the_band_stands_in_for_a_headline(tmp_path):
    sources = simulate.Source(40, 3e-2, sigma_phi_radm2=9), simulate.Source(-200, 5e-3)
    path = shown.fit_columns(tmp_path, observed_columns(sources), "--shapes", "gaussian")
    (tmp_path / "ML_sources.fits").unlink()
    results = read_results(path)
    results.components["amp"][0] = 0
    entry = Entries.of(results)[0]
    assert entry.number("phiPeakPIfit_rm2") == pytest.approx(40, abs=1)
    assert entry.number("snr") == results.components["snr"][0]
