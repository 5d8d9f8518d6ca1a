"""Vectors, contours, scales and crops of maps, on a known field, against astropy's coordinates."""

from pathlib import Path

import numpy as np
import pytest
import spectral_cube
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

from rmtools_mlclean import InputError, read_results
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.figures.overlays import Vectors, usual_levels
from rmtools_mlclean.pipeline.viewing.contour_image import read_under
from tests.support import fields
from tests.support.shown import run_show, texts_of

SHAPE, PIXEL_DEG, PITCH_DEG = (24, 30), 1e-3, 60
AMP = "ampPeakPIfit"
HEADERS = {
    "upright": {},
    "rotated": {"CROTA2": 35.0},
    "east to the right": {"CDELT1": PIXEL_DEG, "CROTA2": -110.0},
    "oblong pixels": {"CDELT2": 2 * PIXEL_DEG},
    "beside the pole": {"CRVAL2": -89.98},
}


def write_spiral(folder, **changes):
    """Fit a source whose field keeps one angle to the direction of its centre."""
    changes = {"CDELT1": -PIXEL_DEG, "CDELT2": PIXEL_DEG, "CRPIX1": 15, "CRPIX2": 12} | changes
    changes |= {"BMAJ": 3 * PIXEL_DEG, "BMIN": 3 * PIXEL_DEG}
    wcs = WCS(fields.cards(SHAPE, **changes)).celestial
    y, x = np.indices(SHAPE)
    field_deg = wcs.pixel_to_world(x, y).position_angle(centre_of(wcs)).deg + PITCH_DEG
    angle_rad = np.radians(field_deg - 90) + 25 * lambda_squared_m2(fields.FREQ_HZ)[:, None, None]
    amp = 30 * np.exp(-((x - 14.5) ** 2 + (y - 11.5) ** 2) / 32)
    cube = amp * np.exp(2j * angle_rad) + fields.noise_cube(SHAPE, 3)
    fields.fit(fields.write_pair(folder, cube, **changes), products="components,maps")
    return read_results(folder / "out_components.fits")


def centre_of(wcs):
    return wcs.pixel_to_world(14.5, 11.5)


def drawn(figure, gid):
    return next(each for each in figure.axes[0].collections if each.get_gid() == gid)


def vector_ends(figure):
    return np.array(drawn(figure, "vectors").get_segments())


@pytest.fixture(scope="module")
def spiral(tmp_path_factory):
    return write_spiral(tmp_path_factory.mktemp("spiral"))


def misses_deg(figure, centre):
    ends, wcs = vector_ends(figure), figure.axes[0].wcs
    middle, tip = (wcs.pixel_to_world(*each.T) for each in (ends.mean(axis=1), ends[:, 1]))
    turn_deg = (middle.position_angle(tip) - middle.position_angle(centre)).deg
    return (turn_deg - PITCH_DEG + 90) % 180 - 90


@pytest.mark.parametrize("name", HEADERS)
def test_vectors_follow_the_field_on_the_sky(tmp_path, name):
    results = write_spiral(tmp_path, **HEADERS[name])
    centre = centre_of(results.maps[AMP].wcs)
    for crop in (None, (9, 5, 22, 20)):
        misses = misses_deg(results.plot_maps(AMP, vectors=2, crop=crop), centre)
        print(name, misses.size, misses.std(), np.abs(misses).max())
        assert misses.size > 10
        assert np.abs(misses).max() < 6
        assert abs(misses.mean()) < 0.7


def test_vectors_are_cut_by_their_error(spiral):
    error_deg, counts = spiral.map_of("dPolAngle0_deg").data, []
    for most_deg in (1, 3, True):
        figure = spiral.plot_maps(AMP, vectors=most_deg)
        x, y = np.rint(vector_ends(figure).mean(axis=1).T).astype(int)
        limit_deg = 10 if most_deg is True else most_deg
        assert 0.6 * limit_deg < error_deg[y, x].max() < 1.05 * limit_deg
        assert any(f"under {limit_deg}°" in text for text in texts_of(figure))
        counts.append(x.size)
    assert counts[0] < counts[1] < counts[2]


def test_a_source_between_the_vectors_gets_one():
    error_deg = np.full((960, 960), np.nan)
    error_deg[101:104, 201:204], error_deg[102, 202] = 5, 2
    (ends,) = Vectors(CCDData(np.zeros((960, 960)), unit="deg"), error_deg, 10).segments()
    # The electric vector points north, so the field runs from east to west.
    np.testing.assert_allclose(sorted(ends.tolist()), [[193.5, 102], [210.5, 102]])


