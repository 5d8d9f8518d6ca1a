"""The CASA task for catalogues: `mlcleancat` under CASA's names for things."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rmtools_mlclean.cli.mlcleancat import report_lines
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.pipeline.sources.settings import ANNULUS_BEAMS, Extraction, SourceSettings
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings

from .casa_parameters import (
    Name,
    as_fit_options,
    as_images,
    as_number,
    as_path,
    as_paths,
    as_prefix,
    as_range,
    as_switch,
    as_words,
    in_task_words,
    refuse_set,
)
from .casa_shell import casa_task

logger = logging.getLogger(__name__)


@casa_task
def mlcleancat(
    imagename: Name | Sequence[Name] = "",
    sourcelist: Name = "",
    outfile: Name = "",
    overwrite: bool = False,
    *,
    spectra: Name | Sequence[Name] = "",
    iimage: Name = "",
    freqfile: Name = "",
    boxsize: int = 1,
    annulus: Sequence[float] | None = None,
    background: bool = True,
    fluxunit: str = "",
    columns: str | Sequence[str] = "",
    phimax: float | None = None,
    cutoff: float | None = None,
    shapes: str | Sequence[str] = "",
    resolved: bool = False,
    channelwidth: float | str | None = None,
    leakage: Sequence[float] | None = None,
    falsealarm: float | None = None,
    biconly: bool = False,
    keepoutliers: bool = False,
    maxcomponents: int = 10,
    method: str = "joint",
    ncores: int | None = None,
    resume: bool = False,
    model: str = "",
    ionosphere: float | Name | Sequence[Any] = "",
    join: bool | float = False,
    screen: bool = False,
    posterior: bool | None = None,
    leakagelevel: float | str | None = None,
) -> dict[str, Any]:
    """Make a catalogue of Faraday components, from cubes and a source list or from spectra.

    Args:
        imagename: A Stokes cube or [Q, U], as CASA images or FITS
        sourcelist: A table of positions, such as a source finder writes
        outfile: Start of the results' names; '' for ML_
        overwrite: Replace earlier results
        spectra: Spectra as PolSpectra, other tables or text, in place of imagename and sourcelist
        iimage: Cubes only: the measured Stokes I; '' for that of imagename
        freqfile: Cubes only: text file of channel frequencies in Hz; '' for the image's
        boxsize: Cubes only: side in pixels of the square to take the flux from
        annulus: Cubes only: [inner, outer] in beams, for noise and background; None for 1.5 to 5
        background: Cubes only: subtract the emission in the annulus
        fluxunit: The unit of inputs that name none, such as 'Jy'
        columns: What the columns of the spectra or the list are, as in 'Upol=U' or 'freq,Q,U'
        phimax: Largest Faraday depth in rad/m^2; None for where a channel loses half its signal
        cutoff: Faintest peak to fit, in sigma if negative; None to leave it to falsealarm
        shapes: 'thin', or a choice of powerlaw, gaussian, slab and internal; '' for all
        resolved: Allow either a Gaussian or a power law in each component
        channelwidth: Width of a channel in Hz, or 0 to leave it out of the model; None for 'auto'
        leakage: [low, high] depths in rad/m^2 of instrumental components
        falsealarm: Chance per source of a component from noise; None for 0.001
        biconly: Keep every component that the BIC alone supports
        keepoutliers: Do not drop outlying channels
        maxcomponents: Most components in a source
        method: 'joint' or 'bell2013'
        ncores: Cores to use; None for all
        resume: Do only the tiles that an interrupted run left
        model: Fit exactly these components, as in 'gaussian, thin' or 'm3', in place of shapes
        ionosphere: RM to take out, as 1.5 or '1.5:0.2', or FRion's or spinifex's file; one a band
        join: The spectra are bands or epochs: True matches by name, and a number within this arcsec
        screen: Also fit a turbulent screen to each source
        posterior: Make every error cover the doubt about the model; None for on
        leakagelevel: RMS leakage of Stokes I, as 0.01 or a column's name; None for a PolSpectra's

    Returns:
        A dictionary of `nsources`, `ndetected` (sources with a component), `ncomponents`, `flags`
        (sources with each flag) and `files`, such as `files['sources']` and `files['rmtable']`.

    Raises:
        InputError: If an input cannot be used, or a result exists and `overwrite` is False.
    """
    options = as_fit_options(locals())
    from rmtools_mlclean.pipeline.sources.combining import Combining
    from rmtools_mlclean.pipeline.sources.from_cubes.cubes import CubeFiles
    from rmtools_mlclean.pipeline.sources.run import run_catalogue

    given: list[Path] | CubeFiles = as_paths("spectra", spectra)
    radii, subtract = as_range("annulus", annulus), as_switch("background", background)
    if given:
        refuse_set("spectra", imagename=imagename, sourcelist=sourcelist, iimage=iimage)
        refuse_set("spectra", freqfile=freqfile, boxsize=boxsize != 1, annulus=radii)
        refuse_set("spectra", background=not subtract)
    elif sources := as_path("sourcelist", sourcelist):
        q, u = as_images(imagename)
        given = CubeFiles(
            sources=sources,
            q=q,
            u=u,
            i=as_path("iimage", iimage),
            frequencies=as_path("freqfile", freqfile),
            extraction=Extraction(
                box_pixels=boxsize, annulus_beams=radii or ANNULUS_BEAMS, background=subtract
            ),
        )
    else:
        raise InputError("set imagename and sourcelist, or else spectra")
    settings = SourceSettings(
        phi_max_radm2=as_number("phimax", phimax),
        cutoff=as_number("cutoff", cutoff),
        options=options,
        leakage_column=leakagelevel if isinstance(leakagelevel, str) else "",
        screen=as_switch("screen", screen),
    )
    cores = as_number("ncores", ncores)
    output = CubeSettings(
        prefix=as_prefix(outfile) or "ML_",
        overwrite=as_switch("overwrite", overwrite),
        ncores=None if cores is None else int(cores),
        resume=as_switch("resume", resume),
    )
    radius_arcsec = (0.0 if join else None) if isinstance(join, bool) else as_number("join", join)
    is_list = isinstance(ionosphere, list | tuple) and radius_arcsec is not None
    combining = Combining.of(ionosphere if is_list else [ionosphere], radius_arcsec)
    report = run_catalogue(
        given, settings, output, str(fluxunit or ""), as_words("columns", columns), combining
    )
    for line in report_lines(report):
        logger.info("%s", in_task_words(line))
    return {
        "nsources": report.totals.n_sources,
        "ndetected": report.totals.n_detected,
        "ncomponents": report.totals.n_components,
        "flags": dict(+report.totals.flag_counts),
        "files": {key.partition(".")[0]: str(path) for key, path in report.files.items()},
    }
