"""--screen, in cubes and catalogues: against the truth of a galaxy, and on skies of other kinds."""

import itertools

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from spectral_cube import Projection

from rmtools_mlclean import FitOptions, Flag, refine_cube, refine_spectra, simulate
from rmtools_mlclean.cli import mlcleancat
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.pipeline.advice import SCREEN_HINT, SHAPES_HINT
from rmtools_mlclean.pipeline.stokes_cubes.source import StokesSource
from rmtools_mlclean.simulate.cubes import write_stokes
from rmtools_mlclean.simulate.galaxy import observe_galaxy
from tests.support.fields import command
from yardsticks import galaxy

FREQ_HZ = simulate.BANDS["meerkat"]
LAMSQ_M2, NOISE = lambda_squared_m2(FREQ_HZ), simulate.channel_noise(FREQ_HZ)
KEYS = ("phiScreen_rm2", "sigmaScreen_rm2", "polAngle0Screen_deg", "fracPol0Screen")
ERRORS = ("dPhiScreen_rm2", "dSigmaScreen_rm2", "dPolAngle0Screen_deg", "dFracPol0Screen")


def noisy(pol, count=40):
    parts = np.random.default_rng(1).standard_normal((2, count, FREQ_HZ.size))
    return pol + NOISE * (parts[0] + 1j * parts[1])


def thin(phi_radm2, snr=100):
    return snr * np.exp(2j * (phi_radm2 * LAMSQ_M2 + np.radians(20)))


def screened(pol):
    """Fit spectra under a flat Stokes I of 400."""
    total = np.random.default_rng(2).normal(400, NOISE, pol.shape)
    return refine_spectra(
        FREQ_HZ, pol.real, pol.imag, NOISE, i=total, screen=True, ncores=1
    ).sources


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("galaxy")
    observe_galaxy(FREQ_HZ, 24, np.random.default_rng(1), sigma_radm2=(10, 20)).write(folder)
    return folder


def run(folder, prefix, *options):
    cubes = folder / "Q.fits", folder / "U.fits", "--stokes-i", folder / "I.fits"
    return command(*cubes, "-l", 1000, "-o", prefix, "--products", "maps,components", *options)


def written(folder, prefix):
    paths = folder.glob(f"{prefix}*.fits")
    return {path.name.removeprefix(prefix): path.read_bytes() for path in paths}


@pytest.fixture(scope="module")
def whole(folder):
    assert run(folder, "whole_", "--screen") == 0
    return written(folder, "whole_")


def test_a_kolmogorov_screen():
    maps = [galaxy.fit_galaxy(FREQ_HZ, 48, seed=1)]
    weak, strong, every = (
        galaxy.score_screens(maps, each)
        for each in (galaxy.WEAK_SIGMA, galaxy.STRONG_SIGMA, galaxy.ANY_SIGMA)
    )
    assert strong.n_pixels > 100
    assert every.covered >= 0.85
    assert strong.covered >= 0.75
    assert strong.miss_radm2 < 0.75 * strong.peak_miss_radm2
    assert every.sigma_ratio == pytest.approx(1, abs=0.2)
    assert weak.error_radm2 <= 2.5 * weak.miss_radm2
    assert every.flagged < 0.02


@pytest.mark.parametrize("sigma_radm2", [0, 5, 15])
def test_the_ends_of_the_family_are_a_thin_source_and_burns_law(sigma_radm2):
    found = screened(noisy(thin(-70) * np.exp(-2 * (sigma_radm2 * LAMSQ_M2) ** 2)))
    assert not (found["flags"] & Flag.NOT_A_SCREEN).any()
    for key, error, truth in zip(KEYS, ERRORS, (-70, sigma_radm2, 20, 0.25), strict=True):
        assert np.mean(np.abs(found[key] - truth) < 3 * found[error]) > 0.9, key
    assert np.median(found["dPhiScreen_rm2"]) < 0.5 + sigma_radm2 / 4


def test_two_sources_far_apart_are_flagged_and_covered():
    found = screened(noisy(thin(-200) + thin(250, snr=50)))
    assert (found["flags"] & Flag.NOT_A_SCREEN).all()
    assert (np.abs(found["phiScreen_rm2"] + 50) < 2 * found["dPhiScreen_rm2"]).all()


def test_noise_has_no_screen():
    found = screened(noisy(0))
    assert all(np.isnan(found[key]).all() for key in KEYS + ERRORS)


