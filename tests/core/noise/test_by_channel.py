"""Measured weights lose little against the true ones, however few independent pixels there are."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from rmtools_mlclean.core.noise.by_channel import channel_variances
from tests.support.fields import FREQ_HZ, noise_cube


@pytest.mark.parametrize(
    ("shape", "beam_sigma"), [((32, 32), 0), ((32, 32), 2), ((12, 12), 3), ((2, 2), 0), ((1, 1), 0)]
)
def test_measured_weights_are_nearly_the_best(shape, beam_sigma):
    sigma = np.linspace(1, 3, FREQ_HZ.size)
    sigma[[20, 21, 150]] = 40
    noise = gaussian_filter(noise_cube(shape, 1), (0, beam_sigma, beam_sigma), mode="wrap")
    across_field = np.geomspace(1, 10, shape[1])
    residual = (noise * across_field * sigma[:, None, None]).reshape(FREQ_HZ.size, -1).T
    weights = 1 / channel_variances(residual, FREQ_HZ)
    variance = np.sum((weights * sigma) ** 2) / weights.sum() ** 2
    assert variance * np.sum(sigma**-2) < 1.06  # equal weights give 7
