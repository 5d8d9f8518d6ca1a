"""The trial of the moments is quick enough to run whole."""

import pytest

from validation import galaxy


def test_the_moments_of_thin_components_are_rm_lites():
    pytest.importorskip("rm_lite")
    assert galaxy.moments_finding().holds
