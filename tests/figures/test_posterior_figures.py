"""The corner plot, and the credible bands of the other figures of a fit."""

import numpy as np
import pytest

from rmtools_mlclean import InputError, read_results
from rmtools_mlclean.core.geometry import lambda_squared_m2
from tests.support.shown import FREQ_HZ, fit_columns, run_1d, run_show, screened_columns, texts_of

LAMSQ_M2 = lambda_squared_m2(FREQ_HZ)


@pytest.fixture(scope="module")
def screened(tmp_path_factory):
    return read_results(fit_columns(tmp_path_factory.mktemp("screened"), screened_columns()))


def fit_pair(folder, model):
    """Two sources that are alike, and whose angles are both near 0."""
    pol = 0.02 * (np.exp(2j * 100 * LAMSQ_M2) + np.exp(-2j * 150 * LAMSQ_M2))
    noise = np.random.default_rng(4).normal(0, 0.01, (2, FREQ_HZ.size))
    noise[:, ::2] = -noise[:, 1::2]  # so that it favours neither
    columns = FREQ_HZ, pol.real + noise[0], pol.imag + noise[1], *np.full(noise.shape, 0.01)
    return read_results(fit_columns(folder, columns, "--model", model))


def band(figure, name):
    """Return its λ², and its two edges there."""
    (found,) = figure.findobj(lambda artist: artist.get_gid() == name)
    x, y = found.get_paths()[0].vertices.T
    return np.unique(x), *(np.array([end(y[x == at]) for at in np.unique(x)]) for end in (min, max))


def dots_of(figure, row, column):
    side = round(len(figure.axes) ** 0.5)
    return np.vstack([line.get_xydata() for line in figure.axes[row * side + column].lines])


def diagonal_titles(figure):
    return dict(each.get_title().split("\n") for each in figure.axes if each.get_title())


@pytest.mark.parametrize("style", ["fdf", "qu"])
def test_a_band_is_as_wide_as_theory_says(tmp_path, style):
    """With its depth fixed, a thin source's Q is known to σ / √N at every wavelength."""
    pol = 0.05 * np.exp(2j * 30 * LAMSQ_M2)
    q, u = np.random.default_rng(5).normal([pol.real, pol.imag], 0.01)
    columns = FREQ_HZ, q, u, *np.full((2, q.size), 0.01)
    results = read_results(fit_columns(tmp_path, columns, "--model", "thin(phi=30)"))
    figure, error_mjy = results.plot_fit(style=style), 10 / FREQ_HZ.size**0.5
    for share, n_errors in (("68 %", 1), ("95 %", 2)):
        lamsq_m2, low, high = band(figure, f"{share} of Q")
        assert np.mean(high - low) == pytest.approx(2 * n_errors * error_mjy, rel=0.15)
        fitted_mjy = 1e3 * results.predict(299792458 / lamsq_m2**0.5).real
        assert np.abs((low + high) / 2 - fitted_mjy).max() < 0.5 * error_mjy


def test_the_bands_of_p_and_the_angle_follow_the_truth(screened):
    """A 95 % band is 4 errors wide, and the truth must be within 3 of its middle."""
    figure = screened.plot_fit(style="qu")
    lamsq_m2, low, high = band(figure, "95 % of p")
    true_percent = 5 * np.exp(-2 * (4 * lamsq_m2) ** 2)
    assert (np.abs((low + high) / 2 - true_percent) < 0.75 * (high - low)).all()
    assert np.median((high - low) / true_percent) < 0.25
    lamsq_m2, low, high = band(figure, "95 % of the angle")
    misses_deg = ((low + high) / 2 - np.degrees(40 * lamsq_m2) + 90) % 180 - 90
    assert (np.abs(misses_deg) < 0.75 * (high - low)).all()
    assert np.median(high - low) < 10


def test_a_fit_without_a_posterior_has_no_bands(tmp_path):
    results = read_results(fit_columns(tmp_path, screened_columns(), "--no-posterior"))
    for figure in (results.plot_fit(style=style) for style in ("fdf", "qu")):
        assert figure.findobj(lambda artist: "%" in (artist.get_gid() or "")) == []
        assert "posterior" not in " ".join(texts_of(figure))


def test_mlclean1d_draws_them_too(spectrum, monkeypatch):
    saved = []

    def keep(figure, path, **_):
        saved.append(figure)
        path.touch()

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", keep)
    assert run_1d(spectrum.path, "--posterior", "-S") == 0
    later = read_results(spectrum.file("_ML_components.ecsv")).plot_fit()
    np.testing.assert_allclose(band(saved[0], "68 % of U"), band(later, "68 % of U"), atol=1e-6)


def test_the_corner_has_every_draw_and_the_stored_values(screened):
    figure, draws, source = screened.plot_fit(style="corner"), screened.draws(), screened.sources[0]
    drawn = np.column_stack([draws["phiMain_rm2"], 100 * draws["fracPol0Main"]])
    np.testing.assert_allclose(np.sort(dots_of(figure, 1, 0), 0), np.sort(drawn, 0))
    quoted = [
        float(each) for each in diagonal_titles(figure)["Main depth"].replace("−", "").split()
    ]
    stored = [source[key] for key in ("phiMain_rm2", "dPhiMainPlus_rm2", "dPhiMainMinus_rm2")]
    assert quoted == pytest.approx(stored, abs=0.05 * stored[1])
    first = screened.models[0]
    assert f"{first['model']}: {first['probability']:.2f}" in texts_of(figure)


def test_like_components_keep_their_places_and_angles_do_not_wrap(tmp_path):
    results = fit_pair(tmp_path, "thin, thin")
    draws, figure = results.draws(), results.plot_fit(style="corner")
    assert np.ptp(draws["phi_0"]) > 200
    assert np.ptp(draws["angle0_0"]) > 170
    depths = dots_of(figure, 3, 0)
    assert np.abs(depths - results.components["phi_rm2"].data).max() < 5
    assert np.ptp(dots_of(figure, 5, 2), axis=0).max() < 60


def test_a_fixed_parameter_has_no_panel(tmp_path):
    figure = fit_pair(tmp_path, "thin(phi=100), thin").plot_fit(style="corner")
    assert sum(name.startswith("Depth") for name in diagonal_titles(figure)) == 1
    assert len(figure.axes) == 5**2


def test_leakage_alone_has_bands_but_no_corner(tmp_path):
    options = "--leakage", -200, 200, "--max-components", 1
    results = read_results(fit_columns(tmp_path, screened_columns(), *options))
    _, low, high = band(results.plot_fit(), "68 % of Q")
    assert (low < high).all()
    with pytest.raises(InputError, match="leakage alone"):
        results.plot_fit(style="corner")


def test_the_command(screened):
    assert run_show(screened.path, "--source", "source", "--style", "corner") == 0
    assert screened.path.with_name("ML_source_source_corner.png").stat().st_size > 20_000
