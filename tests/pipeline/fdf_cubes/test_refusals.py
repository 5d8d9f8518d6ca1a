"""Bad input gets exit status 2 and its cause, before any fitting, and leaves nothing behind."""

import gzip
import shutil
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean.core.engine.fdf import FdfEngine
from tests.support.scenes import FDF, FREQ_HZ, RMSF, SMALL, Scene, pair_field

INPUTS = ["FDF_real_dirty", "FDF_im_dirty", "RMSF_real", "RMSF_im", "RMSF_FWHM", "FDF_CC_tot"]


@pytest.fixture(autouse=True)
def _no_fitting(original, monkeypatch):
    monkeypatch.setattr(FdfEngine, "fit", lambda *_, **__: pytest.fail("fitting began"))


def set_card(path, keyword, value):
    """Change one card and nothing else, which astropy would not do."""
    content = path.read_bytes()
    at = content.index(f"{keyword:8}=".encode())
    path.write_bytes(content[:at] + fits.Card(keyword, value).image.encode() + content[at + 80 :])


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize("length", [1000, 2900])
def test_a_cut_off_file(scene, refused, name, length):
    path = scene / f"{name}.fits"
    path.write_bytes(path.read_bytes()[:length])
    message = refused(scene)
    assert path.name in message
    assert "cut off" in message


def test_a_cut_off_gzip_file(scene, refused):
    path = scene / "FDF_im_dirty.fits"
    (scene / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes())[:-500])
    path.unlink()
    assert "FDF_im_dirty.fits.gz: its compressed data are cut off" in refused(scene)


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>"])
def test_a_file_that_is_not_fits(scene, refused, content):
    (scene / "RMSF_real.fits").write_bytes(content)
    assert "RMSF_real.fits: it is not a FITS file" in refused(scene)


@pytest.mark.parametrize("name", [FDF, RMSF, "FDF_im_dirty.fits", "FDF_CC_real.fits"])
def test_a_missing_file(scene, refused, name):
    (scene / name).unlink()
    assert f"{name}: the file does not exist" in refused(scene)


def test_a_header_that_claims_petabytes(scene, refused):
    for keyword in ("NAXIS1", "NAXIS2"):
        set_card(scene / "FDF_real_dirty.fits", keyword, 2_000_000)
    tracemalloc.start()
    try:
        message = refused(scene)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert "promises 2,736,000,000,000,000 bytes" in message


def test_too_many_planes(scene, refused):
    path = scene / "FDF_real_dirty.fits"
    for keyword, value in (("NAXIS1", 1), ("NAXIS2", 1), ("NAXIS3", 5_000_000)):
        set_card(path, keyword, value)
    with path.open("r+b") as file:
        file.truncate(7000 * 2880)
    assert "5,000,000 planes, outside the limits" in refused(scene)


@pytest.mark.parametrize("pattern", ["RMSF*", "RMSF_FWHM*", "FDF_CC_*", "FDF_im_dirty*"])
def test_mismatched_shapes(scene, refused, pattern):
    scene.edit(pattern, lambda hdu: fits.PrimaryHDU(hdu.data[..., :6], hdu.header))
    message = refused(scene, "--cc", scene / "FDF_CC_tot.fits")
    assert pattern.rstrip("*") in message.split(": ")[2]
    assert "6 x 5 pixels" in message or "its shape" in message


@pytest.mark.parametrize(
    ("pattern", "keyword", "value", "cause"),
    [
        ("RMSF_[ri]*", "CDELT3", 11.0, "its grid does not match"),
        ("RMSF_[ri]*", "CRPIX3", 200, "must be centred on zero"),
        ("RMSF_[ri]*", "LAMSQ0", 0.2, "its LAMSQ0 is not that of"),
        ("FDF_CC_*", "CDELT3", 11.0, "its Faraday grid is not that of"),
        ("FDF_*_dirty*", "LAMSQ0", "none", "no number for LAMSQ0"),
        ("FDF_*_dirty*", "CTYPE3", "FREQ", "no Faraday axis"),
    ],
)
def test_mismatched_grids(scene, refused, pattern, keyword, value, cause):
    for path in scene.folder.glob(pattern):
        set_card(path, keyword, value)
    assert cause in refused(scene)


