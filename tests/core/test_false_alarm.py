"""The requested false-alarm rate against the rate that noise gives."""

import numpy as np
import pytest

from rmtools_mlclean import FitOptions, simulate
from rmtools_mlclean.simulate import Source
from tests.support.trials import Trials

CHUNK = 10_000


def noise_trials(band, seed, sources=()):
    """Take every third channel, which keeps the band's shape and makes the trials quick."""
    freq_hz = simulate.BANDS[band][::3]
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((CHUNK, 2 * freq_hz.size)).view(complex)
    pol = simulate.polarisation(freq_hz, sources) + simulate.channel_noise(freq_hz) * noise
    return Trials(freq_hz, [sources] * CHUNK, pol)


def extra_rate(band, range_fwhm, chance, n_chunks, sources=(), **keywords):
    options, extras = FitOptions(false_alarm=chance), 0
    for seed in range(n_chunks):
        fit = noise_trials(band, seed, sources).fit_channels(
            options, range_fwhm, cutoff=None, **keywords
        )
        extras += np.count_nonzero(fit.summary["n_components"] > len(sources))
    return extras / (n_chunks * CHUNK)


@pytest.mark.parametrize("band", ["askap", "lofar", "gap"])
@pytest.mark.parametrize("range_fwhm", [8, 25])
@pytest.mark.parametrize("bright", [False, True])
@pytest.mark.parametrize(("chance", "n_chunks"), [(0.01, 1), (0.001, 8)])
def test_noise_gives_the_requested_rate(band, range_fwhm, bright, chance, n_chunks):
    sources = (Source(0.37 * simulate.fwhm_radm2(simulate.BANDS[band]), 300, 20),) * bright
    rate = extra_rate(band, range_fwhm, chance, n_chunks, sources)
    assert rate == pytest.approx(chance, rel=0.3)


@pytest.mark.parametrize(("band", "range_fwhm"), [("askap", 20), ("gap", 8)])
def test_the_rate_holds_with_a_measured_noise(band, range_fwhm):
    assert extra_rate(band, range_fwhm, 0.01, 2, noise=np.nan) == pytest.approx(0.01, rel=0.3)


def test_the_column_is_uniform_on_noise():
    fit = noise_trials("gap", 1).fit_channels(FitOptions(false_alarm=0.2), cutoff=None)
    strongest = fit.components["false_alarm"][fit.components["rank"] == 0]
    for chance in (0.02, 0.05, 0.15):
        assert np.count_nonzero(strongest < chance) / CHUNK == pytest.approx(chance, rel=0.2)
