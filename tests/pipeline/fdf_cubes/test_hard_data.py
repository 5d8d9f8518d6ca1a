"""Blank and pathological pixels, and CLEANs that went wrong."""

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag
from tests.support.scenes import FREQ_HZ, SMALL, Scene, assert_same_fit, pair_field


def test_a_zero_and_a_nan_pixel(tmp_path, expected):
    truth = pair_field(SMALL)
    truth.pol[0], truth.pol[9] = 0, complex(np.nan, np.nan)
    scene = Scene.make(tmp_path, truth=truth)
    rows = scene.fit()
    blank = np.isin(np.arange(35), (0, 9)).reshape(SMALL)
    assert_same_fit(rows, expected[~blank[expected["y"], expected["x"]]], 0.01)
    np.testing.assert_array_equal(scene.read("flags") == Flag.NO_DATA, blank)
    for name in ("FDF_clean_real", "FDF_clean_im", "FDF_CC_tot", "noise", "ampPeakPIfit"):
        assert np.all(np.isnan(scene.read(name)) == blank), name


@pytest.mark.parametrize(
    ("pattern", "planes", "value", "flag"),
    [
        ("FDF_real_dirty.fits", 50, np.inf, Flag.NO_DATA),
        ("FDF_im_dirty.fits", 0, np.nan, Flag.NO_DATA),
        ("RMSF_real.fits", slice(None), 0, Flag.NO_DATA),
        ("RMSF_im.fits", slice(None), np.nan, Flag.NO_DATA),
        ("RMSF_[ri]*.fits", slice(None), 1, Flag.NO_DATA),
        ("FDF_CC_*.fits", slice(None), np.nan, Flag.UNCLEANED_PEAK),
    ],
)
def test_a_damaged_pixel_is_flagged_and_harms_no_other(
    scene, expected, pattern, planes, value, flag
):
    def damage(hdu):
        hdu.data[planes, 2, 3] = value

    scene.edit(pattern, damage)
    rows = scene.fit()
    assert scene.read("flags")[2, 3] & flag
    assert_same_fit(rows, expected[(expected["y"] != 2) | (expected["x"] != 3)], 0.01)


@pytest.mark.parametrize("planes", [80, slice(None)], ids=["a spike", "every plane"])
def test_a_pixel_at_the_limit_of_float32(scene, expected, planes):
    def damage(hdu):
        hdu.data[planes, 2, 3] = 3e38

    scene.edit("FDF_*_dirty.fits", damage)
    rows = scene.fit()
    others = [table[(table["y"] != 2) | (table["x"] != 3)] for table in (rows, expected)]
    assert_same_fit(*others, 0.01)
    assert scene.read("flags")[2, 3] or not scene.read("nComp")[2, 3]


@pytest.mark.parametrize(
    "options", [("-c", 1), ("-n", 5), ("-c", 8, "-w", 2)], ids=["ran away", "stopped", "window"]
)
def test_the_result_does_not_depend_on_clean(scene, expected, options):
    scene.clean(*options)
    assert_same_fit(scene.fit(), expected, 0.05)


def test_a_clean_that_found_nothing(scene, capsys):
    scene.clean("-c", 1000)
    assert scene.fit().size == 0
    assert np.all(scene.read("flags") == Flag.UNCLEANED_PEAK)
    assert "0 components in 0 of 35 pixels" in capsys.readouterr().out
    restored, theirs = scene.spectra("ML_FDF_clean_{}"), scene.spectra("FDF_clean_{}")
    np.testing.assert_allclose(restored, theirs, atol=1e-5)
    assert not scene.read("FDF_CC_tot").any()


def test_a_stokes_i_model_that_crosses_zero(tmp_path, expected):
    model = np.ones((FREQ_HZ.size, *SMALL), np.float32)
    model[:, 0] = np.linspace(-1, 1, FREQ_HZ.size)[:, None] + np.linspace(0, 0.6, 7)
    model[100, 0, 0] = 0
    fits.writeto(tmp_path / "I.fits", model)
    scene = Scene.make(tmp_path, synthesis=("-i", tmp_path / "I.fits"), clean=("-n", 100))
    rows = scene.fit()
    assert_same_fit(rows[rows["y"] > 0], expected[expected["y"] > 0], 0.01)
    assert not np.any(scene.read("noise")[0] < 3)
    rows = scene.fit("--noise", 1)
    assert np.all(scene.read("flags")[0] & (Flag.EXCESS_NOISE | Flag.NO_DATA))
    peaks = scene.read("FDF_tot_dirty", "").max(axis=0)
    assert np.all(rows["amp"] <= 3 * peaks[rows["y"], rows["x"]])


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_flux_does_not_matter(scene, expected, scale):
    for pattern in ("FDF_*_dirty.fits", "FDF_CC_*.fits"):
        scene.edit(pattern, lambda hdu: fits.PrimaryHDU(hdu.data * np.float32(scale), hdu.header))
    rows = scene.fit()
    rows["Q"], rows["U"] = rows["Q"] / scale, rows["U"] / scale
    assert_same_fit(rows, expected)
