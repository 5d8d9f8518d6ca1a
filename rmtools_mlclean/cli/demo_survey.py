"""The demo's survey field: from Stokes cubes and a source list to a catalogue."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean import simulate
from rmtools_mlclean.api.results import read_results
from rmtools_mlclean.pipeline.sources.from_cubes.cubes import CubeFiles
from rmtools_mlclean.pipeline.sources.run import COMPONENTS, SOURCES, run_catalogue
from rmtools_mlclean.pipeline.sources.settings import Extraction, SourceSettings
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings
from rmtools_mlclean.simulate.survey import Population, SurveyField

_N_SOURCES = 49


def run_survey_demo(folder: Path) -> str:
    """Leave every file in `folder`, and return a few lines that compare the result with truth."""
    rng = np.random.default_rng(2013)
    truth = Population.draw(simulate.BANDS["askap"], _N_SOURCES, rng)
    i, q, u, listed = SurveyField.draw(truth, rng).write(folder, rng)
    cubes = CubeFiles(sources=listed, q=q, u=u, i=i, extraction=Extraction())
    files = run_catalogue(cubes, SourceSettings(), CubeSettings(prefix=str(folder / "ML_"))).files
    page = read_results(files[COMPONENTS]).write_page()

    rows = fits.getdata(files[SOURCES], memmap=False)
    found, simple = rows["nComp"] > 0, rows["model"] == "thin"
    polarised, thin = truth.kind != "unpolarised", truth.kind == "thin"
    is_complex = polarised & ~thin
    miss_radm2 = (rows["phiPeakPIfit_rm2"] - truth.phi_radm2[:, 0])[thin & found]
    error_radm2 = rows["dPhiPeakPIfit_rm2"][thin & found]
    return (
        f"A survey field has {_N_SOURCES} sources under diffuse emission; {polarised.sum()} are "
        "polarised:\n"
        f"  mlcleancat detects {np.sum(found & polarised)} of them, and "
        f"{np.sum(found & ~polarised)} of the others.\n"
        f"  It calls {np.sum(is_complex & found & ~simple)} of the {is_complex.sum()} complex ones "
        f"complex, and {np.sum(thin & found & ~simple)} of the {thin.sum()} thin ones.\n"
        f"  The thin ones miss by {np.sqrt(np.mean(miss_radm2**2)):.2f} rad/m^2 RMS; their quoted "
        f"errors are {np.sqrt(np.mean(error_radm2**2)):.2f}.\n"
        f"  Catalogue: {files[SOURCES]}\n"
        f"  Open this page of mlclean-show in a browser: {page}"
    )
