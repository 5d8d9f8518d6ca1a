"""Bad input gets exit 2 and its cause, and leaves no files."""

import os
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits

from tests.support.fields import (
    FREQ_HZ,
    SMALL,
    cards,
    field_cube,
    write_list,
    write_pair,
    write_stokes_cube,
)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"CTYPE3": None}, "no usable frequency axis"),
        ({"CUNIT3": None, "CRVAL3": 0.8, "CDELT3": 0.001}, "correct its CUNIT"),
        ({"CTYPE3": "FREQ-TAB"}, "list them in Hz with --freq"),
        ({"CTYPE3": "FDEP"}, "give it to mlclean3d"),
    ],
)
def test_unusable_frequency_axes(tmp_path, refused, changes, cause):
    assert cause in refused(*write_pair(tmp_path, field_cube(SMALL), **changes))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"CRVAL3": 900e6}, "its frequencies are not those of"),
        ({"CRPIX1": 30.0}, "its pixels are not at the places"),
        ({"BUNIT": "mJy/beam"}, "convert one of them"),
    ],
)
def test_a_u_that_does_not_match_q(pair, refused, changes, cause):
    fits.writeto(
        pair[1], fits.getdata(pair[1], memmap=False), cards(SMALL, **changes), overwrite=True
    )
    message = refused(*pair)
    assert "U.fits" in message
    assert cause in message


def test_wrong_cubes(pair, tmp_path, refused):
    q, u = pair
    assert "does not exist" in refused(tmp_path / "absent" / "Q.fits", u)
    assert "does not exist" in refused(q, tmp_path / "absent.fits")
    assert "not a CASA image" in refused(q, tmp_path)
    assert "one Stokes parameter" in refused(q)
    assert "same values" in refused(q, q)
    assert "U is needed" in refused(
        *write_stokes_cube(tmp_path / "IQ.fits", field_cube(SMALL), "IQ")
    )
    fits.writeto(tmp_path / "I.fits", np.ones((FREQ_HZ.size, 5, 6)), cards((5, 6)))
    assert "regrid it" in refused(q, u, "-i", tmp_path / "I.fits")
    fits.writeto(tmp_path / "map.fits", np.ones(SMALL))
    assert "number of channels is 1" in refused(q, tmp_path / "map.fits")
    for path, code in zip(pair, (2, 3), strict=True):
        with fits.open(path, "update") as hdus:
            hdus[0].header.update(CTYPE4="STOKES", CRVAL4=code, CRPIX4=1, CDELT4=1)
    assert "give Q and then U" in refused(u, q)
    u.write_bytes(u.read_bytes()[:20_000])
    assert "cut off" in refused(q, u)


@pytest.mark.parametrize("value", [0, complex(np.nan, np.nan)])
def test_a_cube_without_data(tmp_path, refused, value):
    cube = np.full((FREQ_HZ.size, *SMALL), value, dtype=complex)
    assert "all NaN or all zero" in refused(*write_pair(tmp_path, cube))


def test_wrong_lists(pair, tmp_path, refused):
    path = tmp_path / "list.txt"
    assert "in another order" in refused(*pair, "--freq", write_list(path, FREQ_HZ[::-1]))
    assert "all the same" in refused(*pair, "--freq", write_list(path, 1e9))
    assert "is negative" in refused(*pair, "-n", write_list(path, -1))
    assert "0 usable channels" in refused(*pair, "-n", write_list(path, 0))
    np.savetxt(path, FREQ_HZ[1:])
    assert "287 values" in refused(*pair, "--freq", path)
    assert "287 values" in refused(*pair, "-n", path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-c", 0], "the cutoff must be"),
        (["-l", -5], "range must be positive"),
        (["-s", 0], "samples per FWHM must be positive"),
        (["-l", 1e12], "planes"),
        (["--resolved", "--method", "bell2013"], "thin components only"),
        (["--false-alarm", 2], "between 0 and 1"),
        (["--rmtable", "table.csv"], "end its name in .fits"),
    ],
)
def test_wrong_options(pair, refused, options, cause):
    assert cause in refused(*pair, *options)


def test_an_input_is_never_overwritten(pair, refused):
    assert "would overwrite an input" in refused(*pair, "--rmtable", pair[1])


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_oversized_cubes_are_refused_under_a_cap_on_memory(tmp_path):
    for name, axes, n_bytes in (("long", (1, 1, 2_000_000), 8_000_000), ("huge", (10**5,) * 3, 0)):
        header = fits.PrimaryHDU(np.zeros((1, 1, 1), "f4"), cards(SMALL)).header
        header.update(NAXIS1=axes[0], NAXIS2=axes[1], NAXIS3=axes[2])
        with (tmp_path / f"{name}.fits").open("wb") as file:
            file.write(header.tostring().encode())
            file.truncate(file.tell() + n_bytes + 2880)
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))\n"
        "from rmtools_mlclean.cli.mlcleanqu import main\n"
        "print([main([name, name]) for name in ('long.fits', 'huge.fits')])"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread reserves memory
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "[2, 2]\n"
    assert "number of channels is 2,000,000" in done.stderr
    assert "its header promises" in done.stderr
