"""The ionosphere in every route that has channels, with the real FRion's and spinifex's files."""

import warnings
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from rmtools_mlclean.tasks import mlclean, mlcleancat

from rmtools_mlclean import (
    FitOptions,
    InputError,
    read_results,
    refine_cube,
    refine_spectra,
    refine_spectrum,
    run_mlclean,
)
from rmtools_mlclean.cli import mlcleanqu
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate.calibration import ionosphere_response
from rmtools_mlclean.simulate.cubes import stokes_header
from rmtools_mlclean.simulate.spectra import synthesise_and_clean
from tests.support.catalogues import catalogue, command
from tests.support.spectrum_folder import Spectrum
from yardsticks.catalogue import same_rows

FREQ_HZ = np.linspace(200e6, 260e6, 96)
PHI, ANGLE_DEG, NOISE = 7.0, 30.0, 0.05
SKY = np.exp(2j * (PHI * lambda_squared_m2(FREQ_HZ) + np.radians(ANGLE_DEG)))
SIDE = 24


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noisy(pol, seed=1):
    noise = NOISE * np.random.default_rng(seed).standard_normal((2, *np.shape(pol)))
    return np.real(pol) + noise[0], np.imag(pol) + noise[1]


def columns(theta):
    return np.array([FREQ_HZ, *noisy(SKY * theta), *np.full((2, FREQ_HZ.size), NOISE)])


