import pytest
from spectra.spectrum_folder import Spectrum, observed_columns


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
