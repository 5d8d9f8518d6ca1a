"""The figure of q and u shows the channels as they were measured, and models that match them."""

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import InputError, read_results, simulate
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS, lambda_squared_m2
from rmtools_mlclean.simulate import Source
from tests.support import fields
from tests.support.shown import fit_columns, texts_of
from tests.support.spectrum_folder import FREQ_HZ, Spectrum, observed_columns

WIDE_HZ = np.r_[1.3e9:3e9:60j, 4.5e9:6.4e9:40j, 8.3e9:10e9:20j]
BRIGHT = Source(-61.3, 4e-2, 40.0), Source(84.9, 1e-2, 75.0)


def points_of(panel):
    """Return λ², and the blue and the red points as one complex number."""
    (lamsq_m2, real), (_, imag) = (each.lines[0].get_data() for each in panel.containers)
    return np.array(lamsq_m2, float), np.array(real, float) + 1j * np.array(imag, float)


def models_of(figure, name):
    lines = figure.findobj(lambda each: each.get_gid() == f"model {name}")
    return [line.get_data() for line in lines]


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.parametrize("command", ["mlclean1d", "mlcleancat"])
def test_every_panel_shows_fractions(tmp_path, command):
    columns = observed_columns(BRIGHT)
    if command == "mlclean1d":
        spectrum = Spectrum.make(tmp_path / "src.dat", columns, phiMax_radm2=600)
        spectrum.fit()
        path = spectrum.file("_ML_components.ecsv")
    else:
        path = fit_columns(tmp_path, columns, "--channel-width", 0)
    figure = read_results(path).plot_fit(style="qu")
    assert {"q, u (%)", "p (%)", "ψ (deg)", "q (%)", "u (%)"} <= set(texts_of(figure))
    fraction = 100 * (columns[2] + 1j * columns[3]) / (FREQ_HZ / 1.2e9) ** -0.7
    np.testing.assert_allclose(points_of(figure.axes[0])[1], fraction[::-1], rtol=1e-3)
    pulls = points_of(figure.axes[1])[1]
    assert np.std([pulls.real, pulls.imag]) == pytest.approx(1, abs=0.15)

    ((lamsq_m2, p),), ((_, angle_deg),) = models_of(figure, "p"), models_of(figure, "angle")
    freq_hz = SPEED_OF_LIGHT_MS / lamsq_m2**0.5
    fitted = 100 * read_results(path).predict(freq_hz) / (freq_hz / 1.2e9) ** -0.7
    np.testing.assert_allclose(p * np.exp(2j * np.radians(angle_deg)), fitted, atol=0.005)
    np.testing.assert_allclose(
        models_of(figure, "plane")[0], [fitted.real, fitted.imag], atol=0.005
    )


def test_without_stokes_i_the_axes_say_flux(tmp_path):
    columns = observed_columns(BRIGHT)[[0, 2, 3, 5, 6]]
    spectrum = Spectrum.make(tmp_path / "src.dat", columns, phiMax_radm2=600)
    spectrum.fit()
    for path in (spectrum.file("_ML_components.ecsv"), fit_columns(tmp_path, columns)):
        figure = read_results(path).plot_fit(style="qu")
        assert figure.axes[0].get_ylabel().startswith("Flux Q, U (mJy")
        flux_mjy = 1e3 * (columns[1] + 1j * columns[2])
        np.testing.assert_allclose(points_of(figure.axes[0])[1], flux_mjy[::-1], rtol=1e-5)


def test_a_pixel_is_divided_by_its_stokes_i_model(tmp_path):
    shape, source = (2, 3), Source(30, 500)
    i_model = np.broadcast_to(((fields.FREQ_HZ / 9e8) ** -2)[:, None, None], (288, *shape))
    cube = simulate.polarisation(fields.FREQ_HZ, [source])[:, None, None] * i_model
    fits.writeto(tmp_path / "I.fits", 5e3 * i_model, fields.cards(shape))
    pair = fields.write_pair(tmp_path, cube + fields.noise_cube(shape, 1))
    fields.fit(pair, "-i", tmp_path / "I.fits")
    figure = read_results(tmp_path / "out_components.fits").plot_fit(pixel=(1, 1), style="qu")
    np.testing.assert_allclose(np.abs(points_of(figure.axes[0])[1]), 10, rtol=0.02)