def test_a_pixel_has_the_screen_of_its_spectrum(folder):
    paths = [folder / f"{stokes}.fits" for stokes in "QUI"]
    noise = np.full(FREQ_HZ.size, simulate.channel_noise(FREQ_HZ, 1e-5))
    options = FitOptions(shapes="thin", false_alarm=1e-3, channel_width_hz=0)
    alike = {"phi_max_radm2": 1000, "options": options, "screen": True, "ncores": 1}
    maps = refine_cube(*paths[:2], stokes_i=paths[2], channel_noise=noise, **alike).maps
    bright = maps["ampPeakPIfit"] > 30 * maps["noise"]
    q, u, i = (fits.getdata(path)[:, bright].T for path in paths)
    sources = refine_spectra(FREQ_HZ, q, u, noise, i=i, **alike).sources
    assert len(sources) > 30
    for key, error in zip(KEYS, ERRORS, strict=True):
        assert np.median(np.abs(maps[key][bright] - sources[key]) / sources[error]) < 0.1, key


def test_mlcleancat_writes_the_columns(tmp_path):
    pol = noisy(thin(40) * np.exp(-2 * (8 * LAMSQ_M2) ** 2), 1)[0]
    errors = np.full((2, FREQ_HZ.size), NOISE)
    np.savetxt(tmp_path / "src.dat", np.transpose([FREQ_HZ, pol.real, pol.imag, *errors]))
    assert mlcleancat.main([f"{tmp_path}/src.dat", "--screen", "-o", f"{tmp_path}/ML_"]) == 0
    table = Table.read(tmp_path / "ML_sources.fits", mask_invalid=False)
    assert table.meta["ML_SCRN"]
    assert abs(table["sigmaScreen_rm2"][0] - 8) < 2 * table["dSigmaScreen_rm2"][0] < 8
    assert np.isnan(table["fracPol0Screen"][0])  # without Stokes I


@pytest.mark.parametrize("options", [("--tile-pixels", 37), ("--ncores", 2)])
def test_tiles_and_threads_change_nothing(folder, whole, options):
    assert run(folder, "parts_", "--screen", *options) == 0
    assert written(folder, "parts_") == whole


def test_a_cluster_changes_nothing(folder, whole, cluster):
    assert run(folder, "far_", "--screen", "--scheduler", cluster.scheduler.address) == 0
    assert written(folder, "far_") == whole


def test_a_run_resumes_only_with_its_screen(folder, whole, monkeypatch, capsys):
    fit_tile, started = StokesSource.fit_tile, itertools.count()

    def interrupted(*arguments):
        if next(started) == 2:
            raise KeyboardInterrupt
        return fit_tile(*arguments)

    monkeypatch.setattr(StokesSource, "fit_tile", interrupted)
    assert run(folder, "cut_", "--screen") == 130
    assert run(folder, "cut_", "--resume") == 2
    assert run(folder, "cut_", "--screen", "--resume") == 0
    assert "tiles were already done" in capsys.readouterr().out
    assert written(folder, "cut_") == whole


@pytest.mark.usefixtures("whole")
def test_the_maps_open_in_spectral_cube(folder):
    units = dict.fromkeys(("stokesI", "dAmpPeakPIfit", "ampPeakPIfitEff", "mom0"), "Jy / beam")
    units |= dict(zip(KEYS + ERRORS, ("rad / m2", "rad / m2", "deg", "") * 2, strict=True))
    for name, unit in units.items():
        with fits.open(folder / f"whole_{name}.fits") as hdus:
            image = Projection.from_hdu(hdus[0])
            assert (str(image.unit), image.wcs.has_celestial) == (unit, True), name
            assert image.beam.major.to_value("arcsec") == pytest.approx(12)


def test_the_hint_names_a_screen_until_one_is_fitted(folder, capsys):
    for options, is_hinted in (((), True), (("--shapes", "all"), True), (("--screen",), False)):
        assert run(folder, "hint_", *options) == 0
        output = capsys.readouterr().out
        assert (SCREEN_HINT in output, SHAPES_HINT in output) == (is_hinted, False), options


@pytest.mark.parametrize("shape", [(FREQ_HZ / 1e9) ** -1, np.sinc(40 * LAMSQ_M2 / np.pi)])
def test_the_hint_names_shapes_for_a_steep_spectrum_or_a_slab(tmp_path, capsys, shape):
    q, u, _ = write_stokes(tmp_path, FREQ_HZ, noisy(thin(40, snr=200) * shape).reshape(5, 8, -1))
    assert command(q, u, "-l", 1000, "--products", "components") == 0
    assert SHAPES_HINT in capsys.readouterr().out
