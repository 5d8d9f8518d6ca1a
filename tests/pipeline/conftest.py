import pytest


@pytest.fixture
def refused(capsys):
    """Run mlclean3d, check that it refuses and changes nothing, and return its one message."""

    def run(scene, *options, **names):
        before = sorted(scene.folder.iterdir()), scene.digests()
        capsys.readouterr()
        assert scene.run(*options, **names) == 2
        assert (sorted(scene.folder.iterdir()), scene.digests()) == before
        (message,) = capsys.readouterr().err.splitlines()
        return message

    return run
