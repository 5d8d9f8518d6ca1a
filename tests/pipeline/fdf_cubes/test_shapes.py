"""mlclean3d with shapes, channel widths and leakage, on RM-Tools' own cubes."""

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag, simulate
from tests.support.hard_spectra import thin, with_noise
from tests.support.scenes import FREQ_HZ, SMALL, Scene, pair_field
from yardsticks.shapes import averaged, cube_against_channels

N_PIXELS = SMALL[0] * SMALL[1]


def scene_of(folder, spectrum, flagged_share=0.0, synthesis=()):
    pol = with_noise(np.tile(spectrum, (N_PIXELS, 1)), simulate.channel_noise(FREQ_HZ), seed=1)
    pol[np.random.default_rng(2).random(pol.shape) < flagged_share] = complex(np.nan, np.nan)
    truth = simulate.PairField(**vars(pair_field(SMALL)) | {"pol": pol})
    return Scene.make(folder, truth=truth, synthesis=synthesis)


def pulls(rows, name, value):
    misses = (rows[name] - value) / rows[f"d{name[0].upper()}{name[1:]}"]
    return np.sqrt(np.mean(misses**2))


@pytest.mark.parametrize("flagged_share", [0.0, 0.1])
def test_a_spectral_index_is_one_power_law(tmp_path, capsys, flagged_share):
    scene = scene_of(tmp_path, 200 * (FREQ_HZ / 935e6) ** -0.8 * thin(FREQ_HZ, 40), flagged_share)
    assert len(scene.fit()) > 1.5 * N_PIXELS
    assert "try --shapes all" in capsys.readouterr().out
    for options in (("--shapes", "all"), ("--resolved", "--freq", scene / "freq.txt")):
        rows = scene.fit(*options)
        laws = rows[np.char.strip(rows["shape"]) == b"powerlaw"]
        assert len(rows) <= N_PIXELS + 1
        assert len(laws) >= N_PIXELS - 3
        assert pulls(laws, "alpha", -0.8) < 1.35
        assert pulls(laws, "phi_rm2", 40) < 1.35
        assert np.all(scene.read("rivalDeltaBIC") > 0)
    assert "--shapes" not in capsys.readouterr().out


@pytest.mark.parametrize("snr", [30, 2000])
def test_the_fdf_gives_what_the_channels_give(snr):
    single, same_shape, furthest = cube_against_channels("askap", snr, 8)
    assert single >= 0.96
    assert same_shape > 0.9
    assert furthest < 0.2


def test_channel_widths_need_no_list_where_the_rmsf_shows_them(tmp_path, capsys):
    width_hz = FREQ_HZ[1] - FREQ_HZ[0]
    spectrum = 40 * averaged(FREQ_HZ, width_hz, lambda lamsq: np.exp(6000j * lamsq))
    scene = scene_of(tmp_path, spectrum, synthesis=("-l", 3600))
    assert np.mean(scene.fit()["flags"] & Flag.CHANNEL_LOSS > 0) > 0.9
    assert "try --channel-width auto" in capsys.readouterr().out
    for width in ("auto", width_hz):
        rows = scene.fit("--channel-width", width)
        assert pulls(rows[rows["component"] == 0], "amp", 40) < 1.35


def test_leakage_stays_out_of_the_maps_and_the_rmtable(tmp_path):
    slab = np.sinc(60 * (299_792_458 / FREQ_HZ) ** 2 / np.pi)
    scene = scene_of(tmp_path, 300 * thin(FREQ_HZ, 1) + 900 * slab * thin(FREQ_HZ, 500))
    rows = scene.fit("--shapes", "slab", "--leakage", -5, 5, "--rmtable", tmp_path / "rm.fits")
    assert np.count_nonzero(rows["flags"] & Flag.LEAKAGE) == N_PIXELS
    assert np.abs(scene.read("phiPeakPIfit_rm2") - 500).max() < 2
    table = fits.getdata(tmp_path / "rm.fits")
    assert len(table) == len(rows) - N_PIXELS
    slabs = table[table["rm_method"] == "QUfit - Burn slab"]
    assert len(slabs) >= N_PIXELS
    assert np.median(slabs["rm_width"]) == pytest.approx(60, abs=0.2)
    assert np.median(slabs["Ncomp"]) == 1
    assert scene.header("nComp")["ML_LEAK"] == "-5 5"
