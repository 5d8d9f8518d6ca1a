import pytest
from stokes.fields import SMALL, command, field_cube, fit, write_pair


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """The components of the small field, from the plainest files."""
    return fit(write_pair(tmp_path_factory.mktemp("plain"), field_cube(SMALL)))


@pytest.fixture
def pair(tmp_path):
    """The small field as Q.fits and U.fits."""
    return write_pair(tmp_path, field_cube(SMALL))


@pytest.fixture
def refused(tmp_path, capsys):
    """Run mlcleanqu, check that it refuses and leaves nothing behind, and return its message."""

    def run(*arguments):
        before = sorted(tmp_path.rglob("*"))
        capsys.readouterr()
        assert command(*arguments) == 2
        assert sorted(tmp_path.rglob("*")) == before
        return capsys.readouterr().err

    return run
