"""The demo's cube: two overlapping clouds, through RM-Tools and then through mlclean3d."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean import simulate
from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.pipeline.fdf_cubes.run import FdfInputs, run_fdf_cube
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes

_SHAPE = (32, 48)
_NOISE = 1e-4
_BRIGHT_SNR = 10


def run_cube_demo(folder: Path) -> str:
    """Leave every file in `folder`, and return a few lines that compare the result with truth."""
    folder.mkdir(parents=True, exist_ok=True)
    freq_hz = simulate.BANDS["askap"]
    phi_radm2, amp = _clouds()
    rng = np.random.default_rng(2013)
    pol = np.empty((*_SHAPE, freq_hz.size), np.complex128)
    for y, x in np.ndindex(_SHAPE):
        sources = [simulate.Source(phi_radm2[n, y, x], amp[n, y, x], 30 + 70 * n) for n in (0, 1)]
        pol[y, x] = simulate.observe(freq_hz, sources, rng, _NOISE)
    fdf, rmsf = folder / "FDF_tot_dirty.fits", folder / "RMSF_tot.fits"
    run_rmtools("rmsynth3d", *write_stokes(folder, freq_hz, pol), "-l", 1000)
    run_rmtools("rmclean3d", fdf, rmsf, "-c", 5 * _NOISE)
    settings = CubeSettings(prefix=str(folder / "ML_"))
    files = run_fdf_cube(FdfInputs(fdf=fdf, rmsf=rmsf), FitOptions(), settings).files

    pairs = amp.min(axis=0) > _BRIGHT_SNR * _NOISE
    cells = np.count_nonzero(fits.getdata(folder / "FDF_CC_tot.fits"), axis=0)[pairs]
    rows = fits.getdata(files["components.fits"])
    rows = rows[pairs[rows["y"], rows["x"]] & (rows["component"] < 2)]
    miss_radm2 = np.abs(rows["phi_rm2"] - phi_radm2[:, rows["y"], rows["x"]]).min(axis=0)
    n_right = np.count_nonzero(fits.getdata(files["nComp.fits"])[pairs] == 2)
    return (
        f"In a {_SHAPE[1]} x {_SHAPE[0]} cube, {pairs.sum()} pixels hold two bright sources:\n"
        f"  CLEAN spreads them over {cells.mean():.1f} cells on average.\n"
        f"  ML finds exactly two components in {n_right} of them. The brightest two miss by "
        f"{np.sqrt(np.mean(miss_radm2**2)):.2f} rad/m^2 RMS;\n"
        f"  their quoted errors are {np.sqrt(np.mean(rows['dPhi_rm2'] ** 2)):.2f}.\n"
        f"  Maps: {files['quicklook.png']}"
    )


def _clouds() -> tuple[Floats, Floats]:
    """Return the depth and amplitude of each cloud, as (2, y, x)."""
    y, x = np.indices(_SHAPE)
    phi_radm2 = np.array([-60 + 1.5 * y, 40 + 1.0 * x])
    centres = ((17, 14, 100), (31, 18, 60))
    snr = [peak * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / 90) for x0, y0, peak in centres]
    return phi_radm2, _NOISE * np.array(snr)
