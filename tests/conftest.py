import signal
from pathlib import Path

import pytest

from tests.support.fields import SMALL, field_cube, fit, write_pair
from tests.support.scenes import Scene
from tests.support.shown import write_survey
from tests.support.spectrum_folder import Spectrum, observed_columns


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_interrupts():
    """A shell's background job ignores Ctrl-C, and so would the commands that it starts."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real spectra, which are kept beside the project and never in it."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the real spectra are not in {folder}")
    return folder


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


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """The components of the small field, from the plainest files."""
    return fit(write_pair(tmp_path_factory.mktemp("plain"), field_cube(SMALL)))


@pytest.fixture
def pair(tmp_path):
    """The small field as Q.fits and U.fits."""
    return write_pair(tmp_path, field_cube(SMALL))


@pytest.fixture(scope="session")
def master(tmp_path_factory):
    path = tmp_path_factory.mktemp("master") / "src.dat"
    return Spectrum.make(path, observed_columns(), phiMax_radm2=600, nSamples=5)


@pytest.fixture(scope="session")
def reference(master, tmp_path_factory):
    """The pair after a plain run. Tests only read it."""
    spectrum = master.copy_to(tmp_path_factory.mktemp("reference") / "src.dat")
    spectrum.fit()
    return spectrum


@pytest.fixture
def spectrum(master, tmp_path):
    """A fresh copy of the pair, ready for mlclean1d."""
    return master.copy_to(tmp_path / "src.dat")


@pytest.fixture(scope="session")
def shown_survey(tmp_path_factory):
    """The components file of a small catalogue. No test may change it."""
    return write_survey(tmp_path_factory.mktemp("shown"))
