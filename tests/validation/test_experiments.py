"""The paper's experiments on a few points and trials. `make validate` runs them in full."""

import shutil

import numpy as np
import pytest

from validation import experiments
from validation.__main__ import DOCS, report
from validation.findings import gains
from validation.measures import fit_peaks
from validation.targets import flat_with_pixel_size
from validation.trials import CLEAN, JOINT, RM_LITE, RM_LITE_MULTISCALE, Case


@pytest.fixture(scope="module")
def results():
    few = {
        "PIXELS_RADM2": (4.0, 20.0),
        "SEPARATIONS_FWHM": (1.0, 2.0),
        "SWEEP_SEPARATIONS_FWHM": (2.0,),
        "SWEEP_FLUX_RATIOS": (3.0,),
        "SWEEP_PHASES_DEG": (90.0,),
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, values in few.items():
            patch.setattr(experiments, name, values)
        return experiments.run_all(experiments.Effort(6, 6, 0, 6, 3), n_cores=1)


def test_the_figures_and_tables_of_the_manual_are_made(results, tmp_path):
    page = tmp_path / "validation.md"
    shutil.copy(DOCS / "validation.md", page)
    report(results, tmp_path)
    drawn = {path.name for path in (tmp_path / "figures").iterdir()}
    assert len(drawn) == 6
    assert drawn <= {path.name for path in (DOCS / "figures").iterdir()}
    assert "of 9 trials" in page.read_text(encoding="utf-8")


def test_the_experiments_tell_the_methods_apart(results):
    assert (gains(results.by_separation, JOINT) > 30).all()
    by_pixel = list(results.by_pixel.values())
    assert flat_with_pixel_size(by_pixel, JOINT).holds
    assert not flat_with_pixel_size(by_pixel, CLEAN).holds


@pytest.mark.parametrize("pixel_radm2", [0.5, 5.0, 20.0])
def test_the_peak_fit_is_exact_on_a_gaussian(pixel_radm2):
    case = Case(pixel_radm2, separation_radm2=240.0, flux_ratio=3.0)
    fitted = fit_peaks(case, case.restored_sky(case.grid.phi_radm2)[None])[0]
    assert fitted == pytest.approx(np.array([[s.amp, s.phi_radm2] for s in case.sources]))


def test_rm_lite_finds_the_source():
    pytest.importorskip("rm_lite", reason="rm-lite comes with the bench extra")
    (misses,) = experiments.run_series("peers", [Case()], 2, 1, n_peer_trials=2).values()
    for method in (RM_LITE, RM_LITE_MULTISCALE):
        assert (np.abs(misses[method].peak) < [0.05, 2.5]).all()
