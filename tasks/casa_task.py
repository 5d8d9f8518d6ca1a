"""The CASA task: `mlcleanqu` and `mlclean3d` under CASA's names for things."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from rmtools_mlclean.cli.cube_options import report_lines
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.rmtools.names_3d import CubeName, cubes_in
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings, parse_products

from .casa_parameters import (
    Name,
    as_fit_options,
    as_images,
    as_number,
    as_path,
    as_prefix,
    as_switch,
    in_task_words,
    refuse_set,
)
from .casa_shell import casa_task

logger = logging.getLogger(__name__)


@casa_task
def mlclean(
    imagename: Name | Sequence[Name] = "",
    outfile: Name = "",
    overwrite: bool = False,
    *,
    freqfile: Name = "",
    imodel: Name = "",
    noisefile: Name = "",
    phimax: float | None = None,
    dphi: float | None = None,
    nsamples: float | None = None,
    cutoff: float | None = None,
    resolved: bool = False,
    rmsf: Name = "",
    cc: Name = "",
    method: str = "joint",
    maxcomponents: int = 10,
    falsealarm: float | None = None,
    noise: float | Name = "",
    mask: Name = "",
    products: str | Sequence[str] = "clean,cc,maps,components",
    rmtable: Name = "",
    ncores: int | None = None,
    resume: bool = False,
    biconly: bool = False,
    keepoutliers: bool = False,
    shapes: str | Sequence[str] = "",
    channelwidth: float | str | None = None,
    leakage: Sequence[float] | None = None,
    model: str = "",
    stokesi: Name | bool = "",
    screen: bool = False,
    ionosphere: float | Name = "",
    posterior: bool | None = None,
    leakagelevel: float | None = None,
) -> dict[str, Any]:
    """Fit Faraday components to Stokes cubes, or refine those of RM-CLEAN.

    Args:
        imagename: A Stokes cube or [Q, U], as CASA images or FITS; or rmsynth3d's dirty FDF
        outfile: Start of the results' names; '' for the input's, then ML_
        overwrite: Replace earlier results
        freqfile: Text file of channel frequencies in Hz; '' for the image's
        imodel: Stokes only: model cube of Stokes I to divide by
        noisefile: Stokes only: text file of channel noise; '' to measure it
        phimax: Stokes only: largest Faraday depth in rad/m^2; None as in rmsynth3d
        dphi: Stokes only: step in depth in rad/m^2, in place of nsamples
        nsamples: Stokes only: samples across the RMSF's FWHM; None for 5
        cutoff: Stokes only: faintest peak to fit, in sigma if negative; None for -6
        resolved: Allow either a Gaussian or a power law in each component
        rmsf: FDF only: the RMSF cube; '' to find it by name
        cc: FDF only: rmclean3d's components; '' to find them by name
        method: 'joint' or 'bell2013'
        maxcomponents: Most components in a pixel
        falsealarm: Chance per pixel of a component from noise; None for the BIC and 0.01
        noise: Noise in the real part of the FDF, or a map of it; '' to measure it
        mask: Map that is 0 or blank where pixels are not to be fitted
        products: A choice of clean, cc, resid, maps and components
        rmtable: FITS file for the components in the RMTable standard
        ncores: Cores to use; None for all
        resume: Do only the tiles that an interrupted run left
        biconly: Keep every component that the BIC alone supports
        keepoutliers: Do not drop outlying channels
        shapes: 'all', or a choice of powerlaw, gaussian, slab and internal; '' for thin
        channelwidth: Width of a channel in Hz, or 'auto'; None to leave it out of the model
        leakage: [low, high] depths in rad/m^2 of instrumental components
        model: Fit exactly these components, as in 'gaussian, thin' or 'm3', in place of shapes
        stokesi: Stokes only: measured Stokes I to model in each pixel; True for imagename's own
        screen: Stokes only: also fit a turbulent screen to each pixel
        ionosphere: Stokes only: RM to take out, as 1.5 or '1.5:0.2', or FRion's or spinifex's file
        posterior: Make every error cover the doubt about the model; None for off
        leakagelevel: Stokes only: RMS leakage of Stokes I, as 0.01; needs stokesi or imodel

    Returns:
        A dictionary of `npixels`, `ndetected` (pixels with a component), `ncomponents`, `flags`
        (pixels with each flag) and `files`, such as `files['components']` and `files['nComp']`.

    Raises:
        InputError: If an input cannot be used, or a result exists and `overwrite` is False.
    """
    leakagelevel = as_number("leakagelevel", leakagelevel)  # a cube has no column to name
    options = as_fit_options(locals())
    from rmtools_mlclean.formats.stokes.ionosphere import as_ionosphere
    from rmtools_mlclean.pipeline.fdf_cubes.run import FdfInputs, run_fdf_cube
    from rmtools_mlclean.pipeline.stokes_cubes.opening import StokesSettings
    from rmtools_mlclean.pipeline.stokes_cubes.run import StokesFiles, run_stokes

    first, second = as_images(imagename)
    mask_path, freq_path = as_path("mask", mask), as_path("freqfile", freqfile)
    sigma = as_number("noise", noise) if isinstance(noise, Real) else as_path("noise", noise)
    cores = as_number("ncores", ncores)

    def output(input_prefix: str) -> CubeSettings:
        return CubeSettings(
            prefix=as_prefix(outfile) or str(first.parent / f"{input_prefix}ML_"),
            products=parse_products(products if isinstance(products, str) else ",".join(products)),
            overwrite=as_switch("overwrite", overwrite),
            rmtable=as_path("rmtable", rmtable),
            ncores=None if cores is None else int(cores),
            resume=as_switch("resume", resume),
        )

    name = CubeName.parse(first)
    if second is None and (rmsf or name.kind == "dirty"):
        refuse_set("an FDF", imodel=imodel, noisefile=noisefile, phimax=phimax, dphi=dphi)
        refuse_set("an FDF", nsamples=nsamples, cutoff=cutoff, stokesi=stokesi, screen=screen)
        refuse_set("an FDF", ionosphere=ionosphere, leakagelevel=leakagelevel)
        inputs = FdfInputs(
            fdf=first,
            rmsf=as_path("rmsf", rmsf) or _find_rmsf(first, name),
            cc=as_path("cc", cc),
            freq=freq_path,
            mask=mask_path,
            noise=sigma,
        )
        report = run_fdf_cube(inputs, options, output(name.prefix))
    else:
        refuse_set("Stokes cubes", rmsf=rmsf, cc=cc)
        files = StokesFiles(
            q=first,
            u=second,
            i_model=as_path("imodel", imodel),
            stokes_i=first if stokesi is True else as_path("stokesi", stokesi or ""),
            frequencies=freq_path,
            channel_noise=as_path("noisefile", noisefile),
        )
        samples = as_number("nsamples", nsamples)
        settings = StokesSettings(
            phi_max_radm2=as_number("phimax", phimax),
            step_radm2=as_number("dphi", dphi),
            samples_per_fwhm=StokesSettings.samples_per_fwhm if samples is None else samples,
            cutoff=as_number("cutoff", cutoff),
            mask=mask_path,
            noise=sigma,
            options=options,
            ionosphere=as_ionosphere(ionosphere),
            screen=as_switch("screen", screen),
        )
        report = run_stokes(files, settings, output(files.prefix))
    for path in report.files.values():
        if path.suffix == ".fits":
            _drop_rmsf_from_unit(path)
    for line in report_lines(report):
        logger.info("%s", line)
    for hint in report.hints:
        logger.info("%s", in_task_words(hint))
    return {
        "npixels": report.n_pixels,
        "ndetected": report.n_detected,
        "ncomponents": report.n_components,
        "flags": report.flag_counts,
        "files": {key.partition(".")[0]: str(path) for key, path in report.files.items()},
    }


def _find_rmsf(fdf: Path, name: CubeName) -> Path:
    found = cubes_in(name.folder, "rmsf").get((name.prefix, name.ending, bool(name.part)))
    if found is None:
        raise InputError(f"found no RMSF beside {fdf}; check imagename, or set rmsf")
    return found


def _drop_rmsf_from_unit(path: Path) -> None:
    """CASA's imstat and immath fail on RM-Tools' unit, Jy/beam/RMSF."""
    from astropy.io import fits

    unit = str(fits.getheader(path).get("BUNIT", ""))
    if unit.endswith("/RMSF"):
        fits.setval(path, "BUNIT", value=unit.removesuffix("/RMSF"))
