"""mlcleanqu against the truth of simulations, the Cramér–Rao bound and rmsynth3d."""

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag, simulate
from rmtools_mlclean.simulate.cubes import run_rmtools
from tests.support.fields import (
    CHANNEL_NOISE,
    FREQ_HZ,
    LARGE,
    SMALL,
    as_cube,
    assert_accurate,
    cards,
    command,
    counts,
    field,
    field_cube,
    fit,
    noise_cube,
    write_list,
    write_pair,
    write_stokes_cube,
)


def read_complex(folder, pattern):
    real, imag = (fits.getdata(folder / pattern.format(part)) for part in ("real", "im"))
    return real + 1j * imag


def test_separate_cubes(tmp_path):
    table = fit(write_pair(tmp_path, field_cube()))
    assert_accurate(table)
    lone = table[(counts(table, LARGE) == 1)[table["y"] * LARGE[1] + table["x"]]]
    pixels = lone["y"] * LARGE[1] + lone["x"]
    turn = (lone["polAngle0_deg"] - field().angle0_deg[pixels, 0] + 90) % 180 - 90
    assert np.std(turn / lone["dPolAngle0_deg"]) == pytest.approx(1, abs=0.12)
    assert np.std((lone["amp"] - field().amp[pixels, 0]) / lone["dAmp"]) == pytest.approx(1, 0.12)


@pytest.mark.parametrize(
    ("parameters", "axis"), [("IQUV", 4), ("IQUV", 3), ("QU", 4), ("QU", 3), ("UQ", 4)]
)
def test_one_stokes_cube(tmp_path, parameters, axis):
    assert_accurate(fit(write_stokes_cube(tmp_path / "all.fits", field_cube(), parameters, axis)))


def test_descending_gigahertz(tmp_path):
    axis = {"CUNIT3": "GHz", "CRVAL3": FREQ_HZ[-1] / 1e9, "CDELT3": (FREQ_HZ[0] - FREQ_HZ[1]) / 1e9}
    assert_accurate(fit(write_pair(tmp_path, field_cube()[::-1], **axis)))


def test_zeroed_and_blank_channels(tmp_path):
    cube, kept = field_cube(), np.ones(FREQ_HZ.size, dtype=bool)
    cube[:6], cube[100:130], cube.real[200:205], cube.imag[250] = 0, 0, np.nan, 0
    kept[:6] = kept[100:130] = kept[200:205] = kept[250] = False
    assert_accurate(fit(write_pair(tmp_path, cube)), freq_hz=FREQ_HZ[kept])
    assert fits.getval(tmp_path / "out_components.fits", "ML_NCHAN", 1) == kept.sum()


def test_voxels_flagged_in_single_pixels(tmp_path):
    cube = field_cube()
    lost = np.random.default_rng(1).random(cube.shape) < 0.1
    cube[lost] = np.nan
    noise = np.where(lost, np.inf, CHANNEL_NOISE).reshape(FREQ_HZ.size, -1).T
    assert_accurate(fit(write_pair(tmp_path, cube)), noise=noise)


@pytest.mark.parametrize("stated", [False, True])
def test_noisy_channels_are_weighted_down(tmp_path, stated):
    extra = np.linspace(0, 2, FREQ_HZ.size) * CHANNEL_NOISE
    extra[40:50] = 30 * CHANNEL_NOISE
    noise = np.hypot(extra, CHANNEL_NOISE)
    cube = field_cube() + extra[:, None, None] * noise_cube(LARGE, 2)
    options = ["-n", write_list(tmp_path / "noise.txt", noise)] if stated else []
    assert_accurate(fit(write_pair(tmp_path, cube), *options, "-c", -4.5), noise=noise)


