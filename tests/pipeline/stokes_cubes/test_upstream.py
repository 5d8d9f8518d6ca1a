"""Stokes cubes as imagers, mosaickers and RM-Tools' fit of Stokes I leave them."""

import resource

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag, refine_cube
from rmtools_mlclean.simulate.cubes import run_rmtools, stokes_header, write_stokes
from tests.support.fields import (
    CHANNEL_NOISE,
    FREQ_HZ,
    SMALL,
    assert_same,
    cards,
    command,
    counts,
    field_cube,
    fit,
    noise_cube,
    write_pair,
)
from tests.support.hard_spectra import thin, with_noise

STEP_HZ = FREQ_HZ[1] - FREQ_HZ[0]


def write_channel_images(folder, cube, freq_hz):
    """Write WSClean's images, and return their patterns."""
    for stokes, code, part in (("Q", 2.0, cube.real), ("U", 3.0, cube.imag)):
        header = cards(cube.shape[1:], CTYPE4="STOKES", CRVAL4=code, CRPIX4=1.0, CDELT4=1.0)
        labels = [*(f"{number:04}" for number in range(len(part))), "MFS"]
        planes = zip(labels, [*freq_hz, freq_hz.mean()], [*part, 1e3 + part[0]], strict=True)
        for label, centre_hz, plane in planes:
            header["CRVAL3"] = centre_hz
            hdu = fits.PrimaryHDU(plane[None, None], header)
            hdu.writeto(folder / f"im-{label}-{stokes}-image.fits", output_verify="ignore")
    return [folder / f"im-*-{stokes}-image.fits" for stokes in "QU"]


@pytest.fixture(scope="module")
def patterns(tmp_path_factory):
    """The small field, with its channels numbered in no order."""
    order = np.random.default_rng(1).permutation(FREQ_HZ.size)
    folder = tmp_path_factory.mktemp("channels")
    return write_channel_images(folder, field_cube(SMALL)[order], FREQ_HZ[order])


def test_more_channel_images_than_may_be_open(patterns, plain):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (200, limits[1]))
    try:
        assert command(*patterns, "-l", 1000, "--products", "components") == 0
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    table = fits.getdata(patterns[0].with_name("im-ML_components.fits"), memmap=False)
    assert_same(table, plain)
    assert np.allclose(table["ra_deg"], plain["ra_deg"], rtol=0, atol=1e-9)


def test_channel_images_in_python(patterns, plain):
    result = refine_cube(*map(str, patterns), phi_max_radm2=1000, products="maps")
    assert result.freq_hz == pytest.approx(FREQ_HZ)
    assert_same(result.components, plain)


def test_patterns_that_match_the_wrong_images(tmp_path, refused):
    q, u = write_channel_images(tmp_path, field_cube(SMALL)[:5], FREQ_HZ[:5])
    assert "no file matches" in refused(tmp_path / "other-*.fits", u)
    assert "narrow the pattern" in refused(tmp_path / "im-*-image.fits", u)
    assert "quoted pattern" in refused(*(str(each).replace("*", "0000") for each in (q, u)))
    (tmp_path / "im-0002-U-image.fits").unlink()
    assert "matches 4 channels" in refused(q, u)


def test_a_pattern_that_the_shell_has_expanded(tmp_path, capsys):
    write_channel_images(tmp_path, field_cube(SMALL)[:5], FREQ_HZ[:5])
    with pytest.raises(SystemExit, match="2"):
        command(*sorted(tmp_path.iterdir()))
    assert "in quotes" in capsys.readouterr().err


@pytest.mark.parametrize("bzero", [0, 3])
def test_an_integer_cube_whose_spectral_axis_is_first(pair, plain, bzero):
    for path in pair:
        values, header = fits.getdata(path, header=True, memmap=False)
        turned = header.copy()
        for key in ("CTYPE", "CUNIT", "CRVAL", "CRPIX", "CDELT"):
            for old, new in ((3, 1), (1, 2), (2, 3)):
                turned[f"{key}{new}"] = header[f"{key}{old}"]
        hdu = fits.PrimaryHDU(np.moveaxis(values, 0, 2).astype(float), turned)
        hdu.scale("int32", bscale=1e-6, bzero=bzero)
        hdu.writeto(path, overwrite=True)
    assert_same(fit(pair), plain)


