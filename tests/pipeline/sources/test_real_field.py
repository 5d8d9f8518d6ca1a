"""Every effect of the telescope at once, as a small version of the validation."""

from pathlib import Path

import numpy as np

from tests.support.catalogues import catalogue, interrupted
from yardsticks import real_field
from yardsticks.catalogue import cube_arguments, same_rows


def test_the_recommended_sample_is_right_and_nearly_whole():
    judged = real_field.trial(Path(), 64, 1, channel_step=4)
    assert judged.is_good.sum() > 20
    assert judged.within >= 0.9
    assert judged.kept >= 0.8
    assert judged.limits_hold() >= 0.93


def test_a_run_with_every_effect_resumes_and_its_spectra_keep_the_levels(capsys):
    field = real_field.observe(Path(), 10, 2, channel_step=4)
    words = real_field.commands(Path())[0][:-2]
    sources = catalogue(*words, prefix="whole_")
    assert np.allclose(sources["leakageLevel"], field.population.leakage_level, atol=1e-4)
    interrupted(words, 1)
    catalogue(*words, "--resume")
    assert "Resumed with 1 of" in capsys.readouterr().out
    catalogue("ML_spectra.fits", prefix="again_")
    assert same_rows("whole_", "ML_")
    assert same_rows("whole_", "again_")


def test_with_no_effect_the_options_change_nothing():
    real_field.observe(Path(), 16, 3, channel_step=4, has_effects=False)
    plain = catalogue(*cube_arguments(Path()))
    stated = catalogue(*cube_arguments(Path()), "--leakage-level", 0, "--ionosphere", 0)
    assert not plain["confusion"].any()
    for name in set(plain.colnames) - {"leakageLevel"}:
        assert plain[name].tobytes() == stated[name].tobytes(), name