def test_noise_that_rises_tenfold_across_the_field(tmp_path):
    sigma = np.tile(np.geomspace(1, 10, LARGE[1]), LARGE[0])
    truth = simulate.pair_field(FREQ_HZ, sigma.size, np.random.default_rng(3), sigma)
    table = fit(write_pair(tmp_path, as_cube(truth.pol, LARGE)), products="components,maps")
    assert_accurate(table, truth=truth, noise=sigma[:, None] * CHANNEL_NOISE)
    measured = fits.getdata(tmp_path / "out_noise.fits").ravel()
    assert np.median(measured / sigma) == pytest.approx(1, abs=0.03)
    assert np.mean(fits.getdata(tmp_path / "out_flags.fits") & Flag.POOR_FIT > 0) < 0.01


def test_noise_gives_no_components(tmp_path):
    assert len(fit(write_pair(tmp_path, noise_cube((64, 64), 4)))) == 0


def test_the_false_alarm_rate_is_met(tmp_path):
    table = fit(write_pair(tmp_path, noise_cube((64, 64), 5)), "--false-alarm", 0.05)
    assert np.mean(counts(table, (64, 64)) > 0) == pytest.approx(0.05, rel=0.3)
    assert table["falseAlarm"].max() < 0.055


@pytest.mark.parametrize(("cutoff", "level"), [(50, 50), (-25, 25)])
def test_sky_below_the_cutoff_is_not_fitted(pair, tmp_path, cutoff, level):
    fit(pair, "-c", 1e9, products="components,clean")
    peaks = fits.getdata(tmp_path / "out_FDF_clean_tot.fits").max(axis=0).ravel()
    fitted = counts(fit(pair, "-c", cutoff, "--noise", 1), SMALL) > 0
    assert 0 < fitted.sum() < fitted.size
    assert np.array_equal(fitted, peaks > level)


def test_bell2013_takes_its_seeds_from_clean(pair):
    table = fit(pair, "--method", "bell2013")
    brightest = table[table["component"] == 0]
    misses = np.abs(np.array(brightest["phi_rm2"])[:, None] - field(SMALL).phi_radm2)
    assert np.median(np.nanmin(misses, axis=1) / brightest["dPhi_rm2"]) < 1
    assert np.mean(counts(table, SMALL) == field(SMALL).n_sources) > 0.8


@pytest.mark.parametrize("grid", [[], ["-l", 700, "-s", 3], ["-l", 900, "-d", 45]])
def test_the_dirty_fdf_is_that_of_rmsynth3d(tmp_path, grid):
    cube = field_cube(SMALL)
    cube[30:40] = cube[70:90, 2, 3] = complex(np.nan, np.nan)
    pair = write_pair(tmp_path, cube)
    noise = np.linspace(1, 2, FREQ_HZ.size) * CHANNEL_NOISE
    noise[30:40] = np.nan
    lists = write_list(tmp_path / "freq.txt", FREQ_HZ), write_list(tmp_path / "noise.txt", noise)
    run_rmtools("rmsynth3d", *pair, lists[0], "-n", lists[1], "-w", "variance", *grid)
    arguments = [*pair, "-n", lists[1], "-c", 1e9, "--products", "clean", "--keep-outliers", *grid]
    assert command(*arguments) == 0

    ours, theirs = (
        fits.getheader(tmp_path / name)
        for name in ("ML_FDF_clean_real.fits", "FDF_real_dirty.fits")
    )
    for key in ("NAXIS3", "CTYPE3", "CRPIX3", "CRVAL3", "CDELT3", "LAMSQ0", "BUNIT", "CRVAL1"):
        assert ours[key] == pytest.approx(theirs[key])
    dirty = read_complex(tmp_path, "FDF_{}_dirty.fits")
    miss = np.abs(read_complex(tmp_path, "ML_FDF_clean_{}.fits") - dirty).max(axis=0)
    # RM-Tools rounds its phases, of up to hundreds of radians, to float32.
    assert (miss / np.abs(dirty).max(axis=0)).max() < 5e-6


