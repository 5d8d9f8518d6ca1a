"""Measured noise is pooled in two dimensions, and is the noise behind the errors."""

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag, simulate
from rmtools_mlclean.core.noise.pooled import Lattice, NoiseField
from rmtools_mlclean.simulate.cubes import write_stokes
from tests.support import fields
from tests.support.scenes import Scene, pair_field

FEW_HZ = np.linspace(800e6, 1088e6, 32)  # too few channels for a pixel to know its noise


def correlations(image, lag):
    """Return the correlation along y, and along x."""
    excess = image - image.mean()
    return [np.mean(each[lag:] * each[:-lag]) / excess.var() for each in (excess, excess.T)]


def assert_unstriped(noise, lags=(1, 2, 4)):
    for lag in lags:
        along_y, along_x = correlations(noise, lag)
        print(f"lag {lag}: correlation {along_y:.3f} along y, {along_x:.3f} along x")
        assert along_y == pytest.approx(along_x, abs=0.04 * lag + 0.02)


def pooled_map(truth, dof=45, seed=0):
    """Pool measurements that scatter as χ² about a true map."""
    lattice = Lattice.over(truth.shape)
    nodes = np.concatenate([truth.ravel()[run] for run in lattice.runs(500)])
    measured = nodes * np.sqrt(np.random.default_rng(seed).chisquare(dof, nodes.size) / dof)
    return NoiseField.pool(lattice, measured, dof).at(range(truth.size)).reshape(truth.shape)


@pytest.mark.parametrize("shape", [(60, 60), (150, 170), (513, 510)])
@pytest.mark.parametrize("dof", [8, 45, 250])
def test_a_tenfold_gradient_is_followed_into_the_corners(shape, dof):
    y, x = np.indices(shape)
    truth = 10 ** (0.7 * y / shape[0] + 0.3 * x / shape[1])
    ratio = pooled_map(truth, dof) / truth
    assert np.nanmean(ratio) == pytest.approx(1, abs=0.015)
    assert np.nanstd(ratio) < 0.04
    assert np.isnan(ratio).mean() < 0.002
    for edge in (ratio[0], ratio[-1], ratio[:, 0], ratio[:, -1]):
        assert np.nanmean(edge) == pytest.approx(1, abs=0.1 if dof < 10 else 0.05)


def test_a_step_is_not_smeared_and_blanks_do_no_harm():
    truth = np.where(np.arange(400) < 203, 1.0, 3.0) * np.ones((400, 1))
    truth[100:160, 50:110] = np.nan
    ratio = (pooled_map(truth) / truth)[np.isfinite(truth)]
    assert np.nanmax(np.abs(ratio - 1)) < 0.2
    assert np.isnan(ratio).mean() < 0.02  # those pixels measure their own


def test_uniform_noise_gives_no_stripes_and_is_behind_the_errors(survey):
    noise, rows = survey.read("noise"), survey.read("components")
    assert_unstriped(noise)
    assert noise.std() < 0.03
    np.testing.assert_allclose(rows["amp"] / rows["snr"], noise[rows["y"], rows["x"]], rtol=1e-6)


def test_a_short_range_has_no_stripes(tmp_path):
    shape, rng = (24, 24), np.random.default_rng(8)
    truth = pair_field(shape)
    truth.pol[:] = [
        simulate.observe(fields.FREQ_HZ, [simulate.Source(10, 30)], rng) for _ in truth.pol
    ]
    scene = Scene.make(tmp_path, shape, truth, synthesis=("-l", 150))
    scene.fit()
    assert_unstriped(scene.read("noise"), lags=(1, 2))
    assert scene.read("noise").mean() == pytest.approx(1, abs=0.05)


def test_a_lone_pixel_of_other_noise_keeps_its_own(twin):
    scale = np.ones(twin.shape)
    scale[10, 10], scale[20, 30] = 3, 1 / 3
    twin.edit("FDF_*_dirty.fits", lambda hdu: fits.PrimaryHDU(hdu.data * scale, hdu.header))
    twin.fit("--products", "maps,components")
    ratio = twin.read("noise") / scale
    assert ratio[scale != 1] == pytest.approx(1, abs=0.35)
    assert ratio[9:12, 9] == pytest.approx(1, abs=0.08)
    assert not (twin.read("flags") & Flag.EXCESS_NOISE)[scale != 1].any()


def test_few_channels_on_a_lattice_whatever_the_tiles(tmp_path):
    shape = (128, 130)
    sigma = np.geomspace(1, 10, shape[0])[:, None] * np.ones(shape)
    pol = np.moveaxis(fields.noise_cube(shape, 3, FEW_HZ.size), 0, 2) * sigma[..., None]
    pair = write_stokes(tmp_path, FEW_HZ, pol * FEW_HZ.size**0.5)[:2]
    maps = []
    for options in (("--tile-pixels", 300), ("--tile-pixels", 5000, "--ncores", 2)):
        assert fields.command(*pair, "-l", 600, "--products", "maps", *options) == 0
        maps.append(fits.getdata(tmp_path / "ML_noise.fits", memmap=False))
    np.testing.assert_array_equal(*maps)
    ratio = maps[0] / sigma
    assert_unstriped(ratio)
    assert np.abs(ratio.mean(axis=1) - 1).max() < 0.04
    assert np.mean(np.abs(ratio - 1) < 0.1) > 0.995
