"""What mlclean3d writes, and that RM-Tools can take it further."""

import json
import shutil

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from PIL import Image

from rmtools_mlclean import Flag, simulate
from rmtools_mlclean.cli import mlclean1d
from rmtools_mlclean.cli.demo_cube import run_cube_demo
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate.cubes import run_rmtools, stokes_header
from rmtools_mlclean.simulate.spectra import save_products, spectrum_columns, synthesise_and_clean
from tests.support.scenes import FDF, FREQ_HZ, PARTS, RMSF, Scene, assert_same_fit, pair_field

MAP_UNITS = {
    "nComp": "",
    "flags": "",
    "noise": "Jy/beam/RMSF",
    "phiPeakPIfit_rm2": "rad/m^2",
    "dPhiPeakPIfit_rm2": "rad/m^2",
    "ampPeakPIfit": "Jy/beam/RMSF",
    "polAngle0Fit_deg": "deg",
    "RMSF_FWHM": "rad/m^2",
    "dPolAngle0Fit_deg": "deg",
    **dict.fromkeys(("dAmpPeakPIfit", "ampPeakPIfitEff", "mom0"), "Jy/beam"),
    **dict.fromkeys(("mom1", "mom2"), "rad/m^2"),
}
CUBES = [f"FDF_{kind}_{part}" for kind in ("clean", "CC") for part in PARTS]


def names(scene):
    return {path.name.removeprefix("ML_") for path in scene.folder.glob("ML_*")}


def depths_radm2(header):
    return WCS(header).sub([3]).wcs_pix2world(np.arange(header["NAXIS3"]), 0)[0]


def test_default_files(original):
    stems = [*CUBES, *MAP_UNITS, "components"]
    assert names(original) == {f"{stem}.fits" for stem in stems} | {"quicklook.png"}


@pytest.mark.parametrize(
    ("options", "files"),
    [
        (["--products", "components"], ["components"]),
        (["--products", "resid"], ["FDF_resid_real", "FDF_resid_im"]),
        (["--products", "cc, Clean", "-f"], ["FDF_CC", "FDF_clean", "RMSF_FWHM"]),
    ],
)
def test_a_choice_of_products(scene, options, files):
    before = scene.digests()
    assert scene.run(*options) == 0
    assert names(scene) == {f"{name}.fits" for name in files}
    assert before.items() <= scene.digests().items()


def test_one_file_holds_the_same_parts(scene, original):
    scene.fit("-f")
    with fits.open(scene / "ML_FDF_clean.fits") as hdus:
        assert [hdu.header.get("STOKES") for hdu in hdus] == ["Q", "U", None]
        for hdu, part in zip(hdus, PARTS, strict=True):
            np.testing.assert_array_equal(hdu.data, original.read(f"FDF_clean_{part}"))


@pytest.mark.parametrize("name", CUBES)
def test_cube_headers_keep_all_of_rmclean3ds(original, name):
    ours, theirs = original.header(name), original.header(name, "")
    assert {key: ours[key] for key in theirs if key != "HISTORY"} == {
        key: value for key, value in theirs.items() if key != "HISTORY"
    }


@pytest.mark.parametrize(("name", "unit"), MAP_UNITS.items())
def test_maps_have_sky_beam_and_unit(original, name, unit):
    header, cube = original.header(name), original.header("Q", "")
    assert original.read(name).shape == original.shape
    assert (header["BUNIT"], header["BMAJ"], header["ML_METH"]) == (unit, cube["BMAJ"], "joint")
    assert WCS(header).wcs.compare(WCS(cube).celestial.wcs, cmp=1)


def test_the_table(original):
    table = Table.read(original / "ML_components.fits")
    assert table["phi_rm2"].unit == units.rad / units.m**2
    assert table["amp"].unit == units.Jy / units.beam
    sky = WCS(original.header("Q", "")).celestial.pixel_to_world(table["x"], table["y"])
    np.testing.assert_allclose(
        [table["ra_deg"], table["dec_deg"]], [sky.ra.deg, sky.dec.deg], 1e-12
    )
    counts = np.zeros(original.shape, int)
    np.add.at(counts, (table["y"], table["x"]), 1)
    np.testing.assert_array_equal(counts, original.read("nComp"))
    assert np.all(np.diff(table["amp"])[table["component"][1:] > 0] < 0)


