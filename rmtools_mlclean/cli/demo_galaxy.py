"""The demo's radio galaxy: from measured I, Q and U cubes to the maps of its Faraday screen."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from rmtools_mlclean import simulate
from rmtools_mlclean.api.results import read_results
from rmtools_mlclean.core.fields import error_key
from rmtools_mlclean.pipeline.stokes_cubes.opening import StokesSettings
from rmtools_mlclean.pipeline.stokes_cubes.run import StokesFiles, run_stokes
from rmtools_mlclean.pipeline.tiling.run import TABLE
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings, parse_products
from rmtools_mlclean.simulate.galaxy import observe_galaxy

_SIDE = 64
_DRAWN = ("fracPol", "phiScreen_rm2", "sigmaScreen_rm2", "fracPol0Screen")


def run_galaxy_demo(folder: Path) -> str:
    """Leave every file in `folder`, and return a few lines that compare the result with truth."""
    folder.mkdir(parents=True, exist_ok=True)
    truth = observe_galaxy(simulate.BANDS["meerkat"], _SIDE, np.random.default_rng(2013))
    truth.write(folder)
    cubes = StokesFiles(q=folder / "Q.fits", u=folder / "U.fits", stokes_i=folder / "I.fits")
    output = CubeSettings(prefix=str(folder / "ML_"), products=parse_products("maps,components"))
    report = run_stokes(cubes, StokesSettings(phi_max_radm2=1000, screen=True), output)
    results, figure = read_results(report.files[TABLE]), folder / "ML_maps.png"
    results.plot_maps(*_DRAWN, vectors=True, contours=True).savefig(figure)

    found = np.isfinite(results.maps["fracPol"].data)

    def compared(key: str) -> str:
        miss_radm2 = (results.maps[key].data - truth.phi_radm2)[found]
        covered = np.mean(np.abs(miss_radm2) < 2 * results.maps[error_key(key)].data[found])
        return (
            f"by {np.sqrt(np.mean(miss_radm2**2)):.1f} rad/m^2 RMS, and is within 2 errors in "
            f"{covered:.0%}"
        )

    return (
        f"A radio galaxy behind a turbulent screen is polarised in {found.sum():,} pixels:\n"
        f"  The peak misses the beam's mean depth {compared('phiPeakPIfit_rm2')}.\n"
        f"  --screen misses it {compared('phiScreen_rm2')}.\n"
        f"  Maps: {figure}"
    )
