"""Diffuse emission and listed neighbours. The trials are small versions of the validation's."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from rmtools_mlclean import Flag
from rmtools_mlclean.core.geometry import lambda_squared_m2
from tests.support.catalogues import catalogue
from tests.support.skies import (
    DEPTH_RADM2,
    FRACTION,
    FREQ_HZ,
    Sky,
    edit_cubes,
    fit_sky,
    misses,
    sky_header,
)
from yardsticks import surroundings
from yardsticks.catalogue import cube_arguments, read, rms, same_rows

BEAM_PIXELS = 5.0


def add_blob(x, fwhm_pixels, pol_jy, phi_radm2, total_jy=0.0):
    """Add a Gaussian in the row of the source."""
    rows, columns = np.indices((64, 64))
    image = 0.5 ** (4 * ((columns - x) ** 2 + (rows - 32) ** 2) / fwhm_pixels**2)
    shape = (FREQ_HZ / 1e9) ** -0.7
    pol = pol_jy * shape * np.exp(2j * (0.5 + phi_radm2 * lambda_squared_m2(FREQ_HZ)))
    for name, spectrum in zip("IQU", (total_jy * shape, pol.real, pol.imag), strict=True):

        def add(hdus, spectrum=spectrum):
            hdus[0].data += (spectrum[:, None, None] * image).astype(np.float32)

        edit_cubes(add, name)


def beside_a_neighbour(apart_beams=1.2, size_beams=0.0, phi_radm2=200.0, **changes):
    """Write a source, and a listed one that is 20 times brighter."""
    x = 32 + apart_beams * BEAM_PIXELS
    Sky(np.array([32.0, x]), np.full(2, 32.0), sky_header(64)).write()
    listed = Table.read("sources.csv")
    sky = Sky.of_one(flux_jy=0.005, **changes).write()
    listed.write("sources.csv", overwrite=True)
    add_blob(x, BEAM_PIXELS * np.hypot(1, size_beams), 0.1 * FRACTION, phi_radm2, 0.1)
    return sky


def assert_right(source):
    assert abs(misses(source, "phiPeakPIfit_rm2", DEPTH_RADM2)) < 3
    assert abs(misses(source, "fracPol", FRACTION)) < 3


@pytest.mark.parametrize("box", [1, 5])
def test_a_cloud_ten_beams_wide_is_taken_out(box):
    Sky.of_one(flux_jy=0.02).write()
    add_blob(32, 10 * BEAM_PIXELS, 2e-3, -70.0)
    [source] = fit_sky("--box", box)
    assert (source["nComp"], source["flags"]) == (1, 0)
    assert_right(source)


def test_what_is_left_of_a_small_cloud_is_flagged_and_the_source_is_not():
    Sky.of_one(flux_jy=0.1).write()
    add_blob(32, 3 * BEAM_PIXELS, 2e-3, -200.0)
    [source] = fit_sky()
    assert source["flags"] & Flag.DIFFUSE
    assert list(read("ML_", "components")["flags"] & Flag.DIFFUSE) == [0, Flag.DIFFUSE]
    assert list(read("ML_", "rmtable")["complex_flag"]) == ["U", "U"]
    assert_right(source)
    catalogue("ML_spectra.fits", "--shapes", "thin", prefix="again_")
    assert same_rows("ML_", "again_")


@pytest.mark.parametrize(
    ("apart_beams", "size_beams", "box"), [(1.2, 0, 1), (1.2, 0, 5), (1.2, 0.6, 1), (0.8, 0, 1)]
)
def test_a_bright_neighbour_is_taken_out(apart_beams, size_beams, box):
    beside_a_neighbour(apart_beams, size_beams)
    source, neighbour = fit_sky("--box", box)
    assert (source["nComp"], neighbour["nComp"]) == (1, 1)
    assert_right(source)
    assert source["dFracPol"] < 0.35 * FRACTION
    assert abs(misses(neighbour, "fracPol", FRACTION)) < 3


def with_the_defaults(flux_jy, phi_radm2, blob, listed_x=(32.0,)):
    """Fit a source beside a blob, and check its depth and its fraction."""
    Sky(np.array(listed_x), np.full(len(listed_x), 32.0), sky_header(64), flux_jy=0.0).write()
    add_blob(32, BEAM_PIXELS, flux_jy * FRACTION, phi_radm2, flux_jy)
    add_blob(*blob)
    source = catalogue(*cube_arguments(Path()))[0]
    assert abs(misses(source, "phiPeakPIfit_rm2", phi_radm2)) < 3
    assert abs(misses(source, "fracPol", FRACTION)) < 3
    return source


def test_with_the_defaults_a_cloud_gives_no_second_component():
    assert with_the_defaults(0.02, 120.0, (32, 10 * BEAM_PIXELS, 2e-3, 10.0))["model"] == "thin"


def test_with_the_defaults_a_neighbour_gives_no_second_component():
    neighbour = 38, BEAM_PIXELS, 0.1 * FRACTION, 60.0, 0.1
    assert with_the_defaults(0.005, -100.0, neighbour, (32.0, 38.0))["model"] == "thin"


def test_no_background_leaves_the_neighbour_in():
    sky = beside_a_neighbour()
    source, _ = fit_sky("--no-background")
    spilt = 20 * 0.5 ** (4 * 1.2**2)
    assert source["stokesI"] / sky.flux_at(source["freq0_Hz"]) == pytest.approx(1 + spilt, abs=0.03)


def test_without_stokes_i_a_resolved_neighbours_component_is_flagged():
    beside_a_neighbour(1.0, 0.5, phi_radm2=400.0)
    catalogue(*cube_arguments(Path())[:-2], "--shapes", "thin")
    rows = read("ML_", "components")
    rows = rows[rows["row"] == 0]
    [foreign] = rows[np.abs(rows["phi_rm2"] - 400) < 20]
    assert foreign["flags"] & Flag.NEIGHBOUR
    assert foreign["amp"] < 4 * foreign["dAmp"]


def test_positions_that_cannot_be_told_apart_are_flagged():
    Sky(np.array([32.0, 32.5]), np.full(2, 32.0), sky_header(64)).write()
    sources = fit_sky()
    assert list(sources["flags"]) == [Flag.NEIGHBOUR] * 2
    assert_right(sources[0])


def test_a_neighbour_on_blank_pixels_does_not_blank_the_source():
    beside_a_neighbour(2.0)
    edit_cubes(lambda hdus: hdus[0].data[:, :, 38:].fill(np.nan))
    source, neighbour = fit_sky()
    assert neighbour["flags"] == Flag.NO_DATA
    assert_right(source)


@pytest.mark.parametrize("diffuse_beams", [4, 10, None], ids=["4 beams", "10 beams", "doubles"])
def test_few_false_components_have_no_flag_and_errors_cover_the_misses(diffuse_beams, tmp_path):
    field = surroundings.observe(tmp_path, FREQ_HZ, 64, 1, diffuse_beams)
    # The posterior allows for close pairs, which would hide errors that the sky made too wide.
    score = surroundings.score(field, tmp_path, "--no-posterior")
    assert score.false_unflagged <= 0.05
    if diffuse_beams != 4:
        assert max(score.false, score.flagged) <= 0.1
    for values in (score.depth_misses, score.fraction_misses):
        assert values.size > 40
        assert 0.5 < rms(values) < 1.3
