"""Channels' widths from their frequencies, as real files list them."""

import numpy as np
import pytest

from rmtools_mlclean.core.channel_widths import default_reach_radm2, usual_spacing_hz

EVEN_HZ = np.arange(1e9, 2e9, 16e6)
THREE_BANDS_HZ = np.r_[
    np.arange(1.3e9, 3.1e9, 20e6), np.arange(4.6e9, 6.4e9, 60e6), np.arange(8.3e9, 9.9e9, 100e6)
]
LOFAR_HZ = 120e6 + 97656.25 * np.arange(480)


def thinned(freq_hz, share, seed=0):
    return freq_hz[np.random.default_rng(seed).random(freq_hz.size) < share]


@pytest.mark.parametrize(
    "offsets_hz", [[0], [0, 10], [0, 2e4], [0, 5e6], [0, 12e6], [0, 1e4, 2e4], [0, 50, 3e4, 1e5]]
)
def test_epochs_do_not_narrow_the_channels(offsets_hz):
    freq_hz = np.add.outer(offsets_hz, EVEN_HZ).ravel()
    assert usual_spacing_hz(freq_hz) == pytest.approx(16e6, rel=0.01)
    assert default_reach_radm2(freq_hz) == pytest.approx(default_reach_radm2(EVEN_HZ), rel=0.01)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("share", [0.9, 0.5, 0.3])
def test_deleted_rows_do_not_widen_them(share, seed):
    freq_hz = thinned(LOFAR_HZ, share, seed).astype(np.float32).astype(np.float64)
    assert np.mean(np.abs(usual_spacing_hz(freq_hz) / 97656.25 - 1) < 0.01) > 0.97
    assert default_reach_radm2(freq_hz) == pytest.approx(default_reach_radm2(LOFAR_HZ), rel=0.05)


def test_two_epochs_that_each_lost_rows():
    freq_hz = np.r_[thinned(LOFAR_HZ, 0.7, 1), thinned(LOFAR_HZ + 3e3, 0.7, 2)]
    assert usual_spacing_hz(freq_hz) == pytest.approx(97656.25, rel=0.04)


@pytest.mark.parametrize("share", [1.0, 0.8])
def test_each_band_keeps_its_own_width(share):
    freq_hz = thinned(THREE_BANDS_HZ, share)
    truth_hz = np.select([freq_hz < 4e9, freq_hz < 8e9], [20e6, 60e6], 100e6)
    assert usual_spacing_hz(freq_hz) == pytest.approx(truth_hz)


def test_widths_that_change_smoothly_or_jitter_are_followed():
    freq_hz = np.geomspace(1e9, 12e9, 60)
    assert usual_spacing_hz(freq_hz) == pytest.approx(np.gradient(freq_hz), rel=0.11)
    jittered_hz = EVEN_HZ + np.random.default_rng(0).normal(0, 5e5, EVEN_HZ.size)
    assert usual_spacing_hz(jittered_hz) == pytest.approx(16e6, rel=0.1)
