import numpy as np
import pytest

from rmtools_mlclean.formats.rounding import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-4.1456, 0.0928, "-4.146 +/- 0.093"),
        (1234.5, 151.0, "1234 +/- 151"),
        (2.345e-11, 1.2e-13, "(2.345 +/- 0.012)e-11"),
        (0.0, 5e-324, "(0.0 +/- 4.9)e-324"),
        (1.5, np.nan, "1.5"),
        (1.2345, 0.0996, "1.23 +/- 0.10"),
        (-0.001, 0.5, "0.00 +/- 0.50"),
        (12.25, 0.0, "12.25 (fixed)"),
        (41.26, 3.1e12, "41.3 +/- 3e+12"),
        (41.26, np.inf, "41.3 +/- inf"),
        (3.2e8, 2.5e6, "320000000 +/- 2500000"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text