def mosaic():
    """Return a source of 30 at depth 40, and a noise that rises to one side and with frequency."""
    edge = np.linspace(0, 1, 16) * np.linspace(0, 1, FREQ_HZ.size)[:, None, None]
    noise = np.broadcast_to(CHANNEL_NOISE * (1 + 9 * edge**2), (FREQ_HZ.size, 16, 16))
    return 30 * thin(FREQ_HZ, 40)[:, None, None] + noise * noise_cube((16, 16), 1), noise


@pytest.mark.parametrize("kind", ["noise", "weights"])
def test_a_cube_of_noise_or_weights(tmp_path, kind):
    cube, noise = mosaic()
    values = noise if kind == "noise" else 7 / noise**2
    fits.writeto(tmp_path / "n.fits", values.astype(np.float32), cards((16, 16)))
    table = fit(write_pair(tmp_path, cube), "-n", tmp_path / "n.fits", products="components,maps")
    assert table.meta["ML_CHRMS"] == f"cube of {kind}"
    best = (noise**-2.0).sum(axis=0) ** -0.5
    ratios = fits.getdata(tmp_path / "out_noise.fits", memmap=False) / best
    assert ratios.mean(axis=0) == pytest.approx(1, abs=0.04)
    brightest = table[table["component"] == 0]
    assert len(brightest) == 256
    assert np.std((brightest["phi_rm2"] - 40) / brightest["dPhi_rm2"]) == pytest.approx(1, abs=0.15)


def test_a_cube_of_noise_in_python(tmp_path):
    cube, noise = mosaic()
    pair = write_pair(tmp_path, cube)
    result = refine_cube(*pair, channel_noise=noise, phi_max_radm2=1000, products="maps")
    assert np.median(result.maps["noise"] ** 2 * (noise**-2.0).sum(axis=0)) == pytest.approx(1)


def test_a_noise_far_above_the_residual_is_flagged(pair, tmp_path, capsys):
    for factor in (1, 4):
        np.savetxt(tmp_path / "n.txt", np.full(FREQ_HZ.size, factor * CHANNEL_NOISE))
        fit(pair, "-n", tmp_path / "n.txt", products="components,maps")
        flags = fits.getdata(tmp_path / "out_flags.fits", memmap=False)
        assert round((flags & Flag.NOISE_OVERSTATED > 0).mean()) == (factor > 1)
        assert ("over twice the measured one" in capsys.readouterr().err) == (factor > 1)


# The reference pixel is x = 3, y = 2, and a pixel is 3 arcsec wide.
CROSS = {(3, 2), (2, 2), (4, 2), (3, 1), (3, 3)}
REGIONS = {
    "DS9 sky": ('# Region file format: DS9\nicrs\ncircle(201.4,-43.0,3.5")\n', CROSS),
    "DS9 sexagesimal": ('fk5\r\ncircle(13:25:36.0,-43:00:00,3.5") # color=red\r\n', CROSS),
    "DS9 with a hole": ("image\ncircle(4,3,1.2)\n-circle(4,3,0.4)\n", CROSS - {(3, 2)}),
    "DS9 point": ("image\npoint(2,5)\n", {(1, 4)}),
    "CRTF sky": ("#CRTFv0\ncircle[[201.4deg, -43.0deg], 3.5arcsec] coord=ICRS\n", CROSS),
    "CRTF pixels": ("#CRTFv0\ncircle[[3pix, 2pix], 1.2pix]\n", CROSS),
    "CRTF as CASA writes it": (
        "#CRTFv0 CASA Region Text Format version 0\nellipse [[13:25:36.00000, -043.00.00.0000], "
        "[3.6000arcsec, 3.5000arcsec], 0.00000000deg] coord=ICRS, corr=[I], linewidth=1, "
        'linestyle=-, symsize=1, symthick=1, color=magenta, font="DejaVu Sans", fontsize=11, '
        "fontstyle=normal, usetex=false\n",
        CROSS,
    ),
}


