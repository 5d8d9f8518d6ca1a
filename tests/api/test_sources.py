"""`refine_spectra`, and through it the model of Stokes I."""

import astropy.units as units
import numpy as np
import pytest
from scipy.optimize import curve_fit

from rmtools_mlclean import FitOptions, Flag, InputError, refine_spectra
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate.real_sky import AMPLITUDES
from tests.support.catalogues import FREQ_HZ, NOISE_JY, assert_found, catalogue, thin_source
from yardsticks.catalogue import read, rms

COUNT = 200
DEPTHS = np.linspace(-300, 300, COUNT)
X = np.log(FREQ_HZ / 1e9)


def observe(total, fraction, seed=0):
    """Return I, Q and U of `COUNT` thin sources with this Stokes I."""
    pol = fraction * total * np.exp(2j * DEPTHS[:, None] * lambda_squared_m2(FREQ_HZ))
    stokes = np.array(np.broadcast_arrays(total, pol.real, pol.imag))
    return stokes + NOISE_JY * np.random.default_rng(seed).standard_normal(stokes.shape)


def fit(i, q, u, error=NOISE_JY, **keywords):
    return refine_spectra(FREQ_HZ, q, u, error, i=i, i_error=error, **keywords).sources


def assert_honest(sources, **truths):
    for name, truth in ({"phiPeakPIfit_rm2": DEPTHS} | truths).items():
        misses = (sources[name] - truth) / sources[f"d{name[0].upper()}{name[1:]}"]
        assert 0.8 < rms(np.asarray(misses)) < 1.25, name


def test_it_gives_the_tables_of_the_command(tmp_path):
    spectra = np.array([thin_source(phi, seed) for seed, phi in enumerate((-50, 200))])
    paths = [tmp_path / f"{name}.dat" for name in "ab"]
    for path, spectrum in zip(paths, spectra, strict=True):
        np.savetxt(path, spectrum.T)
    catalogue(*paths, prefix=tmp_path / "ML_")
    _, i, q, u, di, dq, du = spectra.swapaxes(0, 1)
    before = spectra.copy()
    result = refine_spectra(FREQ_HZ, q, u, dq, du, i=i, i_error=di, names=paths)
    assert_found(result.sources, [-50, 200])
    assert np.array_equal(spectra, before)
    for name in ("sources", "components"):
        ours, theirs = getattr(result, name), read(tmp_path / "ML_", name)
        assert ours.colnames == theirs.colnames
        for column in ours.colnames:
            assert list(ours[column]) == pytest.approx(list(theirs[column]), nan_ok=True), column


def test_stokes_i_agrees_with_scipy():
    freq, i, q, u, *errors = thin_source(10, 4)
    [row] = refine_spectra(freq, q, u, errors[1], i=i, i_error=errors[0]).sources

    def model(freq_hz, flux, index):
        return flux * (freq_hz / row["freq0_Hz"]) ** index

    best, covariance = curve_fit(model, freq, i, (0.1, 0), errors[0], absolute_sigma=True)
    assert [row["stokesI"], row["spectralIndex"]] == pytest.approx(best, rel=1e-4)
    assert [row["dStokesI"], row["dSpectralIndex"]] == pytest.approx(
        np.diag(covariance) ** 0.5, 1e-3
    )


@pytest.mark.parametrize(("curvature", "order"), [(0, 1), (-2, 2)])
def test_the_data_choose_the_order(curvature, order):
    sources = fit(*observe(0.2 * np.exp(-0.8 * X + curvature * X**2), 0.05))
    assert np.mean(sources["polyOrd"] == order) > 0.9
    assert np.mean(sources["model"] == "thin") > 0.9
    index = -0.8 + 2 * curvature * np.log(sources["freq0_Hz"] / 1e9)
    assert_honest(sources, fracPol=0.05, spectralIndex=index)


def test_faint_stokes_i_with_negative_channels_passes_on_its_error():
    i, q, u = observe(1.5 * NOISE_JY * np.exp(-X), 0.8)
    assert (i < 0).any(axis=1).mean() > 0.9
    sources = fit(i, q, u)
    assert_honest(sources, fracPol=0.8, spectralIndex=-1)
    without_i = sources["dAmpPeakPIfit"] / sources["stokesI"]
    assert np.median(sources["dFracPol"] / without_i) > 1.15


def test_bad_channels_of_stokes_i_are_survived():
    i, q, u = observe(0.05 * np.exp(-X), 0.1)
    i[:, [0, 30, 31, 32, 70]] += [0.5, -0.2, -0.2, -0.2, 0.02]
    i[:, 50:55] = np.nan
    sources = fit(i, q, u)
    assert not (sources["flags"] & Flag.MEASURED_STOKES_I).any()
    assert_honest(sources, fracPol=0.1, spectralIndex=-1)


