"""`refine_cube` on spectral-cube's objects gives what mlcleanqu gives on their files."""

import warnings

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS
from spectral_cube import SpectralCube, StokesSpectralCube

import rmtools_mlclean
from rmtools_mlclean import FitOptions, Flag, InputError
from tests.support.fields import (
    CHANNEL_NOISE,
    FREQ_HZ,
    SMALL,
    assert_same,
    counts,
    field_cube,
    fit,
    write_list,
    write_pair,
    write_stokes_cube,
)


def read(path, kind=SpectralCube, **keywords):
    with warnings.catch_warnings(), fits.open(path, memmap=False) as hdus:
        warnings.simplefilter("ignore")
        hdus[0].data  # noqa: B018 (loads it, so that the file can be closed)
        return kind.read(hdus, **keywords)


def refine(*cubes, **keywords):
    return rmtools_mlclean.refine_cube(*cubes, **{"phi_max_radm2": 1000, "ncores": 1, **keywords})


@pytest.mark.parametrize("use_dask", [False, True])
def test_results_are_those_of_the_command(pair, tmp_path, plain, use_dask):
    fit(pair, products="components,clean,maps")
    result = refine(*(read(path, use_dask=use_dask) for path in pair), ncores=2)
    assert_same(result.components, plain)
    assert np.allclose(result.components["dec_deg"], plain["dec_deg"], rtol=0, atol=1e-9)
    assert result.components["amp"].unit == units.Jy / units.beam
    restored = fits.getdata(tmp_path / "out_FDF_clean_im.fits")
    assert np.allclose(result.restored.imag, restored, atol=1e-3)
    assert np.array_equal(result.maps["nComp"], fits.getdata(tmp_path / "out_nComp.fits"))
    assert result.residual is None
    depths = WCS(result.header, fix=False).sub([3]).wcs_pix2world(np.arange(len(restored)), 0)[0]
    assert depths == pytest.approx(result.phi_radm2)
    assert np.median(result.channel_noise) == pytest.approx(CHANNEL_NOISE, rel=0.03)


def test_dask_chunks_of_any_shape(pair, plain):
    cubes = [read(path, use_dask=True).rechunk((100, 2, 3)) for path in pair]
    assert_same(refine(*cubes).components, plain)


@pytest.mark.parametrize(("parameters", "axis"), [("IQUV", 4), ("IQUV", 3), ("QU", 4), ("UQ", 3)])
def test_stokes_planes_are_known_by_their_coordinates(tmp_path, plain, parameters, axis):
    [path] = write_stokes_cube(tmp_path / "all.fits", field_cube(SMALL), parameters, axis)
    assert_same(refine(read(path, StokesSpectralCube)).components, plain)


def test_planes_that_spectral_cube_has_mislabelled_are_not_used_quietly(tmp_path, caplog):
    [path] = write_stokes_cube(tmp_path / "all.fits", field_cube(SMALL), "QUV")
    cube = read(path, StokesSpectralCube)
    refine(cube.Q, cube.U)  # these are really U and V
    assert "calls I, Q, U" in caplog.text


def test_the_planes_of_a_whole_stokes_cube_can_be_given(tmp_path, plain, caplog):
    [path] = write_stokes_cube(tmp_path / "all.fits", field_cube(SMALL))
    cube = read(path, StokesSpectralCube)
    assert_same(refine(cube.Q, cube.U).components, plain)
    assert "calls I, Q" not in caplog.text


@pytest.mark.parametrize("use_dask", [False, True])
def test_masked_voxels_are_flagged(pair, tmp_path, use_dask):
    keep = np.ones((FREQ_HZ.size, *SMALL), dtype=bool)
    keep[50:80] = keep[:, 1, 1] = keep[200:, 2, 2] = False
    result = refine(*(read(path, use_dask=use_dask).with_mask(keep) for path in pair))
    expected = fit(write_pair(tmp_path, np.where(keep, field_cube(SMALL), np.nan), ("A", "B")))
    assert_same(result.components, expected)
    assert result.maps["flags"][1, 1] == Flag.NO_DATA
    assert np.flatnonzero(np.isnan(result.channel_noise)).tolist() == list(range(50, 80))


def test_slices_units_and_quantities(pair, tmp_path):
    expected = fit(pair, "-n", write_list(tmp_path / "noise.txt", CHANNEL_NOISE))
    expected = expected[(expected["y"] >= 2) & (expected["x"] >= 1)]
    cubes = [read(path)[::-1, 2:, 1:].with_spectral_unit(units.cm) for path in pair]
    noise = np.full(FREQ_HZ.size, 1000 * CHANNEL_NOISE) * units.mJy / units.beam
    table = refine(*cubes, channel_noise=noise, products="maps").components
    assert np.allclose(table["ra_deg"], expected["ra_deg"], rtol=0, atol=1e-9)
    table["x"] += 1
    table["y"] += 2
    assert_same(table, expected)


def test_options_reach_the_fit(pair):
    mask = np.arange(35).reshape(SMALL) < 10
    options = FitOptions(resolved=True, false_alarm=1e-3)
    result = refine(*map(read, pair), mask=mask, noise=np.full(SMALL, 1.25), options=options)
    assert np.array_equal(counts(result.components, SMALL) > 0, mask.ravel())
    assert result.maps["noise"][mask] == pytest.approx(1.25)
    assert set(result.components["shape"]) <= {"thin", "gaussian", "powerlaw"}
    assert (result.header["ML_FALSE"], result.header["ML_CUT"]) == (1e-3, "none")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"i_model": np.ones(3)}, "must be a SpectralCube"),
        ({"freq_hz": FREQ_HZ[:9]}, "9 values"),
        ({"cutoff": 3 * units.m}, "cutoff must be numbers"),
        ({"mask": np.ones((2, 2))}, "the mask has shape"),
        ({"options": {"method": "joint"}}, "must be a FitOptions"),
        ({"products": ["dirty"]}, "cannot make the products"),
    ],
)
def test_bad_arguments(pair, keywords, cause):
    with pytest.raises(InputError, match=cause):
        refine(*map(read, pair), **keywords)
