"""Ordinary bands that can mislead a fit: octaves, epochs, deleted rows and flags of each row."""

import numpy as np
import pytest

from rmtools_mlclean import FitOptions, Flag, refine_spectra, refine_spectrum
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.formats.tables.spectra import Spectrum, by_band
from rmtools_mlclean.pipeline.sources import fit as source_fit
from tests.support.catalogues import FREQ_HZ, assert_found, catalogue, thin_source
from tests.support.shown import view_of
from yardsticks.catalogue import read

OCTAVES_HZ = 1e6 * np.r_[1300:3100:20, 4600:6400:60, 8300:9900:100]
NOISE_JY = 5e-4


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def screen(freq_hz, amp, phi_radm2, sigma_radm2=0):
    lamsq_m2 = lambda_squared_m2(freq_hz)
    return amp * np.exp(2j * (0.5 + phi_radm2 * lamsq_m2) - 2 * (sigma_radm2 * lamsq_m2) ** 2)


def fitted(freq_hz, pol, *flags, total=1.0, stated_jy=NOISE_JY):
    noise = NOISE_JY * np.random.default_rng(1).standard_normal((3, freq_hz.size))
    stokes = noise + np.array([total + 0 * freq_hz, pol.real, pol.imag])
    np.savetxt("a.dat", np.vstack([freq_hz, stokes, 0 * noise + stated_jy]).T)
    return catalogue("a.dat", *flags)[0], read("ML_", "components")


def test_a_depolarised_component_has_the_snr_that_the_band_sees():
    pol = screen(OCTAVES_HZ, 0.03, -100, 130) + screen(OCTAVES_HZ, 0.001, 900)
    source, rows = fitted(OCTAVES_HZ, pol)
    assert source["model"] == "gaussian, thin"
    expected = np.linalg.norm(screen(OCTAVES_HZ, 0.03, -100, 130)) / NOISE_JY
    assert rows["snr"][0] == pytest.approx(expected, rel=0.03)


def test_a_screen_that_only_the_shortest_wavelengths_see():
    source, rows = fitted(
        OCTAVES_HZ, screen(OCTAVES_HZ, 0.03, -600, 450) + screen(OCTAVES_HZ, 0.002, 20)
    )
    assert source["model"] == "gaussian, thin"
    assert (np.abs(rows["phi_rm2"] - [-600, 20]) < 3 * rows["dPhi_rm2"]).all()
    assert rows["sigmaPhi_rm2"][0] == pytest.approx(450, abs=25)


@pytest.mark.parametrize("reduced_chi_sq", [0.04, 0.2])
def test_errors_that_hide_a_source_are_named(caplog, reduced_chi_sq):
    stated_jy = NOISE_JY / reduced_chi_sq**0.5
    source, _ = fitted(FREQ_HZ, screen(FREQ_HZ, 5e-4, 40), stated_jy=stated_jy)
    assert source["nComp"] == 0
    assert source["flags"] & Flag.NOISE_OVERSTATED
    assert "NOISE_OVERSTATED" in caplog.text


@pytest.mark.parametrize("shift_hz", [10, 20_000])
def test_two_epochs_in_one_file(shift_hz):
    freq_hz = np.add.outer([0, shift_hz], np.arange(1e9, 2e9, 16e6)).ravel()
    total = 0.5 * (freq_hz / 1e9) ** -0.7
    within_hz = freq_hz[:, None] + np.linspace(-7.5e6, 7.5e6, 16)
    source, _ = fitted(freq_hz, total * screen(within_hz, 0.06, 400).mean(axis=1), total=total)
    assert source["model"] == "thin"
    assert source["phiPeakPIfit_rm2"] == pytest.approx(400, abs=0.2)
    assert source["fracPol"] == pytest.approx(0.06, abs=4e-4)


def test_half_of_the_rows_deleted():
    freq_hz = np.arange(120e6, 168e6, 97_656.25)
    freq_hz = freq_hz[np.random.default_rng(2).random(freq_hz.size) < 0.5]
    within_hz = freq_hz[:, None] + 97_656.25 * np.linspace(-15, 15, 16) / 32
    source, _ = fitted(freq_hz, screen(within_hz, 0.05, 100).mean(axis=1))
    assert source["model"] == "thin"
    assert source["phiPeakPIfit_rm2"] == pytest.approx(100, abs=0.01)
    assert source["fracPol"] == pytest.approx(0.05, abs=2e-4)


def test_rows_with_flags_of_their_own_share_a_few_engines(monkeypatch):
    rng, depths_radm2 = np.random.default_rng(3), np.linspace(-200, 200, 120)
    _, i, q, u, error, *_ = np.stack([thin_source(phi, n) for n, phi in enumerate(depths_radm2)], 1)
    for row, (low, high) in zip(q, rng.integers(0, 8, (len(q), 2)), strict=True):
        row[:low] = row[row.size - high :] = row[rng.random(row.size) < 0.3] = np.nan
    axes, fit_batch = set(), source_fit._fit_batch
    monkeypatch.setattr(
        source_fit, "_fit_batch", lambda *a: axes.add(a[0].axes.band) or fit_batch(*a)
    )
    assert_found(refine_spectra(FREQ_HZ, q, u, error, i=i, ncores=1).sources, depths_radm2)
    assert len(axes) <= 5


def test_rows_share_a_list_unless_their_channels_are_wider():
    lists_hz = FREQ_HZ, FREQ_HZ[5:30], FREQ_HZ[np.r_[:10, 80:90]], FREQ_HZ[::2]
    groups = by_band([Spectrum(each, np.ones((6, each.size)), None) for each in lists_hz])
    assert sorted(sorted(group.rows) for group in groups) == [[0, 1, 2], [3]]


def test_a_wide_screen_is_drawn_as_a_run_would_restore_it():
    total = (OCTAVES_HZ / 2e9) ** -1
    fitted(OCTAVES_HZ, total * screen(OCTAVES_HZ, 0.1, -600, 450), total=total)
    view = view_of("ML_components.fits", row=0)
    freq_hz, i, q, u, error, *_ = np.loadtxt("a.dat").T
    run = refine_spectrum(
        freq_hz, q, u, error, i=i, i_error=error, options=FitOptions(shapes="all")
    )
    level = view.components["amp0"][0] / run.components["amp0"][0]  # ν₀ differs a little
    assert np.abs(view.restored).max() == pytest.approx(
        level * np.abs(run.restored).max(), rel=0.05
    )
