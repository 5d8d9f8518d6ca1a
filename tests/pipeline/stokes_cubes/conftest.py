import pytest

from tests.support.fields import command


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
