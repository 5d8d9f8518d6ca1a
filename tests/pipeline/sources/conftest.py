import shutil

import pytest

from tests.support.catalogues import catalogue, write_field
from yardsticks.catalogue import cube_arguments


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """49 thin sources in cubes, with their catalogue. No test may change the folder."""
    folder = tmp_path_factory.mktemp("field")
    field = write_field(folder, 49, seed=3)
    return folder, field, catalogue(*cube_arguments(folder), prefix=folder / "ML_")


@pytest.fixture
def cubes(fitted, tmp_path):
    """The arguments for a copy of that field, in the working folder."""
    for name in ("I.fits", "Q.fits", "U.fits", "sources.csv"):
        shutil.copy(fitted[0] / name, tmp_path)
    return cube_arguments(tmp_path)
