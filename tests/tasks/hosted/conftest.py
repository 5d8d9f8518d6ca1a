"""The real CASA, Stimela and RMTable, each run from the environment that `make test-tasks` made."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rmtools_mlclean import simulate
from tests.support.fields import FREQ_HZ, LARGE, SMALL, as_cube, field_cube

ROOT = Path(__file__).parents[3]
UNEVEN_HZ = simulate.BANDS["gap"]


def _runner(venv, **variables):
    # Our commands and RM-Tools' come from the environment that runs the tests.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "COLUMNS": "200"} | variables

    def run(program, *arguments, cwd, stdin=None, status=0):
        words = [ROOT / venv / "bin" / program, *map(str, arguments)]
        done = subprocess.run(
            words, cwd=cwd, env=environment, input=stdin, capture_output=True, text=True
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture(scope="session")
def in_casa(tmp_path_factory):
    """Run a program of the CASA environment offline, with a home folder of its own."""
    home = tmp_path_factory.mktemp("home")
    [data] = (ROOT / ".venv-casa").glob("lib/*/site-packages/casadata/__data__")
    (home / "site.py").write_text(
        f"measurespath = {str(data)!r}\nmeasures_auto_update = False\ndata_auto_update = False\n"
    )
    return _runner(".venv-casa", CASASITECONFIG=str(home / "site.py"), HOME=str(home))


@pytest.fixture(scope="session")
def in_stimela(tmp_path_factory):
    return _runner(".venv-stimela", HOME=str(tmp_path_factory.mktemp("home")))


@pytest.fixture(scope="session")
def uneven_field():
    """The frequencies of a band with a gap, and a field observed in it."""
    rng = np.random.default_rng(12)
    return UNEVEN_HZ, simulate.pair_field(UNEVEN_HZ, LARGE[0] * LARGE[1], rng)


@pytest.fixture(scope="session")
def images(tmp_path_factory, in_casa, uneven_field):
    """A folder of the images that `write_images.py` makes with casatools."""
    folder = tmp_path_factory.mktemp("images")
    np.savez(
        folder / "fields.npz",
        freq_hz=FREQ_HZ,
        large=field_cube(),
        small=field_cube(SMALL),
        uneven_hz=UNEVEN_HZ,
        uneven=as_cube(uneven_field[1].pol, LARGE),
    )
    in_casa("python", Path(__file__).with_name("write_images.py"), cwd=folder)
    return folder
