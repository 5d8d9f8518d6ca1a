"""The CASA task as a plain function, where CASA is absent."""

import inspect

import numpy as np
import pytest
from astropy.io import fits
from rmtools_mlclean.tasks import mlclean

from rmtools_mlclean import InputError
from tests.support.fields import SMALL, assert_same, counts, field, write_rmtools_products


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
        ({"imagename": "FDF_tot_dirty.fits", "resolved": True}, "resolved cannot be used"),
    ],
)
def test_bad_parameters(pair, arguments, cause):
    with pytest.raises(InputError, match=cause):
        mlclean(**{"imagename": pair} | arguments)


def test_inp_explains_every_parameter(capsys):
    mlclean.inp()
    lines = [line for line in capsys.readouterr().out.splitlines()[1:] if line[0] != " "]
    assert [line.split()[0] for line in lines] == list(inspect.signature(mlclean).parameters)
    assert all(line.partition("# ")[2] for line in lines)
