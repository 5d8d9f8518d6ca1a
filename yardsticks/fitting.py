"""Simulated channels as an observation, for trials that fit many spectra at once."""

import numpy as np

from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.observation import Axes, ChannelData, Noise, Observation


def fit_spectra(
    grid, freq_hz, pol, error, options, *, lam0sq_m2=None, noise=None, cutoff=None, **given
):
    """Fit (spectra, channels) that share an error. A `noise` of NaN is measured."""
    axes = Axes.of_channels(
        grid, freq_hz, lambda_squared_m2(freq_hz).mean() if lam0sq_m2 is None else lam0sq_m2
    )
    data = ChannelData(pol, np.full((1, freq_hz.size), error**-2.0))
    known = Noise(from_weights=True) if noise is None else Noise(noise)
    return fit_observation(Observation(axes, data, known, **given), options, cutoff)
