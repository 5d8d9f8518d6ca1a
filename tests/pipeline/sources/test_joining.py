"""Several bands or epochs as one source."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polspectra
import pytest
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean import FitOptions, Flag, InputError, read_results, refine_spectra
from rmtools_mlclean.formats.tables.fits_rows import as_ascii
from rmtools_mlclean.formats.tables.polspectra import spectrum_columns, write_polspectra
from rmtools_mlclean.formats.tables.spectra import Spectrum
from rmtools_mlclean.simulate.calibration import BandFaults
from rmtools_mlclean.simulate.two_bands import LOW_HZ, MID_FAULTS, MID_HZ
from tests.support.catalogues import catalogue, command, digests, interrupted, thin_source
from yardsticks.bands import TwoBands
from yardsticks.catalogue import read, rms, same_rows

COUNT = 24
BANDS_HZ = LOW_HZ[::3], MID_HZ[::3]
EVERY = np.arange(COUNT)
QUICK = "--shapes", "thin", "-l", 600


@pytest.fixture(scope="module")
def field():
    return TwoBands.observe(COUNT, 1, bands_hz=BANDS_HZ, kinds={"thin": 1.0}, snr=(40, 300))


@pytest.fixture
def pair(field):
    return field.write("low.fits", 0), field.write("mid.fits", 1)


def assert_true_depths(field, sources, rows=EVERY):
    misses = sources["phiPeakPIfit_rm2"] - field.truth.phi_radm2[rows, 0]
    assert np.abs(misses / sources["dPhiPeakPIfit_rm2"]).max() < 3.5
    return rms(misses)


def test_the_offsets_are_found_and_the_depths_beat_either_band(field, pair, capsys):
    sources = catalogue("--join", *pair, *QUICK)
    assert "repeat" not in capsys.readouterr().err
    bands = read("ML_", "bands")
    assert np.abs(field.offset_pulls(bands)).max() < 3
    assert bands["dPhi_rm2"][1] < MID_FAULTS.ionosphere_radm2 / 3
    assert bands["gainI"][1] == pytest.approx(MID_FAULTS.gain, abs=0.003)
    assert (list(bands["solved"]), bands.meta["ML_FMT"]) == ([1, 1], 1)
    assert set(sources["nComp"]) == {1}
    alone = catalogue(pair[0], *QUICK, prefix="low_")
    assert assert_true_depths(field, sources) < 0.7 * assert_true_depths(field, alone)
    catalogue("ML_joined.fits", *QUICK, prefix="again_")
    assert same_rows("ML_", "again_")
    polspectra.from_FITS("ML_joined.fits").verify_table()


def test_arrays_give_what_files_give(field, pair):
    sources, result = catalogue(*pair, "--join"), field.joined()
    for name in ("phiPeakPIfit_rm2", "dPhiPeakPIfit_rm2", "fracPol", "dSpectralIndex"):
        assert np.array(result.sources[name]) == pytest.approx(np.array(sources[name]), rel=1e-6)
    assert result.bands["phi_rm2"][1] == pytest.approx(read("ML_", "bands")["phi_rm2"][1])


def test_complex_sources_leakage_and_interference_do_not_move_the_offsets():
    field = TwoBands.observe(60, 2, bands_hz=BANDS_HZ, snr=(30, 1000))
    i, q, _ = field.stokes
    field.stokes[1:, :20] = field.noise_jy * np.random.default_rng(2).normal(
        size=(2, *q[:20].shape)
    )
    q[:20] += 0.01 * i[:20]
    q[:, [100, 101, 120]] += 200 * field.noise_jy.min()
    assert np.abs(field.offset_pulls(field.joined(cutoff=1e9).bands)).max() < 3


def test_offsets_far_beyond_the_usual_are_found_with_a_warning(caplog):
    faults = BandFaults(gain=0.5, angle_deg=-70.0, ionosphere_radm2=-4.0)
    epochs_hz = np.linspace(120e6, 168e6, 240), np.linspace(120.1e6, 168.1e6, 240)
    field = TwoBands.observe(10, 3, faults, epochs_hz, {"thin": 1.0}, (40, 100))
    assert np.abs(field.offset_pulls(field.joined(cutoff=1e9).bands)).max() < 3
    assert "more than expected" in caplog.text


def test_with_too_few_sources_the_errors_cover_the_offsets(field, capsys):
    rows = np.argsort(field.truth.flux_jy * field.truth.fraction[:, 0])[-3:]
    few = [field.write(f"{number}.fits", number, rows) for number in (0, 1)]
    sources = catalogue(*few, "--join")
    assert "too few bright sources" in capsys.readouterr().err
    assert list(read("ML_", "bands")["solved"]) == [1, 0]
    assert (sources["flags"] & Flag.BAND_OFFSETS).all()
    assert_true_depths(field, sources, rows)
    unaware = field.fit(options=FitOptions(model="thin", posterior=False)).sources[rows]
    misses = unaware["phiPeakPIfit_rm2"] - field.truth.phi_radm2[rows, 0]
    assert np.abs(misses / unaware["dPhiPeakPIfit_rm2"]).min() > 8


def test_sources_are_matched_by_position_and_may_lack_a_band(field):
    first, second = EVERY[:-2], EVERY[:1:-1]
    numbers = as_ascii(f"s{row}" for row in range(second.size))
    low = field.write("low.fits", 0, first)
    mid = field.write("mid.fits", 1, second, cat_id=numbers, dec=1 / 3600)
    sources = catalogue(low, mid, "--join", 2, *QUICK)
    assert list(sources["source"][-3:]) == ["s21", "s0_band1", "s1_band1"]
    assert list(sources["N_channels"] + sources["nOutliers"]) == [96] * 2 + [144] * 20 + [48] * 2
    assert_true_depths(field, sources, np.r_[first, second[:2]])
    assert command(low, mid, "--join", 0.5) == 2


def test_rows_of_one_table_that_share_a_name_are_bands(field, pair, capsys):
    tables = [fits.getdata(name) for name in pair]
    rows = [row for table in tables for row in table][1:]
    spectra = [Spectrum(row["freq"], np.array(row[4:10])) for row in rows]
    columns = {"cat_id": as_ascii(row["cat_id"] for row in rows)} | spectrum_columns(spectra)
    write_polspectra(Path("both.fits"), [columns], len(rows), {}, "Jy")
    assert len(catalogue("both.fits", *QUICK)) == 2 * COUNT - 1
    assert "give --join" in capsys.readouterr().err
    assert_true_depths(field, catalogue("both.fits", "--join", *QUICK), np.roll(EVERY, -1))


def test_each_band_has_its_own_noise(field, capsys):
    low = field.write("low.fits", 0)
    sound = catalogue(low, field.write("mid.fits", 1), "--join", *QUICK)
    sources = catalogue(low, field.write("mid.fits", 1, noise=1 / 3), "--join", *QUICK)
    assert "times their errors" in capsys.readouterr().err
    assert np.array(read("ML_", "bands")["noiseScale"]) == pytest.approx([1, 3], rel=0.1)
    ratio = sources["dPhiPeakPIfit_rm2"] / sound["dPhiPeakPIfit_rm2"]
    assert np.median(ratio) == pytest.approx(1, abs=0.1)


def test_two_text_spectra_without_errors_are_one_source():
    quiet, noisy = thin_source(40, 1), thin_source(40, 2)
    noisy[2:4] += 0.01 * np.random.default_rng(3).normal(size=noisy[2:4].shape)
    for name, columns in (("a.dat", quiet), ("b.dat", noisy)):
        np.savetxt(name, columns[:4].T, header="freq I Q U")
    (source,) = catalogue("a.dat", "b.dat", "--join", "--ionosphere", "0:0", "0:0")
    errors = fits.getdata("ML_joined.fits")["stokesQ_error"][0]
    assert errors[[0, -1]] == pytest.approx([0.001, 0.01], rel=0.2)
    assert source["median_channel_width"] == pytest.approx(np.diff(quiet[0])[0])
    assert abs(source["phiPeakPIfit_rm2"] - 40) < 3 * source["dPhiPeakPIfit_rm2"] < 2


def test_a_stated_ionosphere_is_taken_out_first_and_its_error_is_shared(field, pair):
    sources = catalogue(*pair, "--join", "--ionosphere", "-2:0.7", "fit", *QUICK)
    bands = read("ML_", "bands")
    assert list(bands["ionosphere_rm2"]) == [-2, 0]
    assert abs(bands["phi_rm2"][1] + 0.5) < 3 * bands["dPhi_rm2"][1]
    assert np.median(sources["phiPeakPIfit_rm2"] - field.truth.phi_radm2[:, 0]) == pytest.approx(
        2, abs=0.3
    )
    assert 0.7 < sources["dPhiPeakPIfit_rm2"].min() < 0.75
    assert set(Table.read("ML_rmtable.fits")["ionosphere"]) == {"Constant RM"}
    catalogue(*pair, "--join", "--ionosphere", "0:0,1.5:0.01", *QUICK)
    assert read("ML_", "bands")["dPhi_rm2"][1] < 0.01


def test_repeats_and_unlike_beams_are_warned_of(field, capsys):
    low = field.write("low.fits", 0, EVERY[:6], beam_maj=20 / 3600)
    names = as_ascii(f"other{row}" for row in range(6))
    mid = field.write("mid.fits", 1, EVERY[:6], beam_maj=10 / 3600, cat_id=names)
    catalogue(low, mid, *QUICK)
    assert "give --join" in capsys.readouterr().err
    catalogue(low, mid, "--join", 1, *QUICK)
    assert "10 arcsec in mid.fits and 20 in low.fits" in capsys.readouterr().err
    catalogue(low, field.write("far.fits", 1, EVERY[:6], dec=5.0), *QUICK)
    assert "--join" not in capsys.readouterr().err


def test_a_joined_run_resumes_and_is_drawn_without_its_inputs(field, pair, tmp_path, capsys):
    words = *pair, "--join", *QUICK
    catalogue(*words)
    whole = digests(tmp_path)
    interrupted(words, 1)
    assert command(*words, "--resume", "--ionosphere", "1", "fit") == 2
    assert command(*words, "--resume") == 0
    assert "Resumed with 1 of 2" in capsys.readouterr().out
    assert digests(tmp_path) == whole
    Path(pair[1]).unlink()
    predicted = read_results("ML_components.fits").predict(field.truth.freq_hz, source="s3")
    left = (predicted - field.truth.polarisation()[3]) / field.noise_jy
    assert np.sum(np.abs(left) ** 2) < 30


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("low.fits --join", "the inputs hold 1"),
        ("low.fits mid.fits --join -1", "must be positive"),
        ("low.fits ./low.fits --join", "given twice"),
        ("low.fits far.fits --join", "from its namesake"),
        ("low.fits mid.fits bad.dat --join", "needs every band"),
        ("low.fits mid.fits --join --ionosphere 1.5", "each of the 2 bands"),
        ("low.fits mid.fits --ionosphere 1,2", "or else --join"),
        ("low.fits done.fits --join --ionosphere 1 2", "done.fits is already corrected"),
        ("low.fits mid.fits --join --sources list.csv", "--join takes spectra"),
    ],
)
def test_refusals(field, pair, capsys, words, cause):
    field.write("far.fits", 1, dec=1.0)
    field.write("done.fits", 1, ionosphere=b"FRion")
    Path("bad.dat").write_text("1 2\n")
    assert command(*words.split()) == 2
    assert cause in capsys.readouterr().err
    assert not list(Path().glob("ML_*"))


def test_bad_numbers_of_bands_are_refused(field):
    for band in (field.band[1:], field.band + 0.5):
        with pytest.raises(InputError, match="a whole number for each"):
            replace(field, band=band).joined()
    assert refine_spectra(*thin_source(40, 1)[[0, 2, 3]]).bands is None
