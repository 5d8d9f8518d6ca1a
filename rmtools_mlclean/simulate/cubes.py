"""Mock Stokes cubes, and their way through the real RM-Tools."""

from __future__ import annotations

import gc
import importlib
import os
import sys
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.simulate.quiet import quietly

_MODULES = {
    "rmsynth1d": "RMtools_1D.do_RMsynth_1D",
    "rmsynth1dFITS": "RMtools_1D.do_RMsynth_1D_fromFITS",
    "rmclean1d": "RMtools_1D.do_RMclean_1D",
    "rmsynth3d": "RMtools_3D.do_RMsynth_3D",
    "rmclean3d": "RMtools_3D.do_RMclean_3D",
    "rmtools_peakfitcube": "RMtools_3D.RMpeakfit_3D",
    "rmtools_fitIcube": "RMtools_3D.do_fitIcube",
    "rmtools_createchunks": "RMtools_3D.create_chunks",
    "rmtools_assemblechunks": "RMtools_3D.assemble_chunks",
}


def stokes_header(freq_hz: Floats, shape: tuple[int, int]) -> fits.Header:
    """Return the cards of a cube of this height and width, with axes RA, Dec and frequency."""
    header = fits.Header()
    axes = (
        ("RA---SIN", "deg", 201.4, shape[1] / 2 + 0.5, -1 / 1200),
        ("DEC--SIN", "deg", -43.0, shape[0] / 2 + 0.5, 1 / 1200),
        ("FREQ", "Hz", float(freq_hz[0]), 1.0, float(freq_hz[1] - freq_hz[0])),
    )
    for number, axis in enumerate(axes, start=1):
        for keyword, value in zip(("CTYPE", "CUNIT", "CRVAL", "CRPIX", "CDELT"), axis, strict=True):
            header[f"{keyword}{number}"] = value
    header.update(RADESYS="ICRS", BUNIT="Jy/beam", BMAJ=1 / 240, BMIN=1 / 300, BPA=30.0)
    return header


def write_stokes(
    folder: Path, freq_hz: Floats, pol: Complexes, header: fits.Header | None = None
) -> list[Path]:
    """Write Q + iU, which is (y, x, channels), as Q.fits, U.fits and freq.txt, and return them."""
    header = header or stokes_header(freq_hz, pol.shape[:2])
    paths = [folder / name for name in ("Q.fits", "U.fits", "freq.txt")]
    for path, part in zip(paths, (pol.real, pol.imag), strict=False):
        fits.writeto(path, np.moveaxis(part, 2, 0).astype(np.float32), header, overwrite=True)
    np.savetxt(paths[2], freq_hz)
    return paths


def run_rmtools(command: str, *arguments: object) -> None:
    """Run one of RM-Tools' commands quietly, in this process."""
    argv = sys.argv
    sys.argv = [command, *map(str, arguments)]
    # The commands find sibling files by replacing "_im" anywhere in a path, folders included.
    folder = next(item.parent for item in arguments if isinstance(item, Path)).absolute()
    for place, item in enumerate(arguments, start=1):
        if isinstance(item, Path):
            sys.argv[place] = os.path.relpath(item, folder)
    before = Path.cwd()
    try:
        os.chdir(folder)
        with quietly():
            module = importlib.import_module(_MODULES[command])
            gc.freeze()  # what that import made, too
            module.main()
            gc.collect()  # some commands leave files open
    finally:
        sys.argv = argv
        os.chdir(before)
