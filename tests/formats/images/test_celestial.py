import numpy as np
import pytest

from rmtools_mlclean.formats.images.celestial import axes_of_wcs, beam_outline, celestial_wcs
from rmtools_mlclean.formats.images.headers import map_header
from tests.support.skies import PIXEL_DEG, PLATE_CARREE, sky_header


def test_the_beam_is_drawn_on_the_pixels_of_the_field():
    beam = {"BMAJ": 4 * PIXEL_DEG, "BMIN": 4 * PIXEL_DEG}
    header = map_header(sky_header(64, (200, -60), **PLATE_CARREE, **beam))
    outline = beam_outline(header, axes_of_wcs(celestial_wcs(header)))
    assert np.ptp(outline, axis=1) == pytest.approx([8, 4], rel=0.01)