def test_a_wide_band_is_logarithmic_and_no_bin_lies_in_a_gap(tmp_path):
    path = fit_columns(tmp_path, observed_columns([Source(40, 1.5e-3)], freq_hz=WIDE_HZ))
    panel = read_results(path).plot_fit(style="qu").axes[0]
    lamsq_m2 = points_of(panel)[0]
    assert panel.get_xscale() == "log"
    assert 10 < lamsq_m2.size < 40
    assert np.abs(lamsq_m2[:, None] / lambda_squared_m2(WIDE_HZ) - 1).min(axis=1).max() < 0.025


def test_a_fast_turning_spectrum_is_derotated_before_it_is_binned(tmp_path):
    columns = observed_columns([Source(45.3, 5e-4, 20)], freq_hz=simulate.BANDS["lofar"])
    figure = read_results(fit_columns(tmp_path, columns, "-l", 100)).plot_fit(style="qu")
    pol = points_of(figure.axes[0])[1]
    assert pol.size < 60
    assert pol.mean() == pytest.approx(0.05 * np.exp(2j * np.radians(20)), abs=0.012)
    assert figure.axes[0].get_ylabel() == "q, u, derotated (%)"
    assert any("derotated by 45." in text for text in texts_of(figure))


def test_several_runs_share_a_figure(tmp_path):
    columns, options = observed_columns(BRIGHT), ("--shapes", "thin", "--max-components")
    two, one = (
        read_results(fit_columns(tmp_path, columns, *options, n, prefix=f"{n}_")) for n in (2, 1)
    )
    figure = two.plot_fit(source="source", style="qu", compare=one)
    assert [name.split(";")[0] for name in legend_of(figure)] == ["(a) thin, thin", "(b) thin"]
    assert len({(line.get_color(), line.get_ls()) for line in figure.legends[0].get_lines()}) == 2
    spreads = [np.ptp(p) for _, p in models_of(figure, "p")]
    assert spreads == pytest.approx([2, 0], abs=0.1)
    good, bad = (np.abs(points_of(panel)[1]).mean() for panel in figure.axes[1:3])
    assert bad > 5 * good

    alike = legend_of(two.plot_fit(style="qu", compare=[one, one]))
    assert "2_components.fits" in alike[0].replace("\n", "")
    figure = two.plot_fit(style="qu", compare=[one], labels=["_mine", "$\\frac{a$"])
    figure.savefig(tmp_path / "figure.png", dpi=20)
    assert legend_of(figure)[1].startswith("(b) $\\frac{a$;")
    for arguments, cause in (
        ({"style": "pq"}, "fdf, qu or corner"),
        ({"compare": one}, 'need style="qu"'),
        ({"style": "qu", "compare": "1_components.fits"}, "Results of other runs"),
        ({"style": "qu", "compare": one, "labels": ["a"]}, "give 2 labels"),
        ({"style": "qu", "compare": [one] * 6}, "up to 6"),
    ):
        with pytest.raises(InputError, match=cause):
            two.plot_fit(**arguments)

    (tmp_path / "source.txt").unlink()
    remarks = two.plot_fit(style="qu").legends[0].get_title().get_text()
    assert "Stokes I is left out" in remarks.replace("\n", " ")
    with pytest.raises(InputError, match="without the run's inputs"):
        two.plot_fit(style="qu", compare=one)


def test_pixels_with_no_channels_no_component_or_no_data(original, tmp_path):
    figure = read_results(original / "ML_components.fits").plot_fit(pixel=(1, 1), style="qu")
    assert "Model alone, with no channels." in texts_of(figure)
    cube = fields.noise_cube(fields.SMALL, 1)
    cube[:, 0, 0] = np.nan
    fields.fit(fields.write_pair(tmp_path, cube), products="maps,components")
    results = read_results(tmp_path / "out_components.fits")
    figure = results.plot_fit(pixel=(1, 1), style="qu")
    figure.savefig(tmp_path / "figure.png", dpi=20)
    assert legend_of(figure)[0].startswith("No component")
    with pytest.raises(InputError, match="not fitted"):
        results.plot_fit(pixel=(0, 0), style="qu")
