"""Cubes that were rounded, by the real fpack or to scaled integers."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean import Flag, refine_cube
from rmtools_mlclean.formats.stokes.matching import open_planes
from tests.support import skies
from tests.support.catalogues import command
from tests.support.skies import FREQ_HZ, Sky, edit_cubes, fit_sky, fpack, misses
from yardsticks.catalogue import cube_arguments


def _to_integers(zero_jy):
    edit_cubes(lambda hdus: hdus[0].scale("int16", bscale=4e-5, bzero=zero_jy))


# A number after -q is the seed of the dither.
ROUNDINGS = {
    "as LoTSS": lambda: fpack("-q1", "4"),
    "coarse": lambda: fpack("-q1", "1"),
    "no dither": lambda: fpack("-q0", "4"),
    "zeros kept": lambda: fpack("-qz1", "4"),
    "integers": lambda: _to_integers(0),
    "integers with an offset": lambda: _to_integers(0.01001),
    "packed integers": lambda: (_to_integers(0), fpack()),
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_rounded_noise_is_not_blank(rounding):
    sky = Sky.of_one(flux_jy=0.003).write()
    plain = fit_sky("--box", 5)
    ROUNDINGS[rounding]()
    rounded = fit_sky("--box", 5)
    assert (rounded["nComp"][0], rounded["N_channels"][0]) == (1, FREQ_HZ.size)
    assert abs(misses(rounded, "stokesI", sky.flux_at(rounded["freq0_Hz"]))) < 3
    assert abs(misses(rounded, "fracPol", plain["fracPol"])) < 0.3
    assert rounded["dFracPol"][0] == pytest.approx(plain["dFracPol"][0], rel=0.03)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_the_zeros_around_a_mosaic_stay_blank(rounding, tmp_path):
    Sky(np.array([26.0, 8.0]), np.array([32.0, 12.0]), skies.sky_header(64)).write()

    def blank(hdus):
        hdus[0].data[:, :, :20] = hdus[0].data[7] = 0

    edit_cubes(blank)
    ROUNDINGS[rounding]()
    sources = fit_sky()
    assert list(sources["flags"]) == [0, Flag.NO_DATA]
    assert sources["N_channels"][0] == FREQ_HZ.size - 1
    read = open_planes(Path("Q.fits"), tmp_path)[0].open_reader(tmp_path)
    is_zero = read(range(64 * 64), range(FREQ_HZ.size)).reshape(-1, 64, 64) == 0
    assert is_zero[:, :, :20].all()
    assert is_zero[8:, :, 20:].mean() < 0.01
    assert not read(range(64 * 30 + 19, 64 * 30 + 20), [3]).any()


def test_a_lone_zero_in_a_packed_cube_of_noise_is_a_flag():
    Sky.of_one(8, 8, skies.sky_header(16)).write()
    level, header = fits.getdata("Q.fits", header=True, memmap=False)
    level = np.random.default_rng(0).normal(2e-4, 1e-5, level.shape).astype(np.float32)
    level[::4, 8, 8] = 0
    fits.writeto("N.fits", level, header)
    plain = refine_cube("Q.fits", "U.fits", channel_noise="N.fits", products="maps")
    fpack("-q1", "4", names="N")
    packed = refine_cube("Q.fits", "U.fits", channel_noise="N.fits", products="maps")
    assert packed.maps["noise"][8, 8] == pytest.approx(plain.maps["noise"][8, 8], rel=0.02)


@pytest.fixture
def tabled():
    """Cubes with a gap in their band, which only their table of frequencies tells."""
    freq_hz = FREQ_HZ + 40e6 * (FREQ_HZ > 950e6)
    beams = np.outer(freq_hz[0] / freq_hz, [6, 5, 0])
    Sky.of_one(freq_hz=freq_hz, beam=beams).write()
    edit_cubes(lambda hdus: hdus.append(fits.BinTableHDU(Table({"FREQ": freq_hz}), name="FREQS")))


def test_tables_of_frequencies_and_beams_are_kept(tabled):
    plain = fit_sky("--box", 5)
    fpack("-g", "-q", "0")
    packed = fit_sky("--box", 5)
    assert packed["nComp"][0] == 1
    assert abs(misses(packed, "phiPeakPIfit_rm2", skies.DEPTH_RADM2)) < 3
    assert abs(misses(packed, "spectralIndex", -0.7)) < 3
    for name in ("phiPeakPIfit_rm2", "stokesI", "fracPol"):
        assert packed[name][0] == plain[name][0]


def test_a_table_that_is_itself_packed_is_refused(capsys):
    freq_hz = np.linspace(800e6, 1088e6, 1000)  # fpack leaves a small table alone
    Sky.of_one(4, 4, skies.sky_header(8, freq_hz=freq_hz), freq_hz=freq_hz).write()
    edit_cubes(lambda hdus: hdus.append(fits.BinTableHDU(Table({"FREQ": freq_hz}), name="FREQS")))
    fpack("-table")
    assert command(*cube_arguments(Path())) == 2
    assert "unpack it with funpack" in capsys.readouterr().err
