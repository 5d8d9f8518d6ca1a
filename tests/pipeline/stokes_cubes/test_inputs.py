"""Files as astronomers have them give the plain files' answer, or a message that says why not."""

import codecs
import gzip
import itertools
import pickle

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag
from rmtools_mlclean.pipeline.stokes_cubes.source import StokesSource
from tests.support.fields import (
    CHANNEL_NOISE,
    FREQ_HZ,
    LARGE,
    SMALL,
    assert_same,
    command,
    counts,
    field,
    field_cube,
    fit,
    noise_cube,
    write_list,
    write_pair,
)

STEP_HZ = FREQ_HZ[1] - FREQ_HZ[0]
NO_SKY = {f"{key}{n}": None for key in ("CTYPE", "CUNIT", "CRVAL", "CRPIX", "CDELT") for n in "12"}
HEADERS = {
    "MHz": {"CUNIT3": "MHz", "CRVAL3": FREQ_HZ[0] / 1e6, "CDELT3": STEP_HZ / 1e6},
    "old spellings": {"CTYPE3": "FREQUENCY", "CUNIT3": "HZ"},
    "no CUNIT": {"CUNIT3": None},
    "central reference": {"CRPIX3": 101.0, "CRVAL3": FREQ_HZ[100]},
    "radio velocity": {
        "CTYPE3": "VRAD",
        "CUNIT3": "km/s",
        "RESTFRQ": FREQ_HZ[0],
        "CRVAL3": 0.0,
        "CDELT3": -299_792.458 * STEP_HZ / FREQ_HZ[0],
    },
    "CD matrix": dict.fromkeys(("CDELT1", "CDELT2", "CDELT3"))
    | {"CD1_1": -1 / 1200, "CD2_2": 1 / 1200, "CD3_3": STEP_HZ},
    "PC matrix": {"PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8}
    | {"PC3_3": STEP_HZ, "CDELT3": 1.0},
    "Galactic": {"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CRVAL2": 0.0, "RADESYS": None},
    "four WCS axes": {"CTYPE4": "STOKES", "CRPIX4": 1.0, "CDELT4": 1.0},
    "no unit or beam": dict.fromkeys(("BUNIT", "BMAJ", "BMIN", "BPA")),
    "no sky": NO_SKY,
}


@pytest.mark.parametrize("name", HEADERS)
def test_headers(tmp_path, plain, name):
    pair = write_pair(tmp_path, field_cube(SMALL), **HEADERS[name])
    assert_same(fit(pair, products="components,cc"), plain)
    with fits.open(tmp_path / "out_FDF_CC_real.fits") as hdus:
        hdus.verify("exception")
        header = hdus[0].header
        step = header.get("CD3_3", header["CDELT3"] * header.get("PC3_3", 1))
        assert step * (1 - header["CRPIX3"]) == pytest.approx(-1000, rel=0.01)


def _gzip(path, values, header):
    path.write_bytes(gzip.compress(path.read_bytes(), 1))


def _fpack(path, values, header):
    packed = fits.CompImageHDU(values, header, compression_type="GZIP_2", quantize_level=0)
    packed.writeto(path, overwrite=True)


def _scaled_integers(path, values, header):
    hdu = fits.PrimaryHDU(values.astype(float), header)
    hdu.scale("int32", bscale=1e-6, bzero=3)
    hdu.writeto(path, overwrite=True)


def _float64_in_an_extension(path, values, header):
    hdus = fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(values.astype(float), header)])
    hdus.writeto(path, overwrite=True)


def _spare_axis(path, values, header):
    header.update(CTYPE4="STOKES", CRVAL4=2.0 if path.name[0] == "Q" else 3.0, CRPIX4=1, CDELT4=1)
    fits.writeto(path, values[None], header, overwrite=True)


def _frequency_first(path, values, header):
    turned = header.copy()
    for key in ("CTYPE", "CUNIT", "CRVAL", "CRPIX", "CDELT"):
        for old, new in ((3, 1), (1, 2), (2, 3)):
            turned[f"{key}{new}"] = header[f"{key}{old}"]
    fits.writeto(path, np.moveaxis(values, 0, 2), turned, overwrite=True)


