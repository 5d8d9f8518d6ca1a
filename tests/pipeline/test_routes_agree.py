"""Awkward spectra get the same flags, noise and count of components by every route."""

from typing import NamedTuple

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean import (
    FitOptions,
    Flag,
    refine_cube,
    refine_fdf,
    refine_spectra,
    refine_spectrum,
    run_mlclean,
)
from rmtools_mlclean.cli import mlclean3d, mlcleancat
from rmtools_mlclean.simulate.cubes import run_rmtools, stokes_header, write_stokes
from rmtools_mlclean.simulate.spectra import synthesise_and_clean
from tests.support import fields
from tests.support.hard_spectra import thin, with_noise
from tests.support.spectrum_folder import Spectrum

FREQ_HZ = np.linspace(800e6, 1088e6, 144)
REACH_RADM2, ERROR = 2000, 0.3
ONES, PLACES = np.ones(FREQ_HZ.size), np.arange(FREQ_HZ.size)
# The catalogue's own defaults are others, so every route is given these.
OPTIONS = FitOptions(shapes="thin", false_alarm=1e-3, channel_width_hz=0)
WORDS = "--shapes", "thin", "--false-alarm", "1e-3", "--channel-width", "0"
WILD = (FREQ_HZ / FREQ_HZ.mean()) ** -14


class Case(NamedTuple):
    pol: np.ndarray
    flag: Flag  # that it must get
    count: int = 1
    errors: tuple = (ERROR, ERROR)
    i_model: np.ndarray | None = None


def source(seed):
    return with_noise(thin(FREQ_HZ, 70), ERROR, seed)


def unlike_errors():
    noise = with_noise(0j * ONES, 1.0, 5)
    pol = thin(FREQ_HZ, 70) + 0.1 * noise.real + 0.5j * noise.imag
    return Case(pol, Flag(0), errors=(0.1, 0.5))


CASES = {
    "pair": Case(source(0) + 0.5 * thin(FREQ_HZ, 110), Flag.BLENDED, 2),
    "noise": Case(source(1) - thin(FREQ_HZ, 70), Flag(0), 0),
    "overstated": Case(source(2), Flag.NOISE_OVERSTATED, errors=(3 * ERROR, 3 * ERROR)),
    "understated": Case(source(3), Flag.EXCESS_NOISE, errors=(ERROR / 2, ERROR / 2)),
    "unlike errors": unlike_errors(),
    "spikes": Case(source(4) + 20 * np.isin(PLACES, (30, 31, 100)), Flag.OUTLIER_CHANNELS),
    "zeros": Case(source(6) * ((PLACES < 50) | (PLACES > 70)), Flag(0)),
    "beyond": Case(source(7) + 2 * thin(FREQ_HZ, 2500), Flag.BEYOND_RANGE, -1),
    "wild Stokes I": Case(source(8), Flag.BAD_STOKES_I, i_model=WILD),
    "negative Stokes I": Case(source(9), Flag.BAD_STOKES_I, i_model=1.05 - FREQ_HZ / 1e9),
}


def columns_of(case):
    errors = [each * ONES for each in case.errors]
    if case.i_model is None:
        return np.array([FREQ_HZ, case.pol.real, case.pol.imag, *errors])
    return np.array([FREQ_HZ, case.i_model, case.pol.real, case.pol.imag, 1e-3 * ONES, *errors])


def of_keys(keys):
    return sum(Flag[name] for name in keys["flags"]), keys["noise"], keys["nComp"]


def of_maps(folder, prefix):
    return tuple(
        fits.getdata(folder / f"{prefix}{name}.fits").flat[0]
        for name in ("flags", "noise", "nComp")
    )


def of_sources(sources):
    return sources["flags"][0] & ~Flag.NO_STOKES_I, sources["noise"][0], sources["nComp"][0]


def after_rmtools(case, folder):
    columns, given = columns_of(case), {} if case.i_model is None else {"modStokesI": case.i_model}
    keys, arrays, _, cleaned = synthesise_and_clean(columns, phiMax_radm2=REACH_RADM2, **given)
    found = {
        "run_mlclean": of_keys(
            run_mlclean(keys, arrays, cleaned, data=columns, options=OPTIONS, **given)[0]
        )
    }
    if case.i_model is None:
        spectrum = Spectrum.make(folder / "src.dat", columns, phiMax_radm2=REACH_RADM2)
        found["mlclean1d"] = of_keys(spectrum.fit(*WORDS))
    return found


def from_cubes(case, folder):
    *pair, _ = write_stokes(folder, FREQ_HZ, case.pol[None, None] * np.ones((2, 2, 1)))
    error, i_model = np.sqrt(np.mean(np.square(case.errors))) * ONES, None
    np.savetxt(folder / "noise.txt", error)
    if case.i_model is not None:
        cube = case.i_model[:, None, None] * np.ones((2, 2))
        fits.writeto(i_model := folder / "I.fits", cube, stokes_header(FREQ_HZ, (2, 2)))
    given = ("-n", folder / "noise.txt", "-l", REACH_RADM2, *(("-i", i_model) if i_model else ()))
    assert fields.command(*pair, *given, "-o", "qu_", *WORDS) == 0
    maps = refine_cube(
        *pair, i_model=i_model, channel_noise=error, phi_max_radm2=REACH_RADM2, options=OPTIONS
    ).maps
    return {
        "mlcleanqu": of_maps(folder, "qu_"),
        "refine_cube": tuple(maps[name][0, 0] for name in ("flags", "noise", "nComp")),
    }


