"""What the search loses by skipping moves on a cheap test."""

import time
from typing import NamedTuple

import numpy as np

from rmtools_mlclean import simulate
from rmtools_mlclean.core.geometry import FaradayGrid
from rmtools_mlclean.core.options import FitOptions, ThoroughOptions
from rmtools_mlclean.simulate.real_sky import real_field
from yardsticks import qufit_models
from yardsticks.fitting import fit_spectra
from yardsticks.real_sky import generator

SKIES = ("realistic", "qufit's models")


class Loss(NamedTuple):
    """Shares of the spectra, by how the usual search compares with one that skips nothing."""

    worse: float  # by 2 in BIC
    much_worse: float  # by 10
    better: float  # by 2
    moved: float  # the headline's depth, by more than its error
    time_ratio: float  # of the thorough search over the usual one


def measure_loss(band, sky, count):
    freq_hz, rng = simulate.BANDS[band], generator("cheap tests", band, sky)
    if sky == SKIES[0]:
        pol = real_field(freq_hz, count, rng)
    else:
        cases = zip(
            rng.choice(list(qufit_models.MODELS), count), rng.choice([30, 300], count), strict=True
        )
        pol = np.array([qufit_models.observe(m, freq_hz, snr, 0.0, rng)[0] for m, snr in cases])
    spectra = FaradayGrid.for_band(freq_hz), freq_hz, pol, simulate.channel_noise(freq_hz)
    found, seconds = [], []
    for kind in (FitOptions, ThoroughOptions):
        start = time.process_time()
        found.append(fit_spectra(*spectra, kind(shapes="all")).summary)
        seconds.append(time.process_time() - start)
    usual, thorough = found
    excess = usual["bic"] - thorough["bic"]
    moved = np.abs(usual["phi_radm2"] - thorough["phi_radm2"]) > usual["phi_error_radm2"]
    shares = np.mean([excess > 2, excess > 10, excess < -2, moved], axis=1)
    return Loss(*shares, seconds[1] / seconds[0])
