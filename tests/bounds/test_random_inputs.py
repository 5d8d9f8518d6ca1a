"""Random inputs through every route, for `make test-bounds`. A wrong index is an IndexError.

An input may be refused, so each test also requires that enough of its trials found components.
"""

import os
from contextlib import suppress

import numpy as np
import pytest
from astropy.io import fits

import rmtools_mlclean as ml
from rmtools_mlclean.cli import mlclean1d, mlclean3d, mlcleancat, mlcleanqu
from rmtools_mlclean.simulate import spectra
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes
from tests.support.random_inputs import Trial, pick

# RM-Tools warns of much in such inputs.
pytestmark = pytest.mark.filterwarnings("ignore")
MOST_CELLS = 100  # bell2013 takes minutes on thousands of CLEAN components


def test_the_build_is_checked():
    assert (os.environ["NUMBA_BOUNDSCHECK"], os.environ["MLCLEAN_COMPILER"]) == ("1", "private")


def one_at_a_time(trial, rng, folder):
    found = 0
    for pol in trial.pol:
        with suppress(ml.InputError):
            fit = ml.refine_spectrum(
                trial.freq_hz, pol.real, pol.imag, pick(rng, 1.0, 1.0, 0.1, 10.0),
                phi_max_radm2=trial.reach_radm2, phi_step_radm2=trial.step_radm2,
                cutoff=pick(rng, None, -2.0), options=trial.fit_options,
            )  # fmt: skip
            found += len(fit.components)
    return found


def from_the_fdf(trial, rng, folder):
    phi_radm2, dirty, rmsf, lam0sq_m2 = trial.synthesise()
    # Any cells can stand for CLEAN's: none, the peak, its surroundings, or many.
    level = np.abs(dirty).max(axis=0) * rng.choice([2, 1, 1, 0.7, 0.01], len(trial.pol))
    level = np.maximum(level, np.sort(np.abs(dirty), axis=0)[-MOST_CELLS:][0])
    fit = ml.refine_fdf(
        phi_radm2, dirty, pick(rng, rmsf, rmsf[:, 0]), dirty * (np.abs(dirty) >= level),
        lam0sq_m2=lam0sq_m2, freq_hz=pick(rng, None, trial.freq_hz, trial.freq_hz),
        noise=pick(rng, None, trial.freq_hz.size**-0.5), options=trial.fit_options,
        beam_fwhm_radm2=pick(rng, None, None, trial.step_radm2 * 10 ** rng.uniform(-1, 3)),
    )  # fmt: skip
    return len(fit.components)


def as_a_catalogue(trial, rng, folder):
    stokes_i = 10 ** rng.uniform(0, 4) * (trial.freq_hz / trial.freq_hz[0]) ** -0.7
    stokes_i = pick(rng, None, stokes_i + rng.normal(size=trial.pol.shape))
    may_leak = stokes_i is not None and trial.fit_options.allows_leakage_level
    catalogue = ml.refine_spectra(
        trial.freq_hz, trial.pol.real, trial.pol.imag, pick(rng, None, 1.0), i=stokes_i,
        phi_max_radm2=trial.reach_radm2, options=trial.fit_options, ncores=1,
        leakage_level=0.01 if may_leak else None,
    )  # fmt: skip
    return len(catalogue.components)


def run(command, *words):
    """Return whether a command accepted its input."""
    status = command.main(list(map(str, words)))
    assert status in (0, 2)
    return status == 0


def write_cube(trial, rng, folder):
    """Scatter the spectra among pixels of noise, in an image of any shape."""
    shape = *pick(rng, (1, 1), (1, 37), (9, 1), (7, 9), (13, 41)), trial.freq_hz.size
    pol = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    pol[tuple(rng.integers(side, size=len(trial.pol)) for side in shape[:2])] = trial.pol
    return write_stokes(folder, trial.freq_hz, pol)


def cube_flags(trial, rng):
    noise = pick(rng, [], ["--noise", trial.freq_hz.size**-0.5])
    tiles = pick(rng, [], ["--tile-pixels", rng.integers(1, 100)])
    return "--products", "clean,cc,resid,maps,components", *noise, *tiles, *trial.flags


def count_rows(folder):
    return fits.getheader(folder / "ML_components.fits", 1)["NAXIS2"]


def stokes_cube(trial, rng, folder):
    q, u, freq = write_cube(trial, rng, folder)
    grid = "-l", trial.reach_radm2, "-d", trial.step_radm2
    words = q, u, "--freq", freq, *grid, *cube_flags(trial, rng)
    return run(mlcleanqu, *words) and count_rows(folder)


def faraday_cube(trial, rng, folder):
    stokes = write_cube(trial, rng, folder)
    cubes = folder / "FDF_tot_dirty.fits", folder / "RMSF_tot.fits"
    try:
        run_rmtools("rmsynth3d", *stokes, "-l", trial.reach_radm2, "-d", trial.step_radm2)
        run_rmtools("rmclean3d", *cubes, "-c", 5 * trial.freq_hz.size**-0.5, "-n", 30)
    except Exception:  # RM-Tools fails in many ways on such inputs
        return 0
    words = *cubes, *pick(rng, [], ["--freq", stokes[2]]), *cube_flags(trial, rng)
    return run(mlclean3d, *words) and count_rows(folder)


def text_files(trial, rng, folder):
    path, columns = folder / "src.dat", spectra.spectrum_columns(trial.freq_hz, trial.pol[0], 1.0)
    grid = {"phiMax_radm2": trial.reach_radm2, "dPhi_radm2": trial.step_radm2}
    try:
        cleaned = spectra.synthesise_and_clean(columns, clean={"maxIter": 30}, **grid)
    except Exception:
        return 0
    spectra.save_products(path, columns, cleaned)
    run(mlclean1d, path, *trial.flags)
    words = path, "-o", folder / "ML_", "-l", trial.reach_radm2, *trial.flags
    return run(mlcleancat, *words) and count_rows(folder)


# How many trials each route gets, and the spectra in each.
ROUTES = {
    one_at_a_time: (300, 6),
    from_the_fdf: (400, 16),
    as_a_catalogue: (150, 16),
    stokes_cube: (50, 16),
    faraday_cube: (40, 16),
    text_files: (40, 1),
}


@pytest.mark.parametrize("route", ROUTES)
def test_no_index_is_out_of_bounds(route, tmp_path):
    (n_trials, n_spectra), n_fitted, wrong = ROUTES[route], 0, []
    for seed in range(n_trials):
        rng = np.random.default_rng([seed, *route.__name__.encode()])
        trial = Trial.draw(rng, n_spectra)
        (folder := tmp_path / str(seed)).mkdir()
        try:
            with suppress(ml.InputError):
                n_fitted += route(trial, rng, folder) > 0
        except IndexError as error:
            wrong.append(f"seed {seed}: {error}; {trial}")
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)
    assert n_fitted > n_trials / 3
