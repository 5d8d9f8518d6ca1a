"""The demo's survey field: from two bands' Stokes cubes and a source list to a catalogue."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean.api.results import read_results
from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.pipeline.sources.combining import Combining
from rmtools_mlclean.pipeline.sources.from_cubes.cubes import CubeFiles
from rmtools_mlclean.pipeline.sources.run import BANDS, COMPONENTS, SOURCES, SPECTRA, run_catalogue
from rmtools_mlclean.pipeline.sources.settings import Extraction, SourceSettings
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings
from rmtools_mlclean.simulate.survey import Population
from rmtools_mlclean.simulate.two_bands import (
    MID_FAULTS,
    MID_FOLDER,
    STATED_IONOSPHERE,
    write_two_bands,
)

_N_SOURCES = 49


def run_survey_demo(folder: Path) -> str:
    """Leave every file in `folder`, and return a few lines that compare the result with truth."""
    truth = write_two_bands(folder, _N_SOURCES, np.random.default_rng(2013)).population
    spectra = [_spectra(folder, [STATED_IONOSPHERE]), _spectra(folder / MID_FOLDER, [])]
    output = CubeSettings(prefix=str(folder / "ML_"))
    files = run_catalogue(spectra, SourceSettings(), output, combining=Combining((), 0.0)).files
    page = read_results(files[COMPONENTS]).write_page()
    sources, bands = (fits.getdata(files[name], memmap=False) for name in (SOURCES, BANDS))
    lines = [
        f"A survey field has {_N_SOURCES} sources in two bands, with leakage, the ionosphere, "
        "diffuse emission and doubles:",
        f"mlcleancat --join finds a gain of {bands['gain'][1]:.3f} +/- {bands['dGain'][1]:.3f} "
        f"between the bands; the truth is {MID_FAULTS.gain:g}.",
        *_of_sources(sources, truth),
        f"Catalogue: {files[SOURCES]}",
        f"Open this page of mlclean-show in a browser: {page}",
    ]
    return "\n  ".join(lines)


def _spectra(folder: Path, ionospheres: list[str]) -> Path:
    """Fit one band alone, and return the file of its spectra."""
    i, q, u, listed = (folder / name for name in ("I.fits", "Q.fits", "U.fits", "sources.csv"))
    report = run_catalogue(
        CubeFiles(sources=listed, q=q, u=u, i=i, extraction=Extraction()),
        SourceSettings(leakage_column="leakage"),
        CubeSettings(prefix=str(folder / "band_")),
        combining=Combining.of(ionospheres, None),
    )
    return report.files[SPECTRA]


def _of_sources(sources: Records, truth: Population) -> list[str]:
    is_good, is_polarised = sources["goodRM"], truth.kind != "unpolarised"
    thin = is_good & (truth.kind == "thin")
    miss_radm2 = (sources["phiPeakPIfit_rm2"] - truth.phi_radm2[:, 0])[thin]
    error_radm2 = sources["dPhiPeakPIfit_rm2"][thin]
    return [
        f"goodRM keeps {np.sum(is_good & is_polarised)} of the {is_polarised.sum()} polarised "
        f"sources, and {np.sum(is_good & ~is_polarised)} of the {np.sum(~is_polarised)} others.",
        f"The thin ones miss by {np.sqrt(np.mean((miss_radm2 / error_radm2) ** 2)):.2f} errors "
        f"RMS; a typical error is {np.median(error_radm2):.2f} rad/m^2.",
    ]