@pytest.mark.parametrize(
    "rewrite",
    [_gzip, _fpack, _scaled_integers, _float64_in_an_extension, _spare_axis, _frequency_first],
)
def test_storage(pair, plain, rewrite):
    for path in pair:
        rewrite(path, *fits.getdata(path, header=True, memmap=False))
    table = fit(pair)
    assert_same(table, plain)
    assert np.allclose(table["ra_deg"], plain["ra_deg"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_scale_of_the_data_does_not_matter(tmp_path, plain, factor):
    table = fit(write_pair(tmp_path, field_cube(SMALL) * factor))
    for name in ("Q", "U", "dAmp"):
        table[name] /= factor
    assert_same(table, plain)


def test_channels_in_any_order(tmp_path, plain):
    order = np.random.default_rng(1).permutation(FREQ_HZ.size)
    pair = write_pair(tmp_path, field_cube(SMALL)[order], CTYPE3="CHANNEL")
    assert_same(fit(pair, "--freq", write_list(tmp_path / "freq.txt", FREQ_HZ[order])), plain)


def _text(values, form="{!r}\n"):
    return "".join(form.format(value) for value in values.tolist())


LISTS = {
    "Windows": lambda values: codecs.BOM_UTF8 + _text(values, "{!r}\r\n").encode(),
    "UTF-16": lambda values: _text(values).encode("utf-16"),
    "title and comments": lambda values: f"Channels\n# é\n\n{_text(values)}\n".encode(),
    "one row": lambda values: _text(values, "{!r}, ").encode(),
}


@pytest.mark.parametrize("name", LISTS)
def test_lists(tmp_path, pair, name):
    noise = np.linspace(1, 1.2, FREQ_HZ.size) * CHANNEL_NOISE
    expected = fit(pair, "-n", write_list(tmp_path / "noise.txt", noise))
    (tmp_path / "noise.txt").write_bytes(LISTS[name](noise))
    (tmp_path / "freq.txt").write_bytes(LISTS[name](FREQ_HZ))
    assert_same(fit(pair, "-n", tmp_path / "noise.txt", "--freq", tmp_path / "freq.txt"), expected)


@pytest.mark.parametrize("hertz", [1e6, 1e9])
def test_the_header_settles_the_unit_of_a_list(tmp_path, pair, plain, refused, hertz):
    listed = write_list(tmp_path / "freq.txt", FREQ_HZ / hertz)
    assert_same(fit(pair, "--freq", listed), plain)
    bare = write_pair(tmp_path, field_cube(SMALL), CTYPE3=None)
    assert "give them in Hz" in refused(*bare, "--freq", listed)


def test_odd_names(tmp_path, plain):
    folder = tmp_path / "my_images +é"
    folder.mkdir()
    names = [f"J1234+56 $é_im_real.v1.2.{stokes}_tot.fits" for stokes in "QU"]
    pair = write_pair(folder, field_cube(SMALL), names)
    assert command(*pair, "-l", 1000, "--rmtable", folder / "café +1.fits") == 0
    results = list(folder.glob("J1234+56 $é_im_real.v1.2.ML_*"))
    assert len(results) == 24
    for path in folder.glob("*.fits"):
        with fits.open(path) as hdus:
            hdus.verify("exception")
    assert_same(fits.getdata(next(path for path in results if "components" in path.name)), plain)


def test_blank_pixels_have_no_data(tmp_path):
    cube = field_cube(SMALL)
    cube[:, 0, 0], cube[:, 4, 6] = 0, np.nan
    table = fit(write_pair(tmp_path, cube), products="components,maps,clean")
    blank = fits.getdata(tmp_path / "out_flags.fits").ravel() & Flag.NO_DATA > 0
    assert np.flatnonzero(blank).tolist() == [0, 34]
    assert np.array_equal(counts(table, SMALL) == 0, blank)
    restored = fits.getdata(tmp_path / "out_FDF_clean_tot.fits")
    assert np.array_equal(np.isnan(restored).all(axis=0).ravel(), blank)


def test_a_single_pixel(tmp_path):
    table = fit(write_pair(tmp_path, field_cube(SMALL)[:, :1, :1]))
    truth = np.sort(field(SMALL).phi_radm2[0, : field(SMALL).n_sources[0]])
    table.sort("phi_rm2")
    assert len(table) == truth.size
    assert (np.abs(table["phi_rm2"] - truth) < 3 * table["dPhi_rm2"]).all()


def test_noise_free_data_give_the_true_components(tmp_path):
    depths = np.linspace(-500, 500, 35)
    cube = np.exp(2j * (299_792_458 / FREQ_HZ[:, None]) ** 2 * depths).reshape(-1, *SMALL)
    table = fit(write_pair(tmp_path, cube))
    assert np.array(table["phi_rm2"]) == pytest.approx(depths, abs=1e-3)


def test_five_channels(tmp_path):
    freq_hz = FREQ_HZ[0] + 70 * STEP_HZ * np.arange(5)
    signal = 100 * np.exp(2j * 17.0 * (299_792_458 / freq_hz) ** 2)
    cube = signal[:, None, None] + noise_cube(SMALL, 2, 5)
    pair = write_pair(tmp_path, cube, CDELT3=70 * STEP_HZ)
    np.savetxt(tmp_path / "noise.txt", np.ones(5))
    table = fit(pair, "-l", 100, "-n", tmp_path / "noise.txt", "--false-alarm", 1e-4)
    assert np.array(table["phi_rm2"]) == pytest.approx([17] * 35, abs=0.5)


def test_channels_that_are_nearly_zero_are_flagged(tmp_path, capsys):
    cube = field_cube(SMALL)
    cube[60:63] *= 1e-7
    table = fit(write_pair(tmp_path, cube))
    assert "flagging 3 channels" in capsys.readouterr().err
    cube[60:63] = np.nan
    assert_same(table, fit(write_pair(tmp_path, cube)))


def test_a_mask_makes_one_row_a_source(pair, tmp_path, plain):
    mask = np.zeros(SMALL)
    mask[3, 2] = 1
    fits.writeto(tmp_path / "mask.fits", mask)
    table = fit(pair, "--mask", tmp_path / "mask.fits", "--rmtable", tmp_path / "rm.fits")
    assert_same(table, plain[(plain["x"] == 2) & (plain["y"] == 3)], tolerance=0.1)
    assert fits.getdata(tmp_path / "rm.fits")["cat_id"][0] == "x2_y3_c0"


@pytest.mark.parametrize(("last_arcsec", "warns"), [(15.0, False), (11.0, True)])
def test_a_beam_that_changes_is_reported(pair, tmp_path, capsys, last_arcsec, warns):
    major = np.linspace(15, last_arcsec, FREQ_HZ.size)
    columns = {"BMAJ": major, "BMIN": 0.8 * major, "BPA": 0 * major}
    beams = [fits.Column(name, "E", array=values) for name, values in columns.items()]
    for path in pair:
        with fits.open(path, "append") as hdus:
            hdus.append(fits.BinTableHDU.from_columns(beams, name="BEAMS"))
    fit(pair)
    assert ("differs between channels" in capsys.readouterr().err) == warns
    beam = fits.getheader(tmp_path / "out_components.fits", 1).get("BMAJ")
    assert beam == (None if warns else pytest.approx(15 / 3600))


def test_noise_in_the_wrong_unit_is_reported(pair, tmp_path, capsys):
    fit(pair, "-n", write_list(tmp_path / "noise.txt", 1000 * CHANNEL_NOISE))
    assert "is the stated noise in the cube's unit?" in capsys.readouterr().err


def test_masked_sky_is_skipped_without_changing_the_results(tmp_path):
    pair, mask = write_pair(tmp_path, field_cube()), np.zeros(LARGE)
    mask[13, 5:9] = 1
    fits.writeto(tmp_path / "mask.fits", mask)
    results = []
    for products in ("components,maps", "components,maps,clean"):
        table = fit(pair, "--mask", tmp_path / "mask.fits", products=products)
        results.append((table.as_array().tobytes(), (tmp_path / "out_flags.fits").read_bytes()))
    assert np.array_equal(counts(table, LARGE) > 0, mask.ravel())
    assert results[0] == results[1]


def test_an_interrupted_run_resumes(tmp_path, monkeypatch, capsys):
    pair = write_pair(tmp_path, field_cube())
    whole = fit(pair).as_array().tobytes()
    fit_tile, started = StokesSource.fit_tile, itertools.count()

    def interrupted(source, tile, *products):
        if next(started) == 2:
            raise KeyboardInterrupt
        # A copy, as a worker of a cluster would get.
        return fit_tile(pickle.loads(pickle.dumps(source)), tile, *products)

    monkeypatch.setattr(StokesSource, "fit_tile", interrupted)
    assert command(*pair, "-l", 1000, "-o", "out_", "--products", "components") == 130
    assert fit(pair, "--resume").as_array().tobytes() == whole
    assert "tiles were already done" in capsys.readouterr().out


def test_a_cube_of_100_000_channels(tmp_path):
    freq_hz = 800e6 + 2880 * np.arange(100_000)
    signal = 0.3 * np.exp(2j * 123.0 * (299_792_458 / freq_hz) ** 2)
    cube = signal[:, None, None] + noise_cube((1, 2), 3, freq_hz.size)
    table = fit(write_pair(tmp_path, cube, CDELT3=2880.0))
    assert np.array(table["phi_rm2"]) == pytest.approx([123, 123], abs=1)


def test_threads_and_tiles_change_nothing(tmp_path):
    pair = write_pair(tmp_path, field_cube())
    one = fit(pair).as_array()
    assert fit(pair, "--ncores", 2, "--tile-pixels", 400).as_array().tobytes() == one.tobytes()
