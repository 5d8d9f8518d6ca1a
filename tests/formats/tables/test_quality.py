"""The free text of PolSpectra's `quality_meanings`."""

import numpy as np
import pytest

from rmtools_mlclean.formats.tables.quality import flagged_channels
from rmtools_mlclean.pipeline.sources.from_cubes.extraction import QUALITY_MEANINGS


@pytest.mark.parametrize(
    ("meanings", "good"),
    [
        ("", [0]),
        ("bit mask", [0]),
        (QUALITY_MEANINGS, [0]),
        ("good=1, bad=0", [1]),
        ("bad=0 good=1", [1]),
        ("good: 1; bad: 0 (RFI)", [1]),
        ("Quality flags: 0=bad, 1=good", [1]),
        ("0 = bad 1 = good", [1]),
        ("1 for good, 0 for flagged", [1]),
        ("1-good, 0-bad", [1]),
        ("{'good': 2, 'noisy': 1, 'bad': 0}", [2]),
        ("True = unflagged", [1]),
        ("0: not flagged, 1: not good", [0]),
        ("0, 1 = good; 2 = bad", [0, 1]),
        ("good=0, bad=1,2", [0]),
        ("0 = flagged", [1, 2]),
        (">0 is bad", [0]),
        ("0: good; 1: too noisy to be valid; 2: over 5 sigma", [0]),
    ],
)
def test_the_good_codes(meanings, good):
    assert np.flatnonzero(~flagged_channels(np.arange(3), meanings)).tolist() == good


def test_words_that_we_do_not_know_get_a_warning(caplog):
    assert flagged_channels(np.arange(2), "0: schlecht, 1: gut").tolist() == [False, True]
    assert "calls no code good" in caplog.text
