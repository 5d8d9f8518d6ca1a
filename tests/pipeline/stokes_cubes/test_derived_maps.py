"""The maps that follow from a fit: moments, the debiased amplitude and chi-squared."""

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import simulate
from tests.support.fields import (
    CHANNEL_NOISE,
    FREQ_HZ,
    LARGE,
    SMALL,
    field_cube,
    fit,
    noise_cube,
    write_list,
    write_pair,
)


def run(folder, cube, *options):
    table = fit(write_pair(folder, cube), *options, products="maps,components")
    return table, lambda name: fits.getdata(folder / f"out_{name}.fits")


def test_moments_are_those_of_the_components(tmp_path):
    cube = field_cube(SMALL)
    cube[:, 0, 0], cube[:, 0, 1] = np.nan, CHANNEL_NOISE * noise_cube((), 1)
    table, read = run(tmp_path, cube, "--tile-pixels", 14)
    maps = np.array([read(f"mom{order}") for order in range(3)])
    np.testing.assert_array_equal(maps[:, 0, :2].T, [[np.nan] * 3, [0, np.nan, np.nan]])
    pixels = table.group_by(["y", "x"]).groups
    assert len(pixels) == 33
    for rows in pixels:
        mean = np.average(rows["phi_rm2"], weights=rows["amp"])
        spread = np.average((rows["phi_rm2"] - mean) ** 2, weights=rows["amp"]) ** 0.5
        found = maps[:, rows["y"][0], rows["x"][0]]
        assert found == pytest.approx([rows["amp"].sum(), mean, spread], rel=1e-5, abs=1e-4)
    expected = np.sqrt(read("ampPeakPIfit") ** 2 - 2.3 * read("noise") ** 2)
    np.testing.assert_allclose(read("ampPeakPIfitEff"), expected, rtol=1e-6)


@pytest.mark.parametrize("is_stated", [False, True])
def test_chi_squared_shows_a_misfit_and_not_the_noise(tmp_path, is_stated):
    cube = field_cube()
    pair = [simulate.Source(-300, 40), simulate.Source(300, 17)]
    cube[:, 0, 0] = simulate.observe(FREQ_HZ, pair, np.random.default_rng(1))
    options = ("-n", write_list(tmp_path / "noise.txt", CHANNEL_NOISE)) * is_stated
    if not is_stated:
        cube *= np.linspace(1, 3, LARGE[1])  # as after a correction for the primary beam
    _, read = run(tmp_path, cube, *options)
    for half in np.hsplit(read("chiSqRed"), 2):
        assert half.mean() == pytest.approx(1, abs=0.02)
    _, read = run(tmp_path, cube, *options, "--max-components", 1)
    assert read("chiSqRed")[0, 0] == pytest.approx(1 + 17**2 / (2 * FREQ_HZ.size), abs=0.15)