@pytest.mark.parametrize("name", REGIONS)
def test_regions_as_a_mask(pair, tmp_path, name):
    text, inside = REGIONS[name]
    (tmp_path / "mask").write_bytes(text.encode())
    table = fit(pair, "--mask", tmp_path / "mask")
    assert set(zip(table["x"], table["y"], strict=True)) == inside


@pytest.mark.parametrize("text", ["", "1 0 1\n", "image\ncircle(4,3,1)\ncircel(1,1,1)\n"])
def test_regions_that_cannot_be_read(pair, tmp_path, refused, text):
    (tmp_path / "mask.reg").write_text(text)
    assert "mask.reg" in refused(*pair, "--mask", tmp_path / "mask.reg")


def test_a_stokes_i_model_that_was_fitted_to_noise(tmp_path, capsys):
    freq_hz, shape = np.linspace(800e6, 1088e6, 100), (6, 6)
    pol = with_noise(30 * thin(freq_hz, 40) * np.ones((*shape, 1)), 10, 3)
    *pair, _ = write_stokes(tmp_path, freq_hz, pol)
    noise = with_noise(np.zeros((100, *shape)), 10, 4).real.astype(np.float32)
    fits.writeto(tmp_path / "I.fits", noise, stokes_header(freq_hz, shape))
    run_rmtools("rmtools_fitIcube", tmp_path / "I.fits")
    table = fit(pair, "-i", tmp_path / "model.i.fits", products="components,maps")
    assert "fitted to noise" in capsys.readouterr().err
    model = fits.getdata(tmp_path / "model.i.fits", memmap=False)
    positive = (np.isfinite(model) & (model > 0)).all(axis=0).ravel()
    flags = fits.getdata(tmp_path / "out_flags.fits", memmap=False).ravel()
    assert (flags[~positive] & Flag.BAD_STOKES_I).all()
    assert positive.sum() > 5
    assert (counts(table, shape) == 1).all()
    assert (np.abs(table["phi_rm2"] - 40) < 4 * table["dPhi_rm2"]).all()
    assert (np.abs(table["amp"] - 30) < 4 * table["dAmp"]).all()


def test_the_true_model_of_a_steep_source_is_kept(tmp_path):
    shape = (FREQ_HZ / FREQ_HZ.mean())[:, None, None] ** -8 * np.ones(SMALL)
    cube = 50 * shape * thin(FREQ_HZ, 40)[:, None, None] + CHANNEL_NOISE * noise_cube(SMALL, 1)
    fits.writeto(tmp_path / "I.fits", shape, cards(SMALL))
    table = fit(write_pair(tmp_path, cube), "-i", tmp_path / "I.fits")
    assert not (table["flags"] & Flag.BAD_STOKES_I).any()
    assert 35 <= len(table) <= 37


@pytest.mark.parametrize("key", ["PC003003", "PC03_03", "CD003003"])
def test_old_spellings_of_the_matrix(tmp_path, plain, key):
    pair = write_pair(tmp_path, field_cube(SMALL), CDELT3=1.0, **{key: STEP_HZ})
    assert_same(fit(pair), plain)


def test_u_with_the_sign_of_healpix(tmp_path, plain):
    table = fit(write_pair(tmp_path, field_cube(SMALL).conj(), POLCCONV="COSMO"))
    assert_same(table, plain)
    assert table.meta["POLCCONV"] == "IAU"


@pytest.mark.parametrize("header_step", [1, 1.1])
def test_a_table_of_frequencies_overrules_the_header(tmp_path, plain, capsys, header_step):
    pair = write_pair(tmp_path, field_cube(SMALL), CDELT3=header_step * STEP_HZ)
    for path in pair:
        column = fits.Column("FREQ", "D", "MHz", array=FREQ_HZ / 1e6)
        with fits.open(path, "append") as hdus:
            hdus.append(fits.BinTableHDU.from_columns([column], name="CHANNELS"))
    assert_same(fit(pair), plain)
    assert ("differ from those of its header" in capsys.readouterr().err) == (header_step != 1)