def write_cubes(folder, theta):
    """One source in the middle of the image, and a list that has it."""
    offsets = np.indices((SIDE, SIDE)) - SIDE // 2
    beam = np.exp(-4 * np.log(2) * np.sum(offsets**2, axis=0) / 9)
    header = stokes_header(FREQ_HZ, (SIDE, SIDE))
    header.update(BMAJ=3 * header["CDELT2"], BMIN=3 * header["CDELT2"], BPA=0, SPECSYS="TOPOCENT")
    header.update(CRPIX1=SIDE // 2 + 1, CRPIX2=SIDE // 2 + 1)
    for name, values in zip("QU", noisy((SKY * theta)[:, None, None] * beam), strict=True):
        fits.writeto(folder / f"{name}.fits", values.astype(np.float32), header)
    (folder / "list.csv").write_text(f"ra,dec\n{header['CRVAL1']},{header['CRVAL2']}\n")


def rm_through_a_day(spinifex, patch):
    """Return spinifex's RM above ASKAP, from the IONEX file that it ships. Nothing is fetched."""
    from astropy.coordinates import EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import data, iers

    ionex = Path(str(files("spinifex.data.tests") / "codg0080.20i.Z"))
    patch.setattr(spinifex.ionospheric.ionex_manipulation, "_download_ionex", lambda **_: [ionex])
    with iers.conf.set_temp("auto_download", False), data.conf.set_temp("allow_internet", False):
        return spinifex.get_rm.get_rm_from_skycoord(
            loc=EarthLocation(lon=116.637 * units.deg, lat=-26.696 * units.deg),
            times=Time("2020-01-08T06:00") + np.linspace(0, 8, 25) * units.hour,
            source=SkyCoord(10, -45, unit="deg"),
            prefix="cod",
            remove_midnight_jumps=False,
        )


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    """Cubes under a real ionosphere, each package's file for it, and its corrected cubes."""
    folder = tmp_path_factory.mktemp("ionosphere")
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("ignore")
        pytest.importorskip("spinifex.get_rm")
        frion = pytest.importorskip("FRion.predict")
        import spinifex
        from FRion.correct import apply_correction_to_files
        from spinifex.image_tools import fits_tools, image_tools

        rm = rm_through_a_day(spinifex, patch)
        fine = np.interp(np.linspace(0, 24, 2001), np.arange(25), rm.rm)
        theta = np.exp(2j * np.outer(lambda_squared_m2(FREQ_HZ), fine)).mean(axis=1)
        write_cubes(folder, theta)
        cubes, text = [folder / "Q.fits", folder / "U.fits"], folder / "frion.txt"
        predicted = frion.numeric_integration(rm.times.mjd * 86400, rm.rm, FREQ_HZ)
        frion.write_modulation(FREQ_HZ, predicted, text)
        apply_correction_to_files(*cubes, text, folder / "Q.FRion.fits", folder / "U.FRion.fits")
        integrated = image_tools.get_integrated_rm(rm, FREQ_HZ * units.Hz)
        fits_tools.correct_fits_images(*cubes, integrated)
    assert np.abs(theta).min() < 0.8  # so no constant rotation would undo it
    return SimpleNamespace(
        folder=folder,
        theta=theta,
        files={"FRion": text, "spinifex": folder / "Q.spinifex.ionorm.fits"},
        errors={"FRion": 0.0, "spinifex": integrated.rm_error},
    )


def assert_sky(row, added_radm2=0.0):
    own_radm2 = (row["dPhi_rm2"] ** 2 - added_radm2**2) ** 0.5
    assert own_radm2 < 0.02
    assert abs(row["phi_rm2"] - PHI) < 3.5 * own_radm2
    assert abs(row["polAngle0_deg"] - ANGLE_DEG) < 3.5 * row["dPolAngle0_deg"] < 6
    assert abs(row["amp"] - 1) < min(3.5 * row["dAmp"], 0.04)


def assert_drawn(results, **choice):
    """The stored fit predicts the sky, and its figure has the corrected channels."""
    assert np.abs(results.predict(FREQ_HZ, **choice) - SKY).max() < 0.05
    with results._open_viewer(None) as viewer:
        channels = viewer.views.with_inputs(results._find(**choice)).channels
    assert np.mean(np.abs((channels.pol[::-1] - SKY) / channels.error[::-1]) ** 2) == pytest.approx(
        2, abs=0.6
    )


def stokes_run(*words):
    options = "-l", 40, "--ncores", 1, "--products", "components", "--rmtable", "rm.fits"
    return mlcleanqu.main([str(word) for word in (*words, *options, "-o", Path.cwd() / "qu_")])


def middle_row():
    table = Table.read("qu_components.fits")
    (row,) = table[(table["x"] == SIDE // 2) & (table["y"] == SIDE // 2)]
    return row


@pytest.mark.parametrize("method", ["FRion", "spinifex"])
def test_real_files_undo_a_changing_rotation(real, method):
    file, error = real.files[method], real.errors[method]
    q, u, listed = (real.folder / name for name in ("Q.fits", "U.fits", "list.csv"))
    assert stokes_run(q, u, "--ionosphere", file) == 0
    assert_sky(middle_row(), error)
    assert_drawn(read_results("qu_components.fits"), pixel=(SIDE // 2,) * 2)

    catalogue("--ionosphere", file, q, u, "--sources", listed)
    assert_sky(*Table.read("ML_components.fits"), error)
    for name in ("rm.fits", "ML_rmtable.fits"):
        assert set(Table.read(name)["ionosphere"]) == {method}

    spectrum = Spectrum.make(Path("src.dat"), columns(real.theta), phiMax_radm2=40)
    assert spectrum.fit("--ionosphere", file, "-S")["ionosphere"] == method
    catalogue("src.dat", "--ionosphere", file, prefix="text_")
    for name in ("src_ML_components.ecsv", "text_components.fits"):
        assert_sky(*read_results(name).components, error)
        assert_drawn(read_results(name), row=0)
    assert abs(spectrum.fit()["phiPeakPIfit_rm2"] - PHI) > 0.3


@pytest.mark.parametrize("method", ["FRion", "spinifex"])
def test_corrected_cubes_are_not_corrected_again(real, method, capsys):
    cubes = [real.folder / f"{name}.{method}.fits" for name in "QU"]
    listed = "--sources", real.folder / "list.csv"
    assert stokes_run(*cubes, "--ionosphere", real.files[method]) == 2
    assert command(*cubes, *listed, "--ionosphere", 1) == 2
    assert capsys.readouterr().err.count(f"already corrected for the ionosphere ({method})") == 2
    assert stokes_run(*cubes) == 0
    assert_sky(middle_row(), real.errors[method])
    catalogue(*cubes, *listed, "--ionosphere", "0:0.25")
    assert_sky(*Table.read("ML_components.fits"), 0.25)
    for name in ("rm.fits", "ML_rmtable.fits"):
        assert set(Table.read(name)["ionosphere"]) == {method}


def test_extracted_spectra_are_corrected_once(tmp_path, capsys):
    write_cubes(tmp_path, ionosphere_response(FREQ_HZ, -1.5))
    mlcleancat(["Q.fits", "U.fits"], "list.csv", ionosphere="-1.5:0.1")
    assert_sky(*Table.read("ML_components.fits"), 0.1)
    assert_drawn(read_results("ML_components.fits"), row=0)
    catalogue("ML_spectra.fits", prefix="again_")
    assert same_rows("ML_", "again_")
    assert command("ML_spectra.fits", "--ionosphere", "-1.5:0.1", "-o", "twice_") == 2
    assert "already corrected" in capsys.readouterr().err
    assert not list(tmp_path.glob("twice_*"))


def test_the_functions_and_the_task_take_it(tmp_path):
    theta, given = ionosphere_response(FREQ_HZ, -1.5), {"ionosphere_radm2": (-1.5, 0.1)}
    data = columns(theta)
    assert_sky(*refine_spectrum(*data, **given).components, 0.1)
    assert_sky(*refine_spectra(*data, ionosphere_radm2=-1.5 * units.rad / units.m**2).components)
    synthesis, arrays, _, cleaned = synthesise_and_clean(data, phiMax_radm2=40)
    for method in ("joint", "bell2013"):
        options = FitOptions(method=method)
        found = run_mlclean(synthesis, arrays, cleaned, data=data, options=options, **given)
        assert_sky(*found[1]["components"], 0.1)
    with pytest.raises(InputError, match="channels only"):
        run_mlclean(synthesis, arrays, cleaned, **given)
    write_cubes(tmp_path, theta)
    mlclean(["Q.fits", "U.fits"], "qu", phimax=40, products="components", ionosphere="-1.5:0.1")
    assert_sky(middle_row(), 0.1)
    rows = refine_cube("Q.fits", "U.fits", phi_max_radm2=40, **given).components
    assert np.array_equal(rows["dPhi_rm2"], Table.read("qu_components.fits")["dPhi_rm2"])


def test_its_error_is_what_a_wrong_ionosphere_does_to_each_result():
    """Moving the ionosphere by its error moves each value by what its error gained."""
    pair = SKY + 0.6 * np.exp(-24j * lambda_squared_m2(FREQ_HZ))
    exact, doubted, moved = (
        refine_spectrum(FREQ_HZ, *noisy(pair), NOISE, ionosphere_radm2=each)
        for each in (0, "0:0.05", 0.05)
    )
    for name in ("phi_rm2", "polAngle_deg", "polAngle0_deg", "amp"):
        error = f"d{name[0].upper()}{name[1:]}"
        gained = np.sqrt(doubted.components[error] ** 2 - exact.components[error] ** 2)
        change = np.abs((moved.components[name] - exact.components[name] + 90) % 180 - 90)
        assert np.array(gained) == pytest.approx(np.array(change), abs=2e-3), name
    shared = 0.05 * np.char.startswith(exact.covariance.names, "phi")
    added = doubted.covariance.matrix - exact.covariance.matrix
    assert added == pytest.approx(np.outer(shared, shared), abs=1e-8)


@pytest.mark.parametrize("noise", ["errors", "stated", "measured"])
def test_depolarised_channels_are_noisier_or_flagged(noise, caplog):
    theta = np.sinc(0.42 * lambda_squared_m2(FREQ_HZ)) * ionosphere_response(FREQ_HZ, 2.0)
    coarse_hz = np.linspace(199e6, 261e6, 40)
    coarse = np.sinc(0.42 * lambda_squared_m2(coarse_hz)) * ionosphere_response(coarse_hz, 2.0)
    np.savetxt("theta.txt", np.c_[coarse_hz, coarse.real, coarse.imag][::-1])
    kept, (q, u) = np.abs(theta) >= 0.1, noisy(SKY * theta)
    expected = NOISE / np.linalg.norm(theta[kept])
    if noise == "measured":
        (source,) = refine_spectra(FREQ_HZ, q, u, ionosphere_radm2="theta.txt").sources
        assert source["N_channels"] == kept.sum() < FREQ_HZ.size
        assert source["noise"] == pytest.approx(expected, rel=0.15)
    else:
        stated = NOISE / FREQ_HZ.size**0.5 if noise == "stated" else None
        found = refine_spectrum(FREQ_HZ, q, u, NOISE, noise=stated, ionosphere_radm2="theta.txt")
        assert found.noise == pytest.approx(expected, rel=0.01)
        assert abs(found.peak.phi_radm2 - PHI) < 3 * found.peak.phi_error_radm2
    assert "under a tenth" in caplog.text


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("1.5:-1", "0 or more"),
        ("nan", "RM or RM:ERROR"),
        (True, "RM or RM:ERROR"),
        ([1, 2, 3], "RM or RM:ERROR"),
        (3 * units.deg, "RM or RM:ERROR"),
        ("1,5", "does not exist"),
        ("series.txt", "it has 2 columns"),
        ("mhz.txt", "in Hz"),
        ("other.txt", "is it of this band"),
        ("spectrum.txt", "peaks at"),
        ("image.fits", "no whole table SPINIFEX_IONORM"),
    ],
)
def test_refusals(given, cause):
    ones = np.ones(FREQ_HZ.size)
    np.savetxt("series.txt", np.c_[58000 + ones, ones])
    for name, values in {"mhz": (1e-6, 1), "other": (1.1, 1), "spectrum": (1, 30)}.items():
        np.savetxt(f"{name}.txt", np.c_[values[0] * FREQ_HZ, values[1] * ones, 0 * ones])
    fits.writeto("image.fits", np.zeros((2, 2)))
    with pytest.raises(InputError, match=cause):
        refine_spectrum(*columns(1), ionosphere_radm2=given)
