"""A small version of `validation.catalogue`, and the real spectra."""

import numpy as np
import pytest
from scipy.stats import binom

from rmtools_mlclean import Flag
from rmtools_mlclean.simulate.survey import KINDS
from tests.support.catalogues import catalogue, write_field
from yardsticks import catalogue as yardstick

pytestmark = pytest.mark.filterwarnings("ignore:::RMtools_1D", "ignore:::RMutils")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    field = write_field(folder, 196, seed=1, kinds=KINDS, snr=(10, 300))
    return folder, field, catalogue(*yardstick.cube_arguments(folder), prefix=folder / "ML_")


@pytest.mark.parametrize("quantity", ["depth", "fraction", "angle", "spectral index"])
def test_misses_match_their_errors(mixed, quantity):
    folder, field, sources = mixed
    components = yardstick.read(folder / "ML_", "components")
    misses = yardstick.misses_over_errors(field.population, sources, components)[quantity]
    assert misses.size > 70
    assert 0.8 < yardstick.rms(misses) < 1.25


def test_blank_sky_is_detected_as_often_as_asked(mixed):
    folder, field, _ = mixed
    found, count = yardstick.false_detections(field, folder, "--false-alarm", 0.03)
    low, high = binom.interval(0.99, count, 0.03)
    assert 10 < low <= found <= high


def test_its_own_polspectra_give_the_same_catalogue(mixed):
    catalogue(mixed[0] / "ML_spectra.fits")
    assert yardstick.same_rows(mixed[0] / "ML_", "ML_")
    catalogue(mixed[0] / "ML_spectra.fits", "--shapes", "slab")
    assert not yardstick.same_rows(mixed[0] / "ML_", "ML_")


def test_beside_rmtools(mixed):
    folder, field, sources = mixed
    beside = yardstick.beside_rmtools(field.population, sources, folder / "ML_spectra.fits", 60)
    assert beside.depth_rms_radm2[0] < 1.05 * beside.depth_rms_radm2[1]
    assert beside.recognised[0] > beside.recognised[1]
    assert np.mean(np.abs(beside.sigma_add_offsets) < 1) > 0.95


def test_the_second_moment_is_the_spread_in_depth(mixed):
    _, field, sources = mixed
    truth = field.population
    pairs = (truth.kind == "pair") & (sources["model"] == "thin, thin")
    share = truth.fraction[pairs, 0] / truth.fraction[pairs].sum(axis=1)
    spread_radm2 = np.ptp(truth.phi_radm2[pairs], axis=1) * np.sqrt(share * (1 - share))
    assert np.median(sources["mom2CCFDF"][pairs] / spread_radm2) == pytest.approx(1, abs=0.03)
    assert np.max(sources["mom2CCFDF"][sources["model"] == "thin"]) < 1e-9


def test_every_real_spectrum_as_it_is_saved(shared_data):
    patterns = ("meerkat/*.dat", "askap/*.dat", "askap/*.csv", "polkat/*.txt")
    paths = [path for pattern in patterns for path in sorted(shared_data.glob(pattern))]
    rows = dict(zip((path.stem for path in paths), catalogue(*paths), strict=True))
    assert len(rows) == 13
    assert [name for name, row in rows.items() if not row["nComp"]] == ["J1727_20240331"]
    # From the authors, or else from rmclean1d.
    known = {"J1727_20231022": -4.152, "J1727_20231125": -4.02, "J1727_20231112": -6.14}
    known |= {"SwiftJ1727_rmsynth_60218.48831018519": -4.77}
    for name, depth in known.items():
        assert abs(rows[name]["phiPeakPIfit_rm2"] - depth) < 2 * rows[name]["dPhiPeakPIfit_rm2"]
    assert rows["J1727_20231022"]["model"] == "thin"
    assert rows["J1832"]["flags"] & Flag.NO_STOKES_I
    # No model describes these two to their noise, so methods agree only to a 20th of the FWHM.
    for name, depth in (("J1832_with_I", 89.03), ("no_errors", -39.13)):
        assert abs(rows[name]["phiPeakPIfit_rm2"] - depth) < rows[name]["fwhmRMSF"] / 20
