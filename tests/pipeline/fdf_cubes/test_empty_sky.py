"""Pixels that are passed over get just what the fit would give them."""

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag, simulate
from rmtools_mlclean.pipeline.fdf_cubes.source import FdfSource
from rmtools_mlclean.pipeline.tiling.results import TileResults
from tests.support.scenes import FREQ_HZ, Scene, assert_same_fit

SHAPE = (20, 64)
EVERYTHING = ("--products", "clean,cc,resid,maps,components")


def sparse_sky(freq_hz):
    """Noise with a source in one pixel of 50, and odd pixels on both sides of every threshold."""
    rng = np.random.default_rng(5)
    truth = simulate.pair_field(freq_hz, np.prod(SHAPE), rng)
    sources = truth.pol.copy()
    truth.pol[:] = rng.normal(0, freq_hz.size**0.5, (*sources.shape, 2)).view(complex)[..., 0]
    truth.pol[::50] = sources[::50]
    truth.pol[3:600:10] *= np.geomspace(0.2, 2, 60)[:, None]
    truth.pol[607:900:10] += np.linspace(5, 11, 30)[:, None]  # too faint for this CLEAN
    truth.pol[905], truth.pol[915] = complex(np.nan, np.nan), 0
    truth.pol[925] *= 1e-24
    truth.pol[935, :100] = complex(np.nan, np.nan)
    return truth


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    """A range whose noise is pooled, and one so long that each pixel knows its own."""
    folder, fine_hz = tmp_path_factory.mktemp("empty"), np.linspace(*FREQ_HZ[[0, -1]], 800)
    bands = {"pooled": (FREQ_HZ, ()), "long": (fine_hz, ("-l", 12_000, "-s", 3))}
    made = {
        name: Scene.make(folder / name, SHAPE, sparse_sky(hz), synthesis, ("-c", 14), freq_hz=hz)
        for name, (hz, synthesis) in bands.items()
    }
    mask = np.random.default_rng(6).random(SHAPE) < 0.7
    fits.writeto(folder / "mask.fits", mask.astype(np.float32))
    noise = np.where(np.arange(SHAPE[0])[:, None] < 17, np.ones(SHAPE), np.nan)
    fits.writeto(folder / "noise.fits", noise)
    return made


@pytest.mark.parametrize(
    ("name", "options", "flags"),
    [
        ("pooled", (), Flag.UNCLEANED_PEAK | Flag.NO_DATA),
        ("pooled", ("--noise", 1), Flag.EXCESS_NOISE | Flag.NOISE_OVERSTATED),
        ("pooled", ("--noise", "../noise.fits", "--mask", "../mask.fits"), Flag.MASKED),
        ("pooled", ("--shapes", "all"), Flag.UNCLEANED_PEAK),
        ("pooled", ("--method", "bell2013"), Flag.UNCLEANED_PEAK),
        ("long", (), Flag.UNCLEANED_PEAK),
    ],
)
def test_passing_over_changes_no_result(scenes, monkeypatch, name, options, flags):
    scene, pass_over, passed = scenes[name], TileResults.pass_over, []

    def counted(results, columns, *rest):
        passed.append(columns.size)
        pass_over(results, columns, *rest)

    monkeypatch.chdir(scene.folder)
    monkeypatch.setattr(TileResults, "pass_over", counted)
    rows = scene.fit(*EVERYTHING, *options)
    assert sum(passed) > 0.6 * np.prod(SHAPE)
    assert np.bitwise_or.reduce(scene.read("flags"), axis=None) & flags == flags

    monkeypatch.setattr(FdfSource, "_empty_sky", None)
    assert_same_fit(rows, scene.fit(*EVERYTHING, *options, "-o", "all_", prefix="all_"))
    images = {path.stem[3:] for path in scene.folder.glob("ML_*.fits")} - {"components"}
    assert len(images) >= 16
    for image in images:
        expected = scene.read(image, "all_")
        np.testing.assert_allclose(scene.read(image), expected, 1e-5, 1e-4, err_msg=image)
    for path in [*scene.folder.glob("ML_*"), *scene.folder.glob("all_*")]:
        path.unlink()


def test_the_tiles_do_not_matter(scenes):
    scene, digests = scenes["pooled"], []
    for tile_pixels in (64, 1280):
        scene.fit("--tile-pixels", tile_pixels)
        digests.append(scene.digests("ML_*"))
    assert digests[0] == digests[1]