def test_the_maps_of_lone_sources_are_their_components(original, expected):
    rows = expected[original.read("nComp")[expected["y"], expected["x"]] == 1]
    for name, column, error in (
        ("phiPeakPIfit_rm2", "phi_rm2", "dPhi_rm2"),
        ("dPhiPeakPIfit_rm2", "dPhi_rm2", "dPhi_rm2"),
        ("ampPeakPIfit", "amp", "dAmp"),
        ("polAngle0Fit_deg", "polAngle0_deg", "dPolAngle0_deg"),
    ):
        values = original.read(name)[rows["y"], rows["x"]]
        assert np.all(np.abs(values - rows[column]) < 0.3 * rows[error]), name


def test_the_cubes_follow_from_the_table(scene):
    rows = scene.fit("--products", "clean,cc,resid,components")
    header = scene.header("FDF_clean_real")
    phi_radm2, offsets_m2 = depths_radm2(header), lambda_squared_m2(FREQ_HZ) - header["LAMSQ0"]
    response, beams = np.zeros((2, phi_radm2.size, *scene.shape), complex)
    flux = np.zeros(scene.shape, complex)
    for row in rows:
        amp, lag, at = row["Q"] + 1j * row["U"], phi_radm2 - row["phi_rm2"], (row["y"], row["x"])
        response[(..., *at)] += amp * np.exp(-2j * np.outer(lag, offsets_m2)).mean(axis=1)
        beams[(..., *at)] += amp * 0.5 ** (2 * lag / scene.read("RMSF_FWHM")[at]) ** 2
        flux[at] += amp
    residual, restored = scene.spectra("ML_FDF_resid_{}"), scene.spectra("ML_FDF_clean_{}")
    np.testing.assert_allclose(residual + response, scene.spectra("FDF_{}_dirty"), atol=0.01)
    np.testing.assert_allclose(residual + beams, restored, atol=1e-4)
    np.testing.assert_allclose(scene.spectra("ML_FDF_CC_{}").sum(axis=0), flux, atol=1e-4)
    np.testing.assert_allclose(scene.read("FDF_clean_tot"), np.abs(restored), rtol=1e-6)


def test_masked_pixels_keep_their_dirty_spectra(scene, expected):
    mask = np.ones(scene.shape)
    mask[1], mask[3, 2] = 0, np.nan
    fits.writeto(scene / "mask.fits", mask[None, None])
    rows = scene.fit("--mask", scene / "mask.fits")
    left = mask != 1
    assert_same_fit(rows, expected[~left[expected["y"], expected["x"]]], 0.01)
    np.testing.assert_array_equal(scene.read("flags") == Flag.MASKED, left)
    assert np.isnan(scene.read("phiPeakPIfit_rm2")[left]).all()
    restored, dirty = scene.spectra("ML_FDF_clean_{}"), scene.spectra("FDF_{}_dirty")
    np.testing.assert_array_equal(restored[:, left], dirty[:, left])


def test_blanks_in_a_noise_map_are_measured(scene):
    noise = np.full(scene.shape, 1.25, np.float32)
    noise[0], noise[1] = np.nan, 0
    fits.writeto(scene / "rms.fits", noise)
    scene.fit("--noise", scene / "rms.fits")
    assert scene.read("noise")[:2].mean() == pytest.approx(1, abs=0.08)
    assert np.all(scene.read("noise")[2:] == 1.25)


def test_rmtable(scene, expected):
    scene.fit("--rmtable", scene / "catalogue.fits", "--products", "components")
    np.testing.assert_allclose(scene.read("catalogue", "")["rm"], expected["phi_rm2"], rtol=1e-6)


def test_quick_look_shows_a_lone_source_in_a_large_image(scene):
    def enlarge(hdu):
        hdu.data = np.pad(hdu.data[..., :1, :1], [(0, 0)] * (hdu.data.ndim - 1) + [(1001, 998)])

    scene.edit_cubes(enlarge)
    scene.edit("RMSF_FWHM.fits", lambda hdu: fits.PrimaryHDU(np.full((1, 2000), 59.0)))
    assert scene.run("--products", "maps") == 0
    with Image.open(scene / "ML_quicklook.png") as picture:
        first_map = np.asarray(picture)[34, 104:464]
    assert np.flatnonzero(np.ptp(first_map, axis=1)).tolist() in ([179], [180], [179, 180])