@pytest.mark.parametrize(
    ("fdf", "rmsf", "cause"),
    [
        (RMSF, FDF, "swapped"),
        (FDF, FDF, "span twice the FDF's range"),
        (RMSF, RMSF, "span twice the FDF's range"),
        ("FDF_clean_tot.fits", RMSF, "a restored cube"),
        ("FDF_CC_tot.fits", RMSF, "not the dirty FDF"),
        ("Q.fits", "U.fits", "no Faraday axis"),
        (FDF, "RMSF_FWHM.fits", "no Faraday axis"),
    ],
)
def test_the_wrong_files(scene, refused, fdf, rmsf, cause):
    assert cause in refused(scene, fdf=fdf, rmsf=rmsf)


@pytest.mark.parametrize("prefix", ["", "ML_"])
def test_a_restored_cube_under_the_dirty_name(scene, original, refused, prefix):
    for part in ("real", "im"):
        shutil.copy(original / f"{prefix}FDF_clean_{part}.fits", scene / f"FDF_{part}_dirty.fits")
    assert "a restored cube" in refused(scene)


def test_components_that_are_not(scene, refused):
    assert "not CLEAN components" in refused(scene, "--cc", scene / "FDF_clean_tot.fits")


def test_components_of_other_data(scene, refused, tmp_path):
    other = Scene.make(tmp_path / "other", truth=pair_field(SMALL, seed=8))
    assert "come from other data" in refused(scene, "--cc", other / "FDF_CC_tot.fits")


def test_no_components_or_several(scene, refused):
    for path in list(scene.folder.glob("FDF_CC_*")):
        shutil.copy(path, scene / f"deep_{path.name}")
        path.rename(scene / f"shallow_{path.name}")
    message = refused(scene)
    assert all(words in message for words in ("deep_FDF_CC", "shallow_FDF_CC", "--cc"))
    for path in scene.folder.glob("*FDF_CC_*"):
        path.unlink()
    assert "make them with `rmclean3d`" in refused(scene)


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_blank_cube(scene, refused, value):
    scene.edit("FDF_*_dirty.fits", lambda hdu: hdu.data.fill(value))
    assert "it holds no data" in refused(scene)


def test_an_aliased_grid(tmp_path, refused):
    assert "mlcleanqu" in refused(Scene.make(tmp_path, synthesis=("-s", 1)))


@pytest.mark.parametrize(
    "frequencies",
    [
        FREQ_HZ + 50e6,
        FREQ_HZ[:200],
        FREQ_HZ[::2],
        np.linspace(700e6, 1800e6, 288),
        np.arange(1, 289),
    ],
    ids=["shifted", "cut short", "every other", "too wide", "channel numbers"],
)
def test_frequencies_that_do_not_fit_the_rmsf(scene, refused, frequencies):
    np.savetxt(scene / "wrong.txt", frequencies)
    message = refused(scene, "--freq", scene / "wrong.txt")
    assert "wrong.txt" in message
    assert "288 channels between about 800 and 1088 MHz" in message


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", ""], "would overwrite an input"),
        (["-o", "", "--products", "maps"], "would overwrite an input"),
        (["-o", "nowhere/ML_"], "its folder must exist"),
        (["--rmtable", "FDF_CC_im.fits"], "would overwrite an input"),
        (["--rmtable", "ML_components.fits"], "the name of another result"),
        (["--products", "clean,pictures"], "choose from clean,cc,resid,maps,components"),
        (["--noise", "0"], "must be positive"),
        (["--noise", "nan"], "must be positive"),
        (["--noise", "rms.fits"], "rms.fits: the file does not exist"),
        (["--mask", "Q.fits"], "give a 7 x 5 map"),
        (["--false-alarm", "5"], "between 0 and 1"),
        (["--max-components", "1000"], "from 1 to"),
        (["--tile-pixels", "0"], "1 or more"),
    ],
)
def test_bad_options(scene, refused, monkeypatch, options, cause):
    monkeypatch.chdir(scene.folder)
    assert cause in refused(scene, *options)


def test_too_little_disk(scene, refused, monkeypatch):
    usage = shutil.disk_usage(scene.folder)._replace(free=100_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert "too little disk space" in refused(scene)
