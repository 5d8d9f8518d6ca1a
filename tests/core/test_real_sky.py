"""A few of the trials of `make validate` on bursts, interference and false components."""

import numpy as np
import pytest

from rmtools_mlclean import FitOptions, Flag, InputError, refine_spectrum
from rmtools_mlclean.simulate import BANDS, fwhm_radm2
from rmtools_mlclean.simulate.real_sky import SPIKE_PATTERNS, burst, scintillation
from yardsticks import real_sky


@pytest.mark.parametrize(
    "case",
    [("askap", "power law", 1000), ("meerkat", "burst", 100), ("askap", "scintillation", 20)],
    ids=str,
)
def test_the_headline_has_honest_errors_and_is_no_worse_than_rmtools(case):
    for route, score in real_sky.headline_scores(*case, 50).items():
        assert 0.7 < score.depth_pull < 1.3, route
        assert 0.7 < score.angle_pull < 1.3, route
        assert score.over_rmtools < 1.1, route


@pytest.mark.parametrize("pattern", SPIKE_PATTERNS)
@pytest.mark.parametrize("snr", [15, 300])
def test_spikes_spoil_neither_count_nor_depth(pattern, snr):
    case = BANDS["askap"], pattern, snr, 150
    assert real_sky.right_despite_spikes(*case) >= 0.95
    assert real_sky.right_despite_spikes(*case, keep_outliers=True) < 0.5


@pytest.mark.parametrize("n_channels", [16, 288])
def test_few_single_sources_get_a_false_component_or_lose_a_channel(n_channels):
    false, clipped = real_sky.false_shares(n_channels, 30, 2000, 400)
    assert max(false) <= 0.02
    assert clipped < 0.01


def test_the_bic_alone_keeps_more():
    assert min(real_sky.false_shares(16, 30, 200, 50, bic_only=True)[0][::2]) > 0.2
    with pytest.raises(InputError, match="replaces the BIC"):
        FitOptions(bic_only=True, false_alarm=0.1)


@pytest.mark.parametrize("resolved", [False, True])
def test_a_burst_is_not_clipped_and_is_restored_near_its_data(resolved):
    sky = real_sky.observe(BANDS["meerkat"], 100, 60, np.random.default_rng(1), burst)
    fit = real_sky.fit_channels(sky, resolved=resolved)
    assert np.mean(fit.summary["n_outliers"] > 0) < 0.03
    assert np.all(np.abs(fit.restored).max(axis=1) < np.abs(sky.pol).max(axis=1))
    assert np.all(np.abs(fit.model).max(axis=1) < 3 * np.abs(fit.dirty).max(axis=1))
    assert fit.summary["amp"] == pytest.approx(100, abs=5)


@pytest.mark.parametrize("width_channels", [3, 8])
def test_narrow_band_emission_is_not_interference(width_channels):
    def line(freq_hz, rng):
        offsets = np.arange(freq_hz.size) - rng.uniform(30, 250)
        return np.exp(-0.5 * (offsets / width_channels) ** 2)

    sky = real_sky.observe(BANDS["askap"], 30, 40, np.random.default_rng(2), line)
    assert np.mean(real_sky.fit_channels(sky).summary["n_outliers"] > 0) <= 0.05


def test_well_separated_sources_keep_the_brightest_as_the_headline():
    sky = real_sky.observe(BANDS["askap"], 100, 1, np.random.default_rng(3))
    pol = sky.pol[0] + 60 * np.exp(2j * 900 * (299792458 / sky.freq_hz) ** 2)
    result = refine_spectrum(sky.freq_hz, pol.real, pol.imag, 288**0.5)
    first = result.components[0]
    assert list(result.components["group"]) == [0, 1]
    assert (result.peak.phi_radm2, result.peak.amp) == (first["phi_rm2"], first["amp"])


@pytest.mark.parametrize("snr", [20, 100])
def test_sidelobes_of_a_gap_do_not_take_the_headline(snr):
    # Shaped components can split a scintillating source so that the brightest sits on a sidelobe.
    rng = real_sky.generator("gap", "scintillation", snr)
    sky = real_sky.observe(BANDS["gap"], snr, 100, rng, scintillation)
    cells = real_sky.run_rmtools(sky)[1]
    found = real_sky.fit_channels(sky, cells.T, 10, resolved=True).summary
    assert np.abs(found["phi_radm2"] - sky.phi_radm2).max() < 0.5 * fwhm_radm2(BANDS["gap"])


def in_a_gapped_band(amplitude, snr, count):
    """Its default range is short, so that a burst or a scintle can fill the FDF."""
    return real_sky.observe(BANDS["gap"], snr, count, np.random.default_rng(4), amplitude)


def test_a_source_that_fills_a_short_fdf_is_not_noise_to_the_channels():
    sky = in_a_gapped_band(scintillation, 20, 300)
    assert real_sky.fit_channels(sky).summary["n_components"].min() > 0


def test_bursts_too_narrow_for_the_range_have_honest_errors():
    def at_the_edge(freq_hz, rng):
        return np.exp(-0.5 * ((freq_hz - rng.uniform(1.6e9, 1.67e9)) / 35e6) ** 2)

    sky = in_a_gapped_band(at_the_edge, 20, 300)
    found = real_sky.fit_channels(sky).summary
    assert np.abs((found["phi_radm2"] - sky.phi_radm2) / found["phi_error_radm2"]).max() < 4.5


@pytest.mark.parametrize("noise", [1.0, None])
def test_bright_bursts_in_a_short_fdf_have_honest_errors(noise):
    sky = in_a_gapped_band(burst, 1000 if noise else 300, 120)
    products, cells, _ = real_sky.run_rmtools(sky, samples=5)
    fit = real_sky.fit_fdf(sky, products, cells, noise, resolved=bool(noise))
    assert np.abs((fit.peak.phi_radm2 - sky.phi_radm2) / fit.peak.phi_error_radm2).max() < 5
    if noise:
        assert np.mean(fit.flags & Flag.ZERO_CHANNELS > 0) < 0.02
