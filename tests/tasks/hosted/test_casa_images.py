"""mlcleanqu and refine_cube on images that casatools wrote."""

import shutil
import warnings

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from spectral_cube import StokesSpectralCube

from rmtools_mlclean import refine_cube, simulate
from tests.support.fields import (
    CHANNEL_NOISE,
    FREQ_HZ,
    assert_accurate,
    assert_same,
    command,
    field_cube,
    fit,
    write_pair,
)


def position(table):
    return SkyCoord(np.array(table["ra_deg"]), np.array(table["dec_deg"]), unit="deg")


@pytest.fixture(scope="module")
def from_fits(tmp_path_factory):
    return fit(write_pair(tmp_path_factory.mktemp("fits"), field_cube()))


@pytest.mark.parametrize(
    "names", ["iquv", "qu", "q u", "no_beam", "frequency_third", "frequency_first"]
)
def test_layouts(images, from_fits, names):
    table = fit([images / f"{name}.image" for name in names.split()])
    assert_accurate(table)
    assert_same(table, from_fits)
    assert position(table).separation(position(from_fits)).arcsec.max() < 0.05  # J2000 is not ICRS
    assert table.meta.get("BMAJ") == (None if names == "no_beam" else pytest.approx(15 / 3600))
    assert table["amp"].unit == "Jy/beam"


def test_masked_voxels_are_flagged(images):
    kept = np.delete(FREQ_HZ, np.s_[100:130])
    assert_accurate(fit([images / "masked.image"]), freq_hz=kept, noise=CHANNEL_NOISE)


def test_a_tabular_frequency_axis(images, uneven_field):
    freq_hz, truth = uneven_field
    table = fit([images / "tabular.image"])
    assert_accurate(table, truth=truth, freq_hz=freq_hz, noise=simulate.channel_noise(freq_hz))


def test_galactic_coordinates(images):
    table = fit([images / "galactic.image"])
    centre = position(table[(table["x"] == 3) & (table["y"] == 2)])
    assert centre.separation(SkyCoord(0, 0, unit="deg", frame="galactic")).arcsec.max() < 0.01


def test_beams_that_differ_are_reported(images, capsys):
    fit([images / "beams.image"])
    assert "major axis 15 to 20 arcsec" in capsys.readouterr().err


def test_a_mask_may_be_a_casa_image(images, capsys):
    table = fit([images / "small.image"], "--mask", images / "source.mask")
    assert set(zip(table["x"], table["y"], strict=True)) == {(2, 3)}
    assert command(images / "iquv.image", "--mask", images / "source.mask") == 2
    assert "regrid it" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["table.dat", "table.f0_TSM0"])
def test_a_damaged_image_is_refused(images, tmp_path, capsys, name):
    part = shutil.copytree(images / "small.image", tmp_path / "cut.image") / name
    part.write_bytes(part.read_bytes()[: part.stat().st_size // 2])
    assert command(part.parent) == 2
    assert "not a whole CASA image" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [part.parent]


def test_a_complex_image_is_refused(images, capsys):
    assert command(images / "complex.image") == 2
    assert "pixels are complex" in capsys.readouterr().err


def read(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return StokesSpectralCube.read(str(path), format="casa_image")


def test_refine_cube_sees_past_the_labels_of_spectral_cube(images, from_fits):
    assert_same(refine_cube(read(images / "qu.image"), phi_max_radm2=1000).components, from_fits)


@pytest.mark.parametrize("first", [0, 100])
def test_refine_cube_restores_a_tabular_axis(images, uneven_field, first):
    cube = read(images / "tabular.image")
    result = refine_cube(cube.Q[first:, :2], cube.U[first:, :2], phi_max_radm2=1000)
    assert result.freq_hz == pytest.approx(uneven_field[0][first:], abs=1)
