"""The CASA task as a plain function, where CASA is absent."""

import inspect

import numpy as np
import pytest
from astropy.io import fits
from rmtools_mlclean.tasks import mlclean, mlcleancat

from rmtools_mlclean import Flag, InputError
from tests.support.catalogues import catalogue, thin_source, write_field
from tests.support.fields import SMALL, assert_same, counts, field, fit, write_rmtools_products
from yardsticks.catalogue import cube_arguments, same_rows


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_stokes_cubes(pair, tmp_path, plain):
    arguments = {"phimax": 1000, "products": "components"}
    result = mlclean(pair, "a", **arguments)
    assert result["files"] == {"components": "a_components.fits"}
    assert_same(fits.getdata("a_components.fits"), plain)
    with pytest.raises(InputError, match="overwrite=True"):
        mlclean(pair, "a", cutoff=1e9, **arguments)
    assert len(fits.getdata("a_components.fits")) == len(plain)
    assert mlclean(pair, "a", True, cutoff=1e9, **arguments)["ncomponents"] == 0
    assert not (tmp_path / "mlclean.last").exists()


def test_rmtools_products(tmp_path):
    write_rmtools_products(tmp_path)
    result = mlclean("FDF_real_dirty.fits", products="components", falsealarm=1e-3, noise=1)
    table, header = fits.getdata(result["files"]["components"], header=True)
    assert np.array_equal(counts(table, SMALL), field(SMALL).n_sources)
    assert (header["ML_FALSE"], header["ML_NOISE"]) == (1e-3, 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"imagename": ""}, "must name one image"),
        ({"imagename": 3}, "must be the name of a file"),
        ({"cutoff": "1mJy"}, "cutoff must be a number"),
        ({"overwrite": "no"}, "True or False"),
        ({"cc": "FDF_CC_tot.fits"}, "cc cannot be used with Stokes cubes"),
        ({"imagename": "FDF_tot_dirty.fits"}, "found no RMSF"),
        ({"imagename": "FDF_tot_dirty.fits", "phimax": 5}, "phimax cannot be used"),
        ({"shapes": "disc"}, "unknown shapes"),
        ({"shapes": 3}, "unknown shapes"),
        ({"channelwidth": "1MHz"}, "a width in Hz"),
        ({"leakage": -3}, "two numbers in a list"),
        ({"leakage": [1, -3]}, "the lower first"),
    ],
)
def test_bad_parameters(pair, arguments, cause):
    with pytest.raises(InputError, match=cause):
        mlclean(**{"imagename": pair} | arguments)


@pytest.mark.parametrize(
    ("shapes", "width", "leakage"),
    [(["slab", "powerlaw"], "auto", [-300, -2.5]), ("all", 2e6, np.array([-80, 10]))],
)
def test_shapes_width_and_leakage(pair, shapes, width, leakage):
    options = {"shapes": shapes, "channelwidth": width, "leakage": leakage}
    mlclean(pair, "a", phimax=1000, products="components", **options)
    table, header = fits.getdata("a_components.fits", header=True)
    names = shapes if shapes == "all" else "powerlaw,slab"
    assert_same(
        table, fit(pair, "--shapes", names, "--channel-width", width, "--leakage", *leakage)
    )
    assert (header["ML_SHAPE"], header["ML_CHWID"]) == (names, width)
    inside = (leakage[0] < table["phi_rm2"]) & (table["phi_rm2"] < leakage[1])
    assert inside.any()
    assert np.array_equal(table["flags"] & Flag.LEAKAGE > 0, inside)


def test_a_catalogue_is_that_of_the_command(tmp_path):
    write_field(tmp_path, 9, seed=1)
    options = {"shapes": "thin", "channelwidth": 0, "leakage": [-3, -1], "phimax": 900}
    extraction = {"iimage": "I.fits", "boxsize": 3, "annulus": [2, 6]}
    result = mlcleancat(["Q.fits", "U.fits"], "sources.csv", "a", **extraction, **options)
    assert (result["nsources"], result["files"]["rmtable"]) == (9, "a_rmtable.fits")
    words = "--box 3 --annulus 2 6 --shapes thin --channel-width 0 --leakage -3 -1 -l 900"
    catalogue(*cube_arguments(tmp_path), *words.split())
    assert same_rows("a_", "ML_")
    with pytest.raises(InputError, match="overwrite=True"):
        mlcleancat(spectra="a_spectra.fits")
    mlcleancat(spectra=["a_spectra.fits"], overwrite=True)
    header = fits.getheader("ML_sources.fits", 1)
    assert [header[f"ML_{key}"] for key in ("SHAPE", "CHWID", "FALSE")] == ["all", "auto", 0.001]


def test_the_columns_of_a_spectrum():
    np.savetxt("a.dat", thin_source(40, 1)[[0, 3, 2, 1]].T)
    result = mlcleancat(spectra="a.dat", columns=["freq", "U", "Q", "I"])
    [depth_radm2] = fits.getdata(result["files"]["sources"])["phiPeakPIfit_rm2"]
    assert depth_radm2 == pytest.approx(40, abs=1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"spectra": "a.dat", "columns": 3}, "columns must be text"),
        ({"imagename": "Q.fits"}, "set imagename and sourcelist"),
        ({"spectra": "a.fits", "boxsize": 3}, "boxsize cannot be used with spectra"),
        ({"imagename": "Q.fits", "sourcelist": "a.csv", "boxsize": "1,1,4,4"}, "whole pixels"),
    ],
)
def test_bad_parameters_of_a_catalogue(arguments, cause):
    with pytest.raises(InputError, match=cause):
        mlcleancat(**arguments)


@pytest.mark.parametrize("task", [mlclean, mlcleancat])
def test_inp_explains_every_parameter(task, capsys):
    task.inp()
    lines = [line for line in capsys.readouterr().out.splitlines()[1:] if line[0] != " "]
    assert [line.split()[0] for line in lines] == list(inspect.signature(task).parameters)
    assert all(line.partition("# ")[2] for line in lines)
