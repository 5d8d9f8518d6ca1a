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
    low, mid = _fit_band(folder, [STATED_IONOSPHERE]), _fit_band(folder / MID_FOLDER, [])
    both = run_catalogue(
        [low[SPECTRA], mid[SPECTRA]],
        SourceSettings(),
        CubeSettings(prefix=str(folder / "ML_")),
        combining=Combining(radius_arcsec=0.0),
    ).files
    page = read_results(both[COMPONENTS]).write_page()
    alone, joined, bands = (
        fits.getdata(path, memmap=False) for path in (low[SOURCES], both[SOURCES], both[BANDS])
    )
    is_good, is_polarised = joined["goodRM"], truth.kind != "unpolarised"
    return (
        f"A survey field has {_N_SOURCES} sources in two bands, with leakage, the ionosphere, "
        "clouds and doubles:\n"
        f"  In the first band the thin ones miss by {_misses(alone, truth)}.\n"
        f"  mlcleancat --join finds a gain of {bands['gain'][1]:.3f} +/- {bands['dGain'][1]:.3f} "
        f"between the bands; the truth is {MID_FAULTS.gain:g}.\n"
        f"  They then miss by {_misses(joined, truth)}.\n"
        f"  goodRM keeps {np.sum(is_good & is_polarised)} of the {is_polarised.sum()} polarised "
        f"sources, and {np.sum(is_good & ~is_polarised)} of the {np.sum(~is_polarised)} others.\n"
        f"  Catalogue: {both[SOURCES]}\n"
        f"  Open this page of mlclean-show in a browser: {page}"
    )


def _fit_band(folder: Path, ionospheres: list[str]) -> dict[str, Path]:
    i, q, u, listed = (folder / name for name in ("I.fits", "Q.fits", "U.fits", "sources.csv"))
    return run_catalogue(
        CubeFiles(sources=listed, q=q, u=u, i=i, extraction=Extraction()),
        SourceSettings(leakage_column="leakage"),
        CubeSettings(prefix=str(folder / "band_")),
        combining=Combining.of(ionospheres, None),
    ).files


def _misses(sources: Records, truth: Population) -> str:
    thin = sources["goodRM"] & (truth.kind == "thin")
    miss_radm2 = (sources["phiPeakPIfit_rm2"] - truth.phi_radm2[:, 0])[thin]
    ratios = miss_radm2 / sources["dPhiPeakPIfit_rm2"][thin]
    rms_radm2, rms_ratio = np.sqrt(np.mean(np.square([miss_radm2, ratios]), axis=1))
    return f"{rms_radm2:.2f} rad/m^2 RMS, or {rms_ratio:.2f} errors"
