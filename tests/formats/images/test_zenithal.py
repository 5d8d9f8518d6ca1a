"""Our plain projections, against astropy's WCS and frames."""

import subprocess
import sys

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from rmtools_mlclean.formats.images.zenithal import Zenithal

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
FRAMES = [
    {},
    {"RADESYS": "ICRS", "EQUINOX": 2000.0},
    {"RADESYS": "FK5"},
    {"EQUINOX": 2000.0, "CUNIT1": "deg", "CUNIT2": "deg"},
    {"EPOCH": 2000, "CROTA2": 0.0},
    {"RADESYS": "FK5", "LONPOLE": 180.0, "LATPOLE": -30.0, "PV2_1": 0.0, "PV2_2": 0.0},
]


def sky_header(code="SIN", **cards):
    axes = {"CTYPE1": f"RA---{code}", "CTYPE2": f"DEC--{code}", "CRPIX1": 40, "CRPIX2": -7.5}
    return fits.Header(
        axes | {"CRVAL1": 10, "CRVAL2": -30, "CDELT1": -0.01, "CDELT2": 0.01} | cards
    )


@pytest.mark.parametrize("code", ["SIN", "TAN"])
@pytest.mark.parametrize("frame", FRAMES, ids=str)
def test_positions_are_astropys(code, frame):
    rng = np.random.default_rng(0)
    for dec_deg in (-89.99, -43, 0, 61, 89.99):
        matrix = dict(zip(("PC1_1", "PC1_2", "PC2_1", "PC2_2"), rng.normal(size=4), strict=True))
        header = sky_header(code, CRVAL1=rng.uniform(-180, 360), CRVAL2=dec_deg, **frame, **matrix)
        ours, wcs = Zenithal.from_header(header), WCS(header)
        x, y = rng.integers(-4000, 4000, (2, 200))
        theirs = wcs.pixel_to_world(x, y)
        for found, expected in (
            (SkyCoord(*ours.lon_lat_deg(x, y), unit="deg", frame=theirs.frame.name), theirs),
            (SkyCoord(*ours.icrs_deg(x, y), unit="deg"), theirs.icrs),
        ):
            np.testing.assert_array_equal(np.isnan(found.dec), np.isnan(expected.dec))
            assert np.nanmax(found.separation(expected).mas) < 1e-3
        np.testing.assert_allclose(ours.to_sky_deg, wcs.pixel_scale_matrix)


@pytest.mark.parametrize(
    "cards",
    [
        {"CTYPE1": "RA---NCP", "CTYPE2": "DEC--NCP"}, {"CTYPE1": "DEC--SIN", "CTYPE2": "RA---SIN"},
        {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN"}, {"PV2_2": 0.3}, {"PV1_1": 0.0},
        {"PROJP1": 1.0}, {"CROTA2": 12.0}, {"CD1_1": -0.01}, {"PC001002": 0.2}, {"PC01_02": 0.2},
        {"A_ORDER": 2}, {"CPDIS1": "LOOKUP"}, {"LONPOLE": 0.0}, {"CRVAL2": 90.0}, {"CDELT1": 0.0},
        {"CDELT1": "-0.01"}, {"CRPIX1": True}, {"CUNIT1": "arcsec"}, {"RADESYS": "FK4"},
        {"RADECSYS": "FK4"}, {"EQUINOX": 1950.0}, {"EQUINOX": "J2000"}, {"EPOCH": 1950.0},
    ],
    ids=str,
)  # fmt: skip
def test_any_other_header_is_left_to_astropy(cards):
    assert Zenithal.from_header(sky_header(**cards)) is None


def test_so_is_one_with_a_keyword_missing_or_repeated():
    missing, repeated = sky_header(), sky_header()
    del missing["CDELT2"]
    repeated.append(("CRVAL1", 20.0))
    assert (Zenithal.from_header(missing), Zenithal.from_header(repeated)) == (None, None)


def test_the_table_and_the_quick_look_do_not_import_astropys():
    code = (
        "import sys, rmtools_mlclean.pipeline.fdf_cubes.run, rmtools_mlclean.figures.quicklook; "
        "sys.exit('astropy.coordinates' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
