"""Sky axes and beams, against astropy's coordinates."""

import numpy as np
import pytest
from astropy.coordinates import Angle
from astropy.io import fits
from astropy.wcs import WCS

from rmtools_mlclean import read_results
from rmtools_mlclean.figures.ticks import edge
from rmtools_mlclean.formats.images.celestial import axes_of_wcs, beam_outline
from tests.support.shown import texts_of

SHAPE = (200, 300)


def sky(ra_deg, dec_deg, pixel_deg, turn_deg=0, types=("RA---SIN", "DEC--SIN")):
    cards = {"CTYPE1": types[0], "CTYPE2": types[1], "CRVAL1": ra_deg, "CRVAL2": dec_deg}
    cards |= {"CRPIX1": 150, "CRPIX2": 100, "CDELT1": -pixel_deg, "CDELT2": pixel_deg}
    return WCS(fits.Header(cards | {"CROTA2": turn_deg}))


SKIES = {
    "south": sky(201.4, -43, 1e-3),
    "across zero": sky(0.01, -0.02, 5e-4),
    "wide": sky(80, 60, 0.08),
    "fine": sky(10, 20, 1e-6),
    "turned": sky(150, 2, 1e-3, 80),
    "galactic": sky(0.1, 0, 0.01, types=("GLON-CAR", "GLAT-CAR")),
}


@pytest.mark.parametrize("name", SKIES)
@pytest.mark.parametrize("axis", [0, 1])
def test_the_quick_looks_ticks_are_where_they_say(name, axis):
    wcs = SKIES[name]
    found = edge(axes_of_wcs(wcs), SHAPE, axis, 4)
    assert 1 <= len(found.ticks) <= 4
    for share, label in found.ticks:
        pixel = [-0.5, -0.5]
        pixel[axis] += share * SHAPE[1 - axis]
        world = wcs.wcs_pix2world([pixel], 0)[0][found.name.endswith(("nation", "latitude")) + 0]
        miss = (Angle(label) - Angle(world, "deg")).wrap_at("180d")
        assert abs(miss.deg) < 0.05 * wcs.wcs.cdelt[1]


@pytest.mark.parametrize("name", ["south", "turned"])
def test_the_beam_has_its_size_and_angle(name):
    wcs = SKIES[name]
    x, y = beam_outline({"BMAJ": 0.01, "BMIN": 0.004, "BPA": 30.0}, axes_of_wcs(wcs))
    centre, outline = wcs.pixel_to_world(149, 99), wcs.pixel_to_world(149 + x, 99 + y)
    radii = centre.separation(outline).deg
    assert (radii.max(), radii.min()) == pytest.approx((0.005, 0.002), rel=1e-3)
    assert centre.position_angle(outline[radii.argmax()]).deg % 180 == pytest.approx(30, abs=0.1)


def test_maps_have_sky_axes_units_a_beam_and_zero_in_the_middle(survey):
    figure = read_results(survey / "ML_components.fits").plot_maps("phiPeakPIfit_rm2", "noise")
    depth = figure.axes[0]
    np.testing.assert_array_equal(depth.images[0].get_array(), survey.read("phiPeakPIfit_rm2"))
    assert depth.images[0].norm(0) == 0.5
    assert depth.coords[0].get_axislabel() == "Right ascension (ICRS)"
    assert {"rad m⁻²", "Jy/beam"} <= set(texts_of(figure))
    assert np.ptp(depth.patches[-1].get_xy(), axis=0) == pytest.approx([4.27, 4.77], abs=0.05)


def test_a_catalogues_sky_is_in_one_piece_across_ra_zero(shown_survey):
    results = read_results(shown_survey)
    panel = results.plot_maps().axes[0]
    points = next(each for each in panel.collections if each.get_array() is not None)
    found = results.sources[results.sources["nComp"] > 0]
    assert sorted(points.get_array()) == sorted(found["phiPeakPIfit_rm2"])
    assert np.ptp(panel.get_xlim()) < 1