def test_peakfitcube_runs_on_the_restored_cube(scene):
    scene.fit()
    arguments = scene / "ML_FDF_clean_tot.fits", scene / "freq.txt", "peak_", "-p"
    run_rmtools("rmtools_peakfitcube", *arguments)
    theirs = scene.read("phiPeakPIfit_rm2", "peak_")
    ours, alone = scene.read("phiPeakPIfit_rm2"), scene.read("nComp") == 1
    np.testing.assert_allclose(theirs[alone], ours[alone], atol=0.2)
    # A neighbour's beam pulls the restored peak, but not the headline.
    np.testing.assert_allclose(theirs, ours, atol=2)


@pytest.mark.filterwarnings("ignore:File may have been truncated")  # RM-Tools does not pad it
def test_assemblechunks_joins_cubes_and_maps(scene, tmp_path):
    options = ("--noise", 1, "--freq", scene / "freq.txt")
    scene.fit(*options)
    work = tmp_path / "chunks"
    work.mkdir()
    for name in ("Q", "U"):
        run_rmtools(
            "rmtools_createchunks",
            shutil.copy(scene / f"{name}.fits", work / "in.fits"),
            20,
            "-p",
            name,
        )
    for chunk in ("C0", "C1"):
        stokes, prefix = (work / f"{name}.{chunk}.fits" for name in "QU"), f"sky.{chunk}."
        run_rmtools("rmsynth3d", *stokes, scene / "freq.txt", "-l", 1000, "-o", prefix)
        fdf, rmsf = work / f"{prefix}{FDF}", work / f"{prefix}{RMSF}"
        run_rmtools("rmclean3d", fdf, rmsf, "-c", 4, "-o", prefix)
        assert scene.run(*options, fdf=fdf, rmsf=rmsf) == 0
    for name in ("FDF_clean_real", "FDF_CC_tot", *MAP_UNITS):
        run_rmtools("rmtools_assemblechunks", work / f"sky.C0.ML_{name}.fits")
        joined = fits.getdata(work / f"sky.ML_{name}.fits", memmap=False)
        np.testing.assert_allclose(joined, scene.read(name), atol=1e-2, err_msg=name)
    # A chunk's header still describes the whole image, so positions from it would be wrong.
    assert "ra_deg" not in fits.getdata(work / "sky.C1.ML_components.fits").names


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_blank_chunk_gets_blank_results(tmp_path, capsys, value):
    header = stokes_header(FREQ_HZ, (1, 4))
    header.update(OLDXDIM=4, OLDYDIM=4)
    truth = pair_field((1, 4))
    truth.pol[:] = complex(value, value)
    scene = Scene.make(tmp_path, (1, 4), truth, header=header)
    assert scene.fit("--freq", scene / "freq.txt").size == 0
    assert "holds no data" in capsys.readouterr().err
    assert np.all(scene.read("flags") == Flag.NO_DATA)
    assert all(np.isnan(scene.read(name)).all() for name in ("FDF_clean_tot", "RMSF_FWHM"))
    assert "ML_FWHM" not in scene.header("nComp")


def test_a_pixel_agrees_with_mlclean1d(scene, tmp_path):
    rows = scene.fit("--noise", 1)
    for pixel in (np.argmax(scene.truth.n_sources == count) for count in (1, 2)):
        columns = spectrum_columns(FREQ_HZ, scene.truth.pol[pixel], simulate.channel_noise(FREQ_HZ))
        save_products(
            tmp_path / "one.dat", columns, synthesise_and_clean(columns, 4, phiMax_radm2=1000)
        )
        assert mlclean1d.main([str(tmp_path / "one.dat")]) == 0
        alone = Table.read(tmp_path / "one_ML_components.ecsv")
        y, x = divmod(pixel, scene.shape[1])
        ours = rows[(rows["y"] == y) & (rows["x"] == x)]
        alone["y"], alone["x"] = y, x
        assert_same_fit(ours, alone, 0.01)
        np.testing.assert_allclose(ours["dPhi_rm2"], alone["dPhi_rm2"], rtol=1e-3)
        peak = json.loads((tmp_path / "one_ML_RMclean.json").read_text())["phiPeakPIfit_rm2"]
        assert scene.read("phiPeakPIfit_rm2")[y, x] == pytest.approx(peak, abs=0.05)


def test_the_demo_cube(tmp_path):
    words = run_cube_demo(tmp_path).split()
    n_pairs, n_right = int(words[words.index("pixels") - 1]), int(words[words.index("of") - 1])
    assert n_right > 0.95 * n_pairs > 100