@pytest.mark.parametrize("kind", ["burst", "scintillation"])
def test_a_measured_stokes_i_serves_where_no_smooth_one_fits(kind):
    rng = np.random.default_rng(5)
    total = np.array([AMPLITUDES[kind](FREQ_HZ, rng) for _ in DEPTHS])
    sources = fit(*observe(0.03 * total / total.mean(axis=1, keepdims=True), 0.3))
    assert np.mean(sources["model"] == "thin") > 0.9
    assert kind == "burst" or np.mean(sources["flags"] & Flag.MEASURED_STOKES_I > 0) > 0.9
    assert_honest(sources, fracPol=0.3)


def test_ripples_of_stokes_i_alone_are_not_passed_to_q_and_u():
    i, q, u = observe(np.full(X.size, 0.2), 0.2)
    sources = fit(i * (1 + 0.1 * np.sin(150 * X)), q, u)
    assert np.mean(sources["model"] == "thin") > 0.9
    assert_honest(sources)


def test_stokes_i_of_noise_falls_back_to_flux():
    _, q, u = observe(np.full(X.size, 0.03), 0.1)
    sources = fit(observe(0 * X, 0, seed=1)[0], q, u)
    assert (sources["flags"] & Flag.NO_STOKES_I).all()
    assert np.isnan(sources["fracPol"]).all()
    assert_honest(sources, ampPeakPIfit=0.003)


def test_the_noise_is_measured_without_errors():
    sources = fit(*observe(0.05 * np.exp(-2 * X), 0.1), error=None)
    assert np.median(sources["dQU"]) == pytest.approx(NOISE_JY, rel=0.05)
    assert_honest(sources, fracPol=0.1, spectralIndex=-2)


def test_the_range_follows_the_channels_width_and_not_a_gap():
    freq, i, q, u, *_ = np.delete(thin_source(900, 1), np.s_[30:55], axis=1)
    sources = refine_spectra(freq, q, u, NOISE_JY, i=i, i_error=NOISE_JY).sources
    assert sources["phiPeakPIfit_rm2"][0] == pytest.approx(900, abs=2)
    width_m2 = 2 * lambda_squared_m2(freq[0]) * (freq[1] - freq[0]) / freq[0]
    assert sources["phiMax_rm2"][0] == pytest.approx(3**0.5 / width_m2, rel=0.02)


def test_options_that_are_unset_keep_the_surveys_defaults():
    stokes = observe(np.full(X.size, 0.5), 0.2 * np.exp(-200 * lambda_squared_m2(FREQ_HZ) ** 2 / 2))
    i, q, u = stokes[:, :3]
    assert "thin" not in "".join(fit(i, q, u, options=FitOptions(max_components=3))["model"])
    for options in (FitOptions(shapes="thin"), FitOptions(method="bell2013")):
        assert all(model.startswith("thin") for model in fit(i, q, u, options=options)["model"])


def test_quantities_masks_and_widths():
    freq, i, q, u, *_ = thin_source(30, 2)
    sources = refine_spectra(
        (freq * units.Hz).to("GHz"),
        q * units.Jy,
        u * units.Jy,
        i=i * units.Jy,
        channel_width_hz=np.full(freq.size, 2.0) * units.MHz,
    ).sources
    assert_found(sources, 30)
    assert (sources["stokesI"].unit, sources["median_channel_width"][0]) == ("Jy", 2e6)
    masked = np.ma.array([q, q], mask=[freq > 1e9, freq > 0])
    sources = refine_spectra(freq, masked, [u, u]).sources
    assert list(sources["N_channels"]) == [np.sum(freq <= 1e9), 0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"freq_hz": FREQ_HZ / 1e6}, "look like MHz"),
        ({"q": np.ones((FREQ_HZ.size, 2))}, "give .source, channel."),
        ({"u": np.ones(FREQ_HZ.size)}, "`u` has shape"),
        ({"q_error": -1}, "negative"),
        ({"q_error": 1 * units.Jy}, "one unit"),
        ({"i_error": 1}, "without `i`"),
        ({"names": ["a"]}, "1 names for 2"),
        ({"channel_width_hz": 1}, "channel width"),
        ({"phi_max_radm2": 1e12}, "planes"),
        ({"options": {}}, "FitOptions"),
    ],
)
def test_bad_arguments(change, cause):
    ones = np.ones((2, FREQ_HZ.size))
    with pytest.raises(InputError, match=cause):
        refine_spectra(**{"freq_hz": FREQ_HZ, "q": ones, "u": ones} | change)