def test_resolved_shapes_reach_the_table_and_the_rmtable(tmp_path):
    freq_hz, rng = simulate.BANDS["meerkat"], np.random.default_rng(6)
    sigma_radm2 = 0.25 * simulate.fwhm_radm2(freq_hz)
    rows = [simulate.Source(40, 200), simulate.Source(-70, 200, sigma_phi_radm2=sigma_radm2)]
    pol = np.array([simulate.observe(freq_hz, [each], rng) for each in rows for _ in range(20)])
    axis = {"CRVAL3": freq_hz[0], "CDELT3": freq_hz[1] - freq_hz[0]}
    pair = write_pair(tmp_path, as_cube(pol, (2, 20)), **axis)
    table = fit(pair, "--resolved", "--rmtable", tmp_path / "rm.fits", "--false-alarm", 1e-4)
    assert counts(table, (2, 20)).tolist() == [1] * 40
    assert np.mean(table["shape"][:20] == "thin") >= 0.9
    assert list(table["shape"][20:]) == ["gaussian"] * 20
    pulls = (table["sigmaPhi_rm2"][20:] - sigma_radm2) / table["dSigmaPhi_rm2"][20:]
    assert np.sqrt(np.mean(pulls**2)) < 1.5
    widths = fits.getdata(tmp_path / "rm.fits")["rm_width"][20:]
    assert widths == pytest.approx(2.3548 * np.array(table["sigmaPhi_rm2"][20:]), rel=1e-4)


def test_a_poor_fit_suggests_shapes(tmp_path, capsys):
    rng = np.random.default_rng(7)
    source = simulate.Source(30, 200, sigma_phi_radm2=15)
    pol = np.array([simulate.observe(FREQ_HZ, [source], rng) for _ in range(35)])
    fit(write_pair(tmp_path, as_cube(pol, SMALL)))
    assert "try --shapes all" in capsys.readouterr().out


def steep_field(folder):
    """Write the field with a spectral index of -3 and white noise. Return Q and U, and I."""
    shape = (FREQ_HZ / np.mean(FREQ_HZ**-2.0) ** -0.5) ** -3.0
    truth = simulate.pair_field(FREQ_HZ, LARGE[0] * LARGE[1], np.random.default_rng(8))
    pol = np.zeros_like(truth.pol)
    for index in range(2):
        angle = np.radians(truth.angle0_deg[:, index, None])
        angle = angle + truth.phi_radm2[:, index, None] * (299_792_458 / FREQ_HZ) ** 2
        pol += np.nan_to_num(truth.amp[:, index, None] * np.exp(2j * angle))
    model = shape[:, None, None] * np.random.default_rng(9).uniform(500, 5000, LARGE)
    return truth, write_pair(folder, as_cube(truth.pol + pol * (shape - 1), LARGE)), model, shape


def test_a_stokes_i_model_is_divided_out(tmp_path):
    truth, pair, model, shape = steep_field(tmp_path)
    fits.writeto(tmp_path / "I.fits", model, cards(LARGE))
    table = fit(pair, "-i", tmp_path / "I.fits")
    assert_accurate(table, truth=truth, noise=CHANNEL_NOISE / shape)
    lone = table[(truth.n_sources == 1)[table["y"] * LARGE[1] + table["x"]]]
    lone = lone[lone["component"] == 0]
    ratios = lone["amp"] / truth.amp[lone["y"] * LARGE[1] + lone["x"], 0]
    assert np.median(ratios) == pytest.approx(1, abs=0.005)


def test_a_stokes_i_model_that_crosses_zero_is_flagged(pair, tmp_path, plain):
    model = np.full((FREQ_HZ.size, *SMALL), 1000.0)
    model[:, 0, 1], model[:, 0, 2], model[7, 0, 3] = np.linspace(5, -1, FREQ_HZ.size), -4, np.nan
    fits.writeto(tmp_path / "I.fits", model, cards(SMALL))
    table = fit(pair, "-i", tmp_path / "I.fits", products="components,maps,clean")
    flagged = fits.getdata(tmp_path / "out_flags.fits").ravel() & Flag.BAD_STOKES_I > 0
    assert np.flatnonzero(flagged).tolist() == [1, 2, 3]
    assert np.array_equal(counts(table, SMALL), counts(plain, SMALL))
    assert fits.getdata(tmp_path / "out_FDF_clean_tot.fits").max() < 200
