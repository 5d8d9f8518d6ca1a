"""The pixels that DS9's and CASA's regions select."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from rmtools_mlclean import Flag, InputError
from rmtools_mlclean.formats.images.region_files import read_region_mask
from tests.support import fields, skies
from tests.support.skies import Sky, sky_header

# A pixel is 3 arcsec wide, and x = y = 32 is at the centre.
EQUATORIAL = sky_header(64, (180, -60))
GALACTIC = sky_header(64, (30, 0), CTYPE1="GLON-CAR", CTYPE2="GLAT-CAR")
SKY, PIXEL = "[12h00m00s, -60d00m00s]", "[32pix, 32pix]"
Y, X = np.indices((64, 64))
RADIUS_ARCSEC = 3 * np.hypot(X - 32, Y - 32)


@pytest.fixture
def mask_of(tmp_path):
    def read(text, header=EQUATORIAL):
        (tmp_path / "regions").write_text(text)
        return read_region_mask(tmp_path / "regions", header)

    return read


@pytest.mark.parametrize("centre", [SKY, PIXEL])
def test_a_circle_with_no_frame_masks_a_run(tmp_path, monkeypatch, centre):
    monkeypatch.chdir(tmp_path)
    Sky.of_one(header=EQUATORIAL).write()
    (tmp_path / "mask.crtf").write_text(f"#CRTFv0\ncircle[{centre}, 20arcsec]\n")
    fields.fit(
        [tmp_path / "Q.fits", tmp_path / "U.fits"],
        "--mask",
        "mask.crtf",
        products="maps,components",
    )
    assert np.array_equal(fits.getdata("out_flags.fits") & Flag.MASKED == 0, RADIUS_ARCSEC < 20)


@pytest.mark.parametrize(
    "line",
    [
        f"circle[{SKY}, 6.6667pix]",
        f"circle[{PIXEL}, 6.6667pix] coord=J2000",
        "circle [[12:00:00.0, -060.00.00.0], 0.3333arcmin] label='coord=GALACTIC'",
        "+circle[[3.14159265rad, -1.04719755rad], 2e1arcsec]",
        f'circle[{SKY}, 20"]\nann circle[{SKY}, 1arcmin]\ntext[{PIXEL}, "a, b"]',
        "global coord=GALACTIC\ncircle[[180deg, -60deg], 20arcsec] coord=ICRS",
    ],
)
def test_spellings_of_one_circle(mask_of, line):
    assert np.array_equal(mask_of(f"#CRTFv0\n{line}\n"), RADIUS_ARCSEC < 20)


# The count, and the first and last column and row, that CASA 6.7's region manager selects.
@pytest.mark.parametrize(
    ("header", "line", "selected"),
    [
        (EQUATORIAL, f"circle[{PIXEL}, 5pix]", (81, 27, 37, 27, 37)),
        (EQUATORIAL, "box[[10pix, 10pix], [20pix, 15pix]]", (66, 10, 20, 10, 15)),
        (EQUATORIAL, "box[[10.3pix, 10.7pix], [20.3pix, 15.7pix]]", (50, 11, 20, 11, 15)),
        (EQUATORIAL, f"centerbox[{PIXEL}, [10.4pix, 28arcsec]]", (99, 27, 37, 28, 36)),
        (EQUATORIAL, f"rotbox[{SKY}, [60arcsec, 20arcsec], 30deg]", (135, 22, 42, 25, 39)),
        (EQUATORIAL, f"ellipse[{PIXEL}, [13.3pix, 4.6pix], 30deg]", (189, 25, 39, 21, 43)),
        (EQUATORIAL, f"annulus[{SKY}, [10arcsec, 20arcsec]]", (100, 26, 38, 26, 38)),
        (
            EQUATORIAL,
            f"poly[{SKY}, [180.02deg, -60.01deg], [180.03deg, -59.99deg]]",
            (185, 15, 32, 21, 43),
        ),
        (GALACTIC, "ellipse[[30deg, 0deg], [40arcsec, 14arcsec], 30deg]", (193, 25, 39, 21, 43)),
        (
            GALACTIC,
            f"ellipse[{PIXEL}, [40arcsec, 14arcsec], 30deg] coord=J2000",
            (197, 19, 45, 28, 36),
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_the_pixels_are_casas(mask_of, header, line, selected):
    y, x = np.nonzero(mask_of(f"#CRTFv0\n{line}\n", header))
    assert (x.size, x.min(), x.max(), y.min(), y.max()) == selected


def test_a_box_on_the_sky_runs_between_its_corners(mask_of):
    ra, dec = WCS(EQUATORIAL).celestial.pixel_to_world_values(X, Y)
    inside = (np.abs(ra - 180.005) < 0.0158) & (np.abs(dec + 60.0025) < 0.0079)
    box = "box[[180.0208deg, -60.0104deg], [179.9892deg, -59.9946deg]]"
    assert np.array_equal(mask_of(box), inside)


def test_holes(mask_of):
    ring = (RADIUS_ARCSEC < 20) & (RADIUS_ARCSEC > 10)
    casa = [f"{sign}circle[{PIXEL}, {r}arcsec]" for sign, r in (("", 20), ("-", 10), ("", 4))]
    assert np.array_equal(mask_of("\n".join(casa)), ring | (RADIUS_ARCSEC < 4))
    assert np.array_equal(mask_of(casa[1]), RADIUS_ARCSEC > 10)
    assert np.array_equal(mask_of('icrs\n-circle(180,-60,10")\ncircle(180,-60,20")'), ring)


@pytest.mark.parametrize("cards", [skies.HEALPIX, skies.PLATE_CARREE], ids=["HPX", "CAR"])
@pytest.mark.parametrize(
    "text",
    ['icrs\nellipse(190,-65,25",14",120)', "ellipse[[190deg,-65deg],[25arcsec,14arcsec],30deg]"],
)
def test_a_shape_is_true_on_stretched_pixels(mask_of, cards, text):
    header = sky_header(64, (190, -65), **cards)
    centre, pixels = SkyCoord(190, -65, unit="deg"), WCS(header).celestial.pixel_to_world(X, Y)
    turn = centre.position_angle(pixels).rad - np.radians(30)
    inside = centre.separation(pixels).arcsec * np.hypot(np.cos(turn) / 25, np.sin(turn) / 14) < 1
    assert np.array_equal(mask_of(text, header), inside)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("circle[[32pix, -60deg], 20arcsec]", "all in pixels or all on the sky"),
        (f"circle[{SKY}, 20]", "needs a unit"),
        (f"circle[{SKY}, 20parsec]", "needs a unit"),
        (f"ellipse[{SKY}, [20arcsec, 10arcsec]]", "too few values"),
        (f"circel[{SKY}, 20arcsec]", "no region"),
        (f"circle[{SKY}, 20arcsec] coord=AZEL", "azel"),
    ],
)
def test_a_line_that_cannot_be_used_is_named(mask_of, line, cause):
    with pytest.raises(InputError, match=f"line 2 .*{cause}"):
        mask_of(f"#CRTFv0\n{line}\n")


def test_without_a_wcs_only_pixels_serve(mask_of):
    header = fits.PrimaryHDU(np.zeros((3, 64, 64))).header
    assert mask_of(f"circle[{PIXEL}, 5pix]", header).sum() == 81
    for text in (f"circle[{PIXEL}, 20arcsec]", 'icrs\ncircle(180,-60,20")'):
        with pytest.raises(InputError, match="give them in pixels"):
            mask_of(text, header)
