"""`goodRM`, debiased fractions and upper limits."""

import re
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from rmtools_mlclean import FitOptions, Flag, refine_spectra
from rmtools_mlclean.core.geometry import lambda_squared_m2
from tests.support.catalogues import FREQ_HZ, catalogue, write_field
from yardsticks.catalogue import cube_arguments, read

SIGMA_F = FREQ_HZ.size**-0.5
FLUX = 100 * SIGMA_F


def fit_thin(snr, phi_radm2, seed, **options):
    rng = np.random.default_rng(seed)
    angles = np.outer(phi_radm2, lambda_squared_m2(FREQ_HZ)) + rng.uniform(0, np.pi, (snr.size, 1))
    pol = snr[:, None] * SIGMA_F * np.exp(2j * angles)
    i, q, u = rng.normal([FLUX + 0 * pol.real, pol.real, pol.imag])
    options = FitOptions(shapes="thin", channel_width_hz=0, posterior=False, **options)
    return refine_spectra(FREQ_HZ, q, u, 1, i=i, i_error=1, options=options, ncores=1).sources


def test_upper_limits_hold_and_are_given_only_without_a_detection():
    snr = np.linspace(0, 8, 600)
    sources = fit_thin(snr, np.linspace(-400, 400, 600), seed=1)
    missed = np.asarray(sources["nComp"] == 0)
    for name, truth in (("ampUpper", snr * SIGMA_F), ("fracPolUpper", snr / 100)):
        assert list(np.isfinite(sources[name])) == list(missed)
        assert np.mean((sources[name] >= truth)[missed]) > 0.93
    assert np.median(sources["ampUpper"][missed]) < 6 * SIGMA_F


def test_the_debiased_fraction_has_the_right_mean():
    sources = fit_thin(np.full(1500, 8.5), np.linspace(-400, 400, 1500), seed=2)
    raw, debiased = (np.nanmean(sources[name]) / 0.085 for name in ("fracPol", "fracPolEff"))
    assert raw > 1.008
    assert debiased == pytest.approx(1, abs=0.008)


def test_a_source_inside_the_leakage_window_has_a_limit_and_is_not_recommended():
    sources = fit_thin(np.full(2, 40), [1.0, 200.0], seed=3, leakage_radm2=(-5, 5))
    assert list(sources["nComp"]) == [1, 1]
    assert list(sources["goodRM"]) == [False, True]
    assert sources["fracPolUpper"][0] > 0.4


def test_the_manuals_table_gives_the_column_and_the_rmtable_has_one_good_row_a_source(tmp_path):
    kinds = {"thin": 0.4, "pair": 0.4, "unpolarised": 0.2}
    write_field(tmp_path, 64, seed=5, kinds=kinds, snr=(5, 100), diffuse_beams=4)
    sources = catalogue(*cube_arguments(tmp_path))
    manual = (Path(__file__).parents[3] / "docs" / "mlcleancat.md").read_text()
    named = re.findall(r"`([A-Z_]+)`", "".join(re.findall("It has none of.*", manual)))
    is_sound = sources["flags"] & sum(Flag[name] for name in named) == 0
    is_bright = sources["ampPeakPIfit"] >= 8 * np.hypot(sources["noise"], sources["confusion"])
    assert list(sources["goodRM"]) == list(is_sound & is_bright)
    assert (is_bright & ~is_sound).any()
    assert ((sources["snrPIfit"] > 8) & ~is_bright).any()
    standard, good = Table.read("ML_rmtable.fits"), sources[sources["goodRM"]]
    grid = standard[standard["goodRM"]]
    assert list(grid["cat_id"]) == list(good["source"])
    off_peak = np.abs(grid["rm"] - good["phiPeakPIfit_rm2"]) / grid["rm_err"]
    assert np.max(off_peak[grid["rm_width"] == 0]) < 1
    assert len(read("ML_", "components")) > len(grid) > 10
