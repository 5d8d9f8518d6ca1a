"""Run every command and function on small seeded inputs, and describe what they write."""

import contextlib
import dataclasses
import io
import json

import numpy as np
from astropy.io import fits
from astropy.table import Table
from rmtools_mlclean.tasks import mlclean
from spectral_cube import SpectralCube

import rmtools_mlclean as ml
from rmtools_mlclean import simulate
from rmtools_mlclean.cli import mlclean1d, mlclean3d, mlcleancat, mlcleanqu
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes
from rmtools_mlclean.simulate.spectra import save_products, spectrum_columns, synthesise_and_clean

FREQ_HZ = np.linspace(900e6, 1670e6, 48)
SOURCES = (simulate.Source(-61.3, 200.0, 40.0), simulate.Source(84.9, 100.0, 75.0))
SHAPE = (2, 3)
PHI_MAX_RADM2 = 300
ALL_PRODUCTS = "clean,cc,resid,maps,components"


def make_results(folder):
    """Write our files in `folder`, and return the functions' results by name."""
    rng = np.random.default_rng(2013)
    pol = np.array([simulate.observe(FREQ_HZ, SOURCES, rng) for _ in np.ndindex(SHAPE)])
    with contextlib.redirect_stdout(io.StringIO()):
        return _fit_spectra(folder, pol[0]) | _fit_cubes(folder, pol.reshape(*SHAPE, -1))


def our_files(folder):
    return sorted(path for path in folder.iterdir() if "ML_" in path.name)


def _run(command, *words):
    assert command.main([str(word) for word in words]) == 0


def _fit_spectra(folder, pol):
    columns = spectrum_columns(FREQ_HZ, pol, simulate.channel_noise(FREQ_HZ))
    cleaned = synthesise_and_clean(columns, phiMax_radm2=PHI_MAX_RADM2, nSamples=3)
    for name in ("thin", "resolved", "fdf"):
        save_products(folder / f"{name}.dat", columns, cleaned)
    (folder / "fdf.dat").unlink()
    _run(mlclean1d, folder / "thin.dat", "-S", "--catalog", folder / "ML_joint.ecsv")
    _run(mlclean1d, folder / "resolved.dat", "--resolved", "--catalog", folder / "ML_joint.fits")
    _run(mlclean1d, folder / "fdf.dat")
    _run(mlcleancat, folder / "thin.dat", "-l", PHI_MAX_RADM2, "-o", folder / "cat_ML_")
    keys, arrays, _, clean = cleaned
    dirty, cells = (np.stack([each] * 2, axis=1) for each in (arrays["dirtyFDF"], clean["ccArr"]))
    options = ml.FitOptions(resolved=True, max_components=4, false_alarm=1e-3)
    return {
        "options": options,
        "refine_spectrum": ml.refine_spectrum(
            *columns, phi_max_radm2=PHI_MAX_RADM2, samples_per_fwhm=3, options=options
        ),
        "refine_fdf": ml.refine_fdf(
            arrays["phiArr_radm2"],
            dirty,
            arrays["RMSFArr"],
            cells,
            lam0sq_m2=keys["lam0Sq_m2"],
            noise=1.0,
        ),
        "run_mlclean": ml.run_mlclean(keys, arrays, clean, data=columns),
    }


def _fit_cubes(folder, pol):
    q, u, freq = write_stokes(folder, FREQ_HZ, pol)
    grid = ("-l", PHI_MAX_RADM2, "-s", 3)
    cubes = folder / "FDF_tot_dirty.fits", folder / "RMSF_tot.fits"
    run_rmtools("rmsynth3d", q, u, freq, *grid)
    run_rmtools("rmclean3d", *cubes, "-c", 5)
    everything = ("--products", ALL_PRODUCTS, "--rmtable", folder / "ML_rmtable.fits")
    _run(mlclean3d, *cubes, "--freq", freq, "--noise", 1, *everything)
    one_file = ("-f", "--products", "clean,components")
    _run(mlcleanqu, q, u, *grid, "--resolved", "-o", "qu_ML_", *one_file)
    task = mlclean([q, u], folder / "task", phimax=PHI_MAX_RADM2, products="maps,components")
    stokes = (SpectralCube.read(fits.HDUList([_in_memory(path)])) for path in (q, u))
    return {
        "mlclean": task,
        "refine_cube": ml.refine_cube(*stokes, phi_max_radm2=PHI_MAX_RADM2, samples_per_fwhm=3),
    }


def _in_memory(path):
    return fits.PrimaryHDU(*fits.getdata(path, header=True, memmap=False))


def describe_files(paths):
    """Open each file whole, and return its keys, columns and units as `interface.describe` does."""
    readers = {".fits": _fits, ".ecsv": _ecsv, ".json": _json, ".dat": _text}
    found = {}
    for path in paths:
        found[f"files/{path.name}"] = {}
        if path.suffix in readers:
            found |= readers[path.suffix](f"files/{path.name}", path)
    return found


def describe_value(name, value):
    """Describe a result of the API, or any part of one."""
    if isinstance(value, Table):
        units = {key: {"unit": str(c.unit), "kind": c.dtype.kind} for key, c in value.items()}
        found = {f"{name}/{key}": promise for key, promise in units.items()}
        return found | {name: {"meta": sorted(value.meta)}}
    if isinstance(value, fits.Header):
        return {name: {"keywords": sorted(set(value))}}
    parts = {}
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        parts = {name: getattr(value, name) for name in names if not name.startswith("_")}
    elif isinstance(value, dict | tuple):
        parts = value if isinstance(value, dict) else dict(enumerate(value))
    found = {name: {"type": type(value).__name__}}
    if isinstance(value, np.ndarray):
        found[name] |= {"shape": str(value.shape), "kind": value.dtype.kind}
    for key, part in parts.items():
        found |= describe_value(f"{name}/{key}", part)
    return found


def _fits(name, path):
    found = {}
    with fits.open(path, memmap=False) as hdus:
        hdus.verify("exception")
        for index, hdu in enumerate(hdus):
            # A column's keywords are numbered by its place, which is no promise.
            keywords = {key for key in hdu.header if not (key[:1] == "T" and key[-1].isdigit())}
            promise = {"keywords": sorted(keywords), "unit": hdu.header.get("BUNIT")}
            if isinstance(hdu, fits.BinTableHDU):
                for column in hdu.columns:
                    kind = hdu.data[column.name].dtype.kind
                    found[f"{name}/{index}/{column.name}"] = {"unit": column.unit, "kind": kind}
            elif hdu.data is not None:
                promise |= {"shape": str(hdu.data.shape), "type": hdu.data.dtype.str}
            found[f"{name}/{index}"] = promise
    return found


def _ecsv(name, path):
    return describe_value(name, Table.read(path))


def _json(name, path):
    return describe_value(name, json.loads(path.read_text()))


def _text(name, path):
    if path.stem.endswith("RMclean"):
        return {name: {"keys": [line.partition("=")[0] for line in path.read_text().splitlines()]}}
    return {name: {"shape": str(np.loadtxt(path).shape)}}
