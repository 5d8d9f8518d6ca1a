"""Each way of synthesising, against the sum as it is written."""

import numpy as np
import pytest

from rmtools_mlclean.core.synthesis import Transform


@pytest.mark.parametrize("n_spectra", [1, 3, 40])
@pytest.mark.parametrize("size", [1, 36, 301, 3600, 5001])
def test_the_transform_is_the_plain_sum(n_spectra, size):
    rng = np.random.default_rng(1)
    offset_m2 = rng.uniform(-0.04, 0.05, 288)
    values = rng.standard_normal((n_spectra, 2 * 288)).view(complex)
    phi_radm2 = -700 + 11.0 * np.arange(size)
    expected = values @ np.exp(-2j * np.outer(offset_m2, phi_radm2))
    assert np.abs(Transform(offset_m2, -700, 11.0, size)(values) - expected).max() < 1e-7
