"""Cubes as RM-Tools and its users really have them give the answer of the plainest cube."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from rmtools_mlclean import Flag, simulate
from rmtools_mlclean.simulate import Source
from rmtools_mlclean.simulate.cubes import run_rmtools, stokes_header
from tests.support.scenes import (
    FDF,
    FREQ_HZ,
    PARTS,
    RMSF,
    SMALL,
    Scene,
    assert_same_fit,
    pair_field,
)

AXIS_KEYS = ("CTYPE", "CUNIT", "CRVAL", "CRPIX", "CDELT")
STOKES_AXIS = dict(zip(AXIS_KEYS, ("STOKES", "", 2.0, 1.0, 1.0), strict=True))


def update(**cards):
    """Return an edit that sets these cards, and removes those given as None."""

    def change(hdu):
        for keyword, value in cards.items():
            hdu.header[keyword] = value
            if value is None:
                del hdu.header[keyword]

    return change


def axis_cards(number, values):
    return {f"{key}{number}": value for key, value in values.items()}


def rename(scene, pattern, template):
    for path in list(scene.folder.glob(pattern)):
        path.rename(scene / template.format(path.name))


@pytest.mark.parametrize("part", PARTS)
def test_any_part_may_be_named(scene, expected, part):
    names = {"fdf": f"FDF_{part}_dirty.fits", "rmsf": f"RMSF_{part}.fits"}
    assert_same_fit(scene.fit("--cc", scene / f"FDF_CC_{part}.fits", **names), expected, 0)


def test_the_moduli_may_have_been_deleted(scene, expected):
    for path in scene.folder.glob("*_tot*"):
        path.unlink()
    assert_same_fit(scene.fit(fdf="FDF_im_dirty.fits", rmsf="RMSF_im.fits"), expected, 0)


def test_files_with_extensions(scene, expected):
    for path in [*scene.folder.glob("FDF*"), *scene.folder.glob("RMSF*")]:
        path.unlink()
    names = {"fdf": "FDF_dirty.fits", "rmsf": "RMSF.fits"}
    stokes = scene / "Q.fits", scene / "U.fits", scene / "freq.txt"
    for layout in ((), ("-f",)):  # rmclean3d reads separate files only
        run_rmtools("rmsynth3d", *stokes, "-l", 1000, *layout)
    scene.clean("-f")
    assert_same_fit(scene.fit(**names), expected, 0)
    assert_same_fit(scene.fit(), expected, 0)


@pytest.mark.parametrize("stokes_axis", [3, 4])
def test_a_stokes_axis_before_or_after_the_depths(scene, expected, stokes_axis):
    def add_axis(hdu):
        frequency = {key: hdu.header[f"{key}3"] for key in AXIS_KEYS}
        hdu.header.update(axis_cards(stokes_axis, STOKES_AXIS))
        hdu.header.update(axis_cards(7 - stokes_axis, frequency))
        hdu.data = np.expand_dims(hdu.data, 4 - stokes_axis)

    scene.edit("[QU].fits", add_axis)
    run_rmtools("rmsynth3d", scene / "Q.fits", scene / "U.fits", scene / "freq.txt", "-l", 1000)
    scene.clean()
    assert_same_fit(scene.fit(), expected, 0)
    assert scene.read("FDF_clean_im").shape == scene.read("FDF_clean_im", "").shape
    assert scene.header("FDF_clean_im")[f"CRVAL{stokes_axis}"] == 3
    assert WCS(scene.header("nComp")).naxis == 2


@pytest.mark.parametrize("shape", [(1, 1), (1, 35), (35, 1)])
def test_images_of_one_row_or_one_pixel(scene, expected, shape):
    def reshape(hdu):
        planes = hdu.data.shape[:-2]
        hdu.data = hdu.data.reshape(*planes, -1)[..., : np.prod(shape)].reshape(*planes, *shape)

    scene.edit_cubes(reshape)
    scene.edit("RMSF_FWHM.fits", reshape)
    rows = scene.fit()
    wanted = expected[expected["y"] * SMALL[1] + expected["x"] < np.prod(shape)]
    wanted["y"], wanted["x"] = np.divmod(wanted["y"] * SMALL[1] + wanted["x"], shape[1])
    assert_same_fit(rows, wanted, 0.01)
    assert scene.read("nComp").shape == shape


@pytest.mark.parametrize("given", [True, False])
def test_only_five_planes(tmp_path, given):
    rng = np.random.default_rng(2)
    depths = rng.uniform(-12, 12, 35)
    pol = np.array([simulate.observe(FREQ_HZ, [Source(phi, 50)], rng) for phi in depths])
    scene = Scene.make(tmp_path, truth=replace(pair_field(SMALL), pol=pol), synthesis=("-l", 24))
    rows = scene.fit(*(("--freq", scene / "freq.txt", "--noise", 1) if given else ()))
    assert scene.read("FDF_clean_tot").shape == (5, *SMALL)
    assert np.mean(scene.read("nComp") == 1) > 0.9
    assert np.median(np.abs(rows["phi_rm2"][rows["component"] == 0] - depths)) < 0.7
    assert np.all(scene.read("flags") & Flag.NEAR_EDGE)


@pytest.mark.parametrize(
    "synthesis", [("--super-resolution",), ("-t",), ("-s", 2)], ids=lambda words: words[0]
)
def test_options_of_rmsynth3d(tmp_path, expected, synthesis):
    scene = Scene.make(tmp_path, synthesis=synthesis)
    rows = scene.fit()
    scene.assert_finds_sources(rows)
    np.testing.assert_allclose(rows["phi_rm2"], expected["phi_rm2"], atol=0.05)
    np.testing.assert_allclose(rows["polAngle0_deg"], expected["polAngle0_deg"], atol=0.5)
    np.testing.assert_array_equal(scene.read("RMSF_FWHM"), scene.read("RMSF_FWHM", ""))


def test_variance_weights(tmp_path):
    np.savetxt(tmp_path / "rms.txt", np.linspace(0.8, 1.2, FREQ_HZ.size))
    scene = Scene.make(tmp_path, synthesis=("-w", "variance", "-n", tmp_path / "rms.txt"))
    for options, origin in (((), "sidelobes"), (("--freq", scene / "freq.txt"), "list")):
        scene.assert_finds_sources(scene.fit(*options))
        assert scene.header("nComp")["ML_BAND"] == origin


def test_files_of_rmtools_1_4(scene, expected):
    step = scene.header("RMSF_real", "")["CDELT3"]
    scene.edit("RMSF_[rit]*.fits", update(CDELT3=step * (1 + 1e-5)))
    scene.edit("RMSF_FWHM.fits", lambda hdu: fits.PrimaryHDU(hdu.data[None], hdu.header))
    assert_same_fit(scene.fit(), expected, 0)


def test_prefixes_are_independent(scene, expected):
    rename(scene, "FDF_CC_*", "deep_{}")
    rename(scene, "*_dirty.fits", "field_{}")
    rename(scene, "RMSF*", "band_{}")
    names = {"fdf": f"field_{FDF}", "rmsf": f"band_{RMSF}", "prefix": "field_ML_"}
    for _ in range(2):  # the second run must not take our components for CLEAN's
        assert_same_fit(scene.fit(**names), expected, 0)


def test_two_fields_in_one_folder(scene, expected):
    other = Scene.make(scene / "other", truth=pair_field(SMALL, seed=8))
    for path in other.folder.glob("*.fits"):
        path.rename(scene / f"b_{path.name}")
    assert_same_fit(scene.fit(), expected, 0)
    other.assert_finds_sources(scene.fit(fdf=f"b_{FDF}", rmsf=f"b_{RMSF}", prefix="b_ML_"))


@pytest.mark.parametrize("name", ["Sgr A+ v1.2.3_", "Ångström é_", "my_im_real_tot_", "it's $x$_"])
def test_awkward_names(original, expected, tmp_path, name):
    scene = original.copy(tmp_path / f"{name}_images")
    rename(scene, "*.fits", name + "{}")
    rows = scene.fit(fdf=name + FDF, rmsf=name + RMSF, prefix=f"{name}ML_")
    assert_same_fit(rows, expected, 0)


def test_results_may_go_to_another_folder(scene, expected, tmp_path):
    assert scene.run("-o", f"{tmp_path}/") == 0
    assert_same_fit(fits.getdata(tmp_path / "components.fits", memmap=False), expected, 0)


_ROTATION = {"1_1": 0.8, "1_2": -0.6, "2_1": 0.6, "2_2": 0.8}
SKIES = {
    "four WCS axes": {"WCSAXES": 4, **axis_cards(4, STOKES_AXIS)},
    "PC": {"PC3_3": 1.0, **{f"PC{at}": value for at, value in _ROTATION.items()}},
    "CD": {
        **{"CDELT1": None, "CDELT2": None, "CD3_3": 1e6},
        **{f"CD{at}": value / 1000 for at, value in _ROTATION.items()},
    },
    "Galactic": {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN", "RADESYS": None},
    "B1950": {"RADESYS": "FK4", "EQUINOX": 1950.0},
}


@pytest.mark.filterwarnings("ignore:The WCS transformation has more axes")
@pytest.mark.parametrize("cards", SKIES.values(), ids=SKIES)
def test_kinds_of_wcs(scene, expected, cards):
    scene.edit_cubes(update(**cards))
    rows = scene.fit()
    assert_same_fit(rows, expected, 0)
    sky = WCS(scene.header(FDF[:-5], ""), fix=False).celestial.pixel_to_world(rows["x"], rows["y"])
    found = rows["ra_deg"], rows["dec_deg"]
    np.testing.assert_allclose(found, (sky.icrs.ra.deg, sky.icrs.dec.deg), atol=1e-9)
    on_map = WCS(scene.header("nComp"), fix=False).pixel_to_world(rows["x"], rows["y"])
    assert on_map.separation(sky).deg.max() < 1e-9
    cube = WCS(scene.header("FDF_clean_tot"), fix=False)
    step = scene.header("FDF_clean_tot", "")["CDELT3"]
    assert cube.pixel_scale_matrix[2, 2] == pytest.approx(step)


def test_no_celestial_wcs_and_no_unit(tmp_path, expected):
    header = stokes_header(FREQ_HZ, SMALL)
    for keyword in ("BUNIT", "RADESYS", *(f"{key}{axis}" for key in AXIS_KEYS for axis in (1, 2))):
        del header[keyword]
    header.update(CTYPE1="", CTYPE2="")
    scene = Scene.make(tmp_path, header=header)
    rows = scene.fit()
    assert_same_fit(rows, expected, 0)
    assert "ra_deg" not in rows.dtype.names
    assert scene.header("ampPeakPIfit")["BUNIT"] == ""


def test_an_imaginary_cube_labelled_as_stokes_q(scene, expected):
    scene.edit_cubes(update(STOKES="Q", **axis_cards(4, STOKES_AXIS)))
    assert_same_fit(scene.fit(), expected, 0)
    header = scene.header("FDF_clean_im")
    assert (header["STOKES"], header["CRVAL4"]) == ("U", 3)


def test_a_missing_fwhm_map_is_made_up_for_aloud(scene, expected, capsys):
    (scene / "RMSF_FWHM.fits").unlink()
    assert_same_fit(scene.fit(), expected)
    assert "no FWHM map" in capsys.readouterr().err
    np.testing.assert_allclose(scene.read("RMSF_FWHM"), simulate.fwhm_radm2(FREQ_HZ), rtol=1e-4)


def test_float64(scene, expected):
    scene.edit_cubes(lambda hdu: fits.PrimaryHDU(hdu.data.astype(float), hdu.header))
    assert_same_fit(scene.fit(), expected, 0)


@pytest.mark.parametrize(("dtype", "sigmas"), [("int32", 1e-3), ("int16", 0.05)])
def test_scaled_integers(scene, expected, dtype, sigmas):
    def scale(hdu):
        hdu.data = hdu.data.astype(float)
        hdu.scale(dtype, "minmax")

    scene.edit_cubes(scale)
    assert scene.header("FDF_real_dirty", "")["BITPIX"] > 0
    assert_same_fit(scene.fit(), expected, sigmas)


def test_gzip(scene, expected):
    for path in list(scene.folder.glob("*.fits")):
        (scene / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
        path.unlink()
    assert_same_fit(scene.fit(fdf=f"{FDF}.gz", rmsf=f"{RMSF}.gz"), expected, 0)
    assert not (scene / "ML_unfinished").exists()


@pytest.mark.parametrize(
    ("packing", "sigmas"),
    [
        ({"compression_type": "GZIP_2", "quantize_level": 0}, 0),
        ({"quantize_level": 1000, "quantize_method": 1, "dither_seed": 1}, 0.1),
    ],
    ids=["lossless", "quantised"],
)
def test_fpack(scene, expected, packing, sigmas):
    for path in [*scene.folder.glob("FDF_[CRri]*.fits"), *scene.folder.glob("RMSF_[riF]*.fits")]:
        values, header = fits.getdata(path, header=True, memmap=False)
        packed = fits.CompImageHDU(values, header, tile_shape=(50, 3, 7)[-values.ndim :], **packing)
        packed.writeto(scene / f"{path.name}.fz")
        path.unlink()
    rows = scene.fit(fdf="FDF_real_dirty.fits.fz", rmsf="RMSF_real.fits.fz")
    assert_same_fit(rows, expected, sigmas)


@pytest.mark.parametrize(
    "write",
    [
        lambda freq: "".join(f"{value / 1e6!r}\r\n" for value in freq).encode("utf-16"),
        lambda freq: ("Frequency\n\n" + "\n".join(f"{v / 1e9!r} # GHz" for v in freq)).encode(),
        lambda freq: ",".join(f"{value:.7g}" for value in reversed(freq)).encode("utf-8-sig"),
    ],
    ids=["MHz in UTF-16", "GHz with a title", "one reversed row"],
)
def test_frequency_lists(scene, expected, write):
    (scene / "list.txt").write_bytes(write(FREQ_HZ.tolist()))
    assert_same_fit(scene.fit("--freq", scene / "list.txt"), expected)
    header = scene.header("nComp")
    assert (header["ML_BAND"], header["ML_NCHAN"], header["ML_FMIN"]) == ("list", 288, 800e6)
