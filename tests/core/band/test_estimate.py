"""The band and the channel count, recovered from an RMSF that is summed here from its channels."""

import numpy as np
import pytest

from rmtools_mlclean import InputError
from rmtools_mlclean.core.band.estimate import band_from_frequencies, estimate_band
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate import BANDS, fwhm_radm2


def rmsf_arguments(freq_hz, weights=None, *, samples=5, range_fwhm=20, super_resolution=False):
    lamsq, fwhm = lambda_squared_m2(freq_hz), fwhm_radm2(freq_hz)
    lam0sq_m2 = 0.0 if super_resolution else np.average(lamsq, weights=weights)
    lags_radm2 = np.arange(2 * range_fwhm * samples + 2) * fwhm / samples
    waves = np.exp(-2j * np.outer(lags_radm2, lamsq - lam0sq_m2))
    lags = np.average(waves, axis=1, weights=weights).astype(np.complex64).astype(complex)
    stored = 2 / (lamsq.max() + lamsq.min()) if super_resolution else fwhm
    return lags, fwhm / samples, lam0sq_m2, stored


def assert_band(band, freq_hz, share):
    lamsq = lambda_squared_m2(freq_hz)
    ends = pytest.approx([lamsq.min(), lamsq.max()], abs=share * np.ptp(lamsq))
    assert [band.lamsq_min_m2, band.lamsq_max_m2] == ends


@pytest.mark.parametrize("super_resolution", [False, True])
@pytest.mark.parametrize("name", ["askap", "meerkat", "lofar", "paper"])
def test_even_channels_are_counted(name, super_resolution):
    band, origin, _ = estimate_band(*rmsf_arguments(BANDS[name], super_resolution=super_resolution))
    assert (origin, band.n_channels) == ("comb", pytest.approx(BANDS[name].size, rel=0.02))
    assert_band(band, BANDS[name], 1e-3)


@pytest.mark.parametrize("samples", [2, 5, 10])
@pytest.mark.parametrize("name", BANDS)
def test_flagged_and_weighted_channels(name, samples):
    freq_hz, rng = BANDS[name], np.random.default_rng(1)
    weights = rng.uniform(0.3, 1, freq_hz.size) * (rng.random(freq_hz.size) > 0.2)
    arguments = rmsf_arguments(freq_hz, weights, samples=samples)
    band, origin, _ = estimate_band(*arguments)
    assert origin == "sidelobes"
    assert_band(band, freq_hz, 0.03)
    assert abs(np.log(band.n_channels / np.count_nonzero(weights))) < 1.5
    assert_band(band_from_frequencies(freq_hz / 1e6, *arguments).band, freq_hz, 0.03)
    with pytest.raises(InputError, match="do not fit the RMSF"):
        band_from_frequencies(freq_hz * 1.3, *arguments)


def test_listed_channels_beyond_a_flagged_end_are_not_counted():
    freq_hz = BANDS["askap"]
    band = band_from_frequencies(freq_hz, *rmsf_arguments(freq_hz, np.arange(288) >= 50)).band
    assert band.n_channels == pytest.approx(238, abs=2)
    assert_band(band, freq_hz[50:], 0.02)