def write_stokes_i(path, centre, planes=()):
    """A round Gaussian of σ 4 pixels, on finer Galactic pixels. Only its Stokes I holds it."""
    cards = {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", "CRPIX1": 90, "CRPIX2": 120}
    cards |= {"CRVAL1": centre.galactic.l.deg, "CRVAL2": centre.galactic.b.deg, "BUNIT": "Jy/beam"}
    header = fits.Header(cards | {"CDELT1": -PIXEL_DEG / 3, "CDELT2": PIXEL_DEG / 3})
    y, x = np.indices((200, 210))
    away = WCS(header).pixel_to_world(x, y).separation(centre).deg / PIXEL_DEG
    image = 0.1 * np.exp(-(away**2) / 32) + 1e-4 * np.random.default_rng(2).normal(size=x.shape)
    if planes:
        header.update(CTYPE3="FREQ", CTYPE4="STOKES", CRVAL4=4, CDELT4=-1, CRPIX4=1)
        image = np.multiply.outer([0, 0, 0, 1], np.multiply.outer(planes, image))
    fits.writeto(path, image.astype(np.float32), header)
    return path


@pytest.mark.parametrize("planes", [(), (0.5, np.nan, 1.5)], ids=["image", "cube"])
def test_contours_of_another_grid_lie_where_they_belong(spiral, tmp_path, planes):
    wcs = spiral.maps[AMP].wcs
    centre = centre_of(wcs).directional_offset_by(40 * units.deg, 2 * PIXEL_DEG * units.deg)
    image = write_stokes_i(tmp_path / "I.fits", centre, planes)
    figure = spiral.plot_maps(AMP, contours=image, levels=[0.1 * np.exp(-0.5)], crop=(3, 2, 26, 23))
    panel = figure.axes[0]
    lines = panel.collections[-1]
    on_screen = lines.get_transform().transform(lines.get_paths()[0].vertices)
    places = panel.wcs.pixel_to_world(*panel.transData.inverted().transform(on_screen).T)
    assert len(places) > 50
    np.testing.assert_allclose(places.separation(centre).deg, 4 * PIXEL_DEG, rtol=0.02)


@pytest.mark.filterwarnings("ignore")  # of spectral-cube's own reader
def test_a_casa_cube_gives_the_mean_of_its_stokes_i():
    path = Path(spectral_cube.__file__).parent / "tests" / "data" / "basic.image"
    cube = spectral_cube.StokesSpectralCube.read(str(path), format="casa_image").I
    mean = CCDData(np.nanmean(cube.filled_data[:].value, axis=0), wcs=cube.wcs.celestial, unit="")
    image = read_under(path, mean)
    np.testing.assert_allclose(image.data, mean.data, rtol=1e-6)
    assert image.wcs.pixel_to_world(3, 2).separation(mean.wcs.pixel_to_world(3, 2)).arcsec < 1e-3


def test_contours_rise_from_five_sigma():
    image = np.random.default_rng(4).normal(0, 0.2, (100, 100))
    for peak, levels in ((20, [1, 2, 4, 8, 16]), (300, [1, 4, 16, 64, 256]), (0.9, [])):
        image[40:45, 40:45] = peak
        assert usual_levels(image).tolist() == levels


@pytest.mark.parametrize(("scale", "mean"), [("log", np.geomspace), ("sqrt", None)])
def test_a_scale_stretches_amounts_and_not_depths(spiral, scale, mean):
    figure = spiral.plot_maps(AMP, "phiPeakPIfit_rm2", scale=scale)
    amp, depth = (panel.images[0].norm for panel in figure.axes if panel.images)
    middle = mean(amp.vmin, amp.vmax, 3)[1] if mean else amp.vmin + (amp.vmax - amp.vmin) / 4
    assert amp(middle) == pytest.approx(0.5)
    assert depth((depth.vmin + depth.vmax) / 2) == pytest.approx(0.5)


def test_a_crop_to_a_region_keeps_its_place_on_the_sky(spiral, tmp_path):
    image, region = spiral.maps[AMP], tmp_path / "lobe.reg"
    centre = image.wcs.pixel_to_world(17, 9).icrs
    region.write_text(f"icrs\ncircle({centre.ra.deg},{centre.dec.deg},{4.3 * PIXEL_DEG})\n")
    panel = spiral.plot_maps(AMP, crop=region).axes[0]
    np.testing.assert_array_equal(
        panel.images[0].get_array().filled(np.nan), image.data[5:14, 13:22]
    )
    assert panel.wcs.pixel_to_world(4, 4).separation(centre).arcsec < 1e-3


def test_any_column_is_a_map(spiral):
    first = spiral.components[spiral.components["component"] == 0]
    for name in ("snr", "group", "dec_deg"):
        image = spiral.map_of(name).data
        np.testing.assert_allclose(image[first["y"], first["x"]], first[name], rtol=1e-6)
        assert np.isfinite(image).sum() == len(first)


def test_the_command_draws_them_all(spiral, tmp_path):
    image = write_stokes_i(tmp_path / "I.fits", centre_of(spiral.maps[AMP].wcs))
    words = (
        "--vectors",
        5,
        "--contours",
        image,
        "--levels",
        0.002,
        0.03,
        "--scale",
        "log",
        "--crop",
        4,
        3,
        25,
        20,
    )
    assert run_show(spiral.path, "--maps", "snr", *words, "-o", tmp_path / "maps.svg") == 0
    text = (tmp_path / "maps.svg").read_text()
    assert 'id="vectors"' in text
    assert "Contours: 2, 30 mJy/beam." in text
    assert run_show(spiral.path, "--pixel", 1, 1, "--vectors") == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"contours": True}, "no map of Stokes I"),
        ({"contours": "gone.fits"}, "does not exist"),
        ({"levels": [1]}, "for contours"),
        ({"vectors": -1}, "must be positive"),
        ({"scale": "cubic"}, "linear, sqrt, log"),
        ({"crop": (40, 0, 50, 5)}, "off the image"),
        ({"crop": (1, 2, 3)}, "X0 Y0 X1 Y1"),
    ],
)
def test_bad_options_are_refused(spiral, options, cause):
    with pytest.raises(InputError, match=cause):
        spiral.plot_maps(AMP, **options)


def test_an_image_of_another_field_is_refused(spiral, tmp_path):
    image = write_stokes_i(tmp_path / "I.fits", SkyCoord(10, 20, unit="deg"))
    with pytest.raises(InputError, match="does not overlap"):
        spiral.plot_maps(AMP, contours=image)
