import pytest
from cubes.scenes import Scene


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """A 7 x 5 cube in RM-Tools' default layout, with our results. No test may change it."""
    scene = Scene.make(tmp_path_factory.mktemp("original"))
    scene.assert_finds_sources(scene.fit())
    return scene


@pytest.fixture(scope="session")
def expected(original):
    return original.read("components")


@pytest.fixture
def scene(original, tmp_path):
    """A copy of `original`, without our results."""
    return original.copy(tmp_path / "scene")


@pytest.fixture(scope="session")
def survey(tmp_path_factory):
    """A 48 x 32 cube of one or two sources a pixel, with our results. No test may change it."""
    scene = Scene.make(tmp_path_factory.mktemp("survey"), (32, 48))
    scene.fit("--ncores", 1)
    return scene


@pytest.fixture
def twin(survey, tmp_path):
    """A copy of `survey`, without our results."""
    return survey.copy(tmp_path / "twin")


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
