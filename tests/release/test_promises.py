"""Programs written against a release keep working, and the files that it wrote open whole."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table

import rmtools_mlclean as ml
from tests.release import interface, products
from tests.release.record import PICKLED, RELEASES, promises


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    folder = tmp_path_factory.mktemp("current")
    return promises(folder, products.make_results(folder))


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


def promised(release, start=""):
    stored = json.loads((release / "promises.json").read_text())
    found = {path: promise for path, promise in stored.items() if path.startswith(start)}
    assert found
    return found


def unpickled(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def assert_holds_the_sources(table):
    for rank, source in enumerate(products.SOURCES):
        rows = table[table["component"] == rank]
        assert len(rows) > 0
        assert np.all(np.abs(rows["phi_rm2"] - source.phi_radm2) < 4 * rows["dPhi_rm2"])


def test_every_promise_is_kept(release, current):
    assert interface.breaks(promised(release), current) == []


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("python/rmtools_mlclean.refine_spectrum/q_error", {"position": 4}),
        ("python/rmtools_mlclean.FitOptions/max_components", {"default": "5"}),
        ("python/rmtools_mlclean.refine_fdf/new", {"required": True}),
        ("commands/mlclean3d/--method", {"choices": ["joint"]}),
        ("flags/BLENDED", {"bit": 8192}),
        ("files/ML_components.fits/1/phi_rm2", {"unit": "deg"}),
        ("cabs/mlcleanqu/inputs/phi-max", None),
        ("python/rmtools_mlclean.tasks.mlclean/phimax", None),
    ],
)
def test_a_break_is_noticed(release, current, path, change):
    changed = {key: promise for key, promise in current.items() if key != path}
    if change:
        changed[path] = current.get(path, {}) | change
    (message,) = interface.breaks(promised(release), changed)
    assert message.startswith(path)


def test_stored_files_open_whole(release):
    assert products.describe_files(products.our_files(release)) == promised(release, "files/")
    for path in [*release.glob("*components.*"), *release.glob("ML_joint.*")]:
        assert_holds_the_sources(Table.read(path))


@pytest.mark.parametrize("name", PICKLED)
def test_pickles_open_whole(release, name):
    value = unpickled(release, name)
    assert type(value) is getattr(ml, type(value).__name__)
    # This reads every field of today's class, also those that the release did not have.
    found = products.describe_value(f"results/{name}", value)
    assert interface.breaks(promised(release, f"results/{name}"), found) == []
    if name == "options":
        assert value == ml.FitOptions(resolved=True, max_components=4, false_alarm=1e-3)
    else:
        assert_holds_the_sources(value.components)


@pytest.mark.parametrize("name", ["refine_spectrum", "refine_cube"])
def test_pickles_open_before_any_import(release, name):
    code = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    stored = (release / f"{name}.pickle").read_bytes()
    done = subprocess.run([sys.executable, "-c", code], input=stored, capture_output=True)
    assert done.stdout.decode().strip() == type(pickle.loads(stored)).__name__, done.stderr