def from_spectra(case, folder):
    """These take no model of Stokes I."""
    columns, given = columns_of(case), {"phi_max_radm2": REACH_RADM2, "options": OPTIONS}
    one = refine_spectrum(*columns, **given)
    np.savetxt(folder / "text.dat", columns.T)
    words = folder / "text.dat", "-l", REACH_RADM2, "-o", folder / "cat_", *WORDS
    assert mlcleancat.main(list(map(str, words))) == 0
    return {
        "refine_spectrum": (one.flags, one.noise, one.n_components),
        "refine_spectra": of_sources(refine_spectra(*columns, **given).sources),
        "mlcleancat": of_sources(Table.read(folder / "cat_sources.fits")),
    }


def assert_agree(found, case, noise_share):
    flags, noise, count = next(iter(found.values()))
    assert flags & case.flag == case.flag, found
    assert count == case.count or case.count < 0, found
    for route, own in found.items():
        assert own == (flags, pytest.approx(noise, rel=noise_share), count), (route, found)


@pytest.mark.parametrize("name", CASES)
def test_the_routes_of_channels_agree(name, tmp_path):
    case = CASES[name]
    found = after_rmtools(case, tmp_path) | from_cubes(case, tmp_path)
    if case.i_model is None:
        found |= from_spectra(case, tmp_path)
    # A measured noise depends a little on the grid, which each route samples in its own way.
    assert_agree(found, case, 0.03 if name in ("understated", "beyond") else 1e-5)
    if name == "unlike errors":
        assert found["mlclean1d"][1] == pytest.approx((0.13 / FREQ_HZ.size) ** 0.5)


@pytest.mark.parametrize(
    ("name", "reach_radm2", "stated"),
    [
        ("pair", 2000, 1.0),
        ("overstated", 2000, 3.0),
        ("understated", 2000, 0.5),
        ("zeros", 2000, 1.0),
        ("pair", 200, None),
    ],
)
def test_the_routes_of_an_fdf_agree(name, reach_radm2, stated, tmp_path):
    case, noise = CASES[name], stated and stated * ERROR / FREQ_HZ.size**0.5
    case = case._replace(flag=Flag.ZERO_CHANNELS) if name == "zeros" else case
    files = write_stokes(tmp_path, FREQ_HZ, case.pol[None, None] * np.ones((2, 2, 1)))
    cubes = tmp_path / "FDF_tot_dirty.fits", tmp_path / "RMSF_tot.fits"
    run_rmtools("rmsynth3d", *files, "-l", reach_radm2)
    run_rmtools("rmclean3d", *cubes, "-c", 0.1)
    words = *cubes, "--freq", files[2], *(("--noise", noise) if noise else ()), *WORDS
    assert mlclean3d.main(list(map(str, words))) == 0

    def spectrum(pattern):
        real, imag = (fits.getdata(tmp_path / pattern.format(part)) for part in ("real", "im"))
        return (real + 1j * imag).reshape(-1, 4)[:, 0]

    header, dirty = fits.getheader(cubes[0]), spectrum("FDF_{}_dirty.fits")
    phi_radm2 = header["CDELT3"] * (np.arange(dirty.size) - dirty.size // 2)
    arrays = phi_radm2, dirty, spectrum("RMSF_{}.fits"), spectrum("FDF_CC_{}.fits")
    one = refine_fdf(
        *arrays, lam0sq_m2=header["LAMSQ0"], freq_hz=FREQ_HZ, noise=noise, options=OPTIONS
    )
    found = {
        "mlclean3d": of_maps(tmp_path, "ML_"),
        "refine_fdf": (one.flags, one.noise, one.n_components),
    }
    if noise:
        columns = columns_of(case._replace(errors=(ERROR, ERROR)))
        products = synthesise_and_clean(columns, phiMax_radm2=reach_radm2, nSamples=5)
        keys = run_mlclean(*products[:2], products[3], noise=noise, options=OPTIONS)[0]
        found["run_mlclean"] = of_keys(keys)
    assert_agree(found, case, 0.01)


def test_a_catalogue_gives_the_hints_and_warnings_of_the_other_routes(tmp_path, capsys):
    depolarised = 20 * thin(FREQ_HZ, 70) * np.exp(-2 * (8 * (299_792_458 / FREQ_HZ) ** 2) ** 2)
    cases = Case(with_noise(depolarised, ERROR), Flag(0)), CASES["overstated"], CASES["beyond"]
    for number, case in enumerate(cases):
        np.savetxt(tmp_path / f"{number}.dat", columns_of(case).T)
    words = *sorted(tmp_path.glob("*.dat")), "-l", REACH_RADM2, "-o", tmp_path / "ML_", *WORDS
    assert mlcleancat.main(list(map(str, words))) == 0
    said = capsys.readouterr()
    assert "NOISE_OVERSTATED in 1 source: the stated noise" in said.err
    q, u, q_error, u_error = np.array([columns_of(case)[1:] for case in cases]).swapaxes(0, 1)
    hints = refine_spectra(
        FREQ_HZ, q, u, q_error, u_error, phi_max_radm2=REACH_RADM2, options=OPTIONS
    ).hints
    assert [hint.rpartition(": ")[2] for hint in hints[:2]] == [
        "synthesise with -l 3100.",
        "try --shapes all.",
    ]
    assert all(hint in said.out for hint in hints)
