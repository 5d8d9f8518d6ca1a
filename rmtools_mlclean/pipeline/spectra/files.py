"""Take one spectrum from its files to its results."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Ints, Records
from rmtools_mlclean.core.fitting.zero_channels import ZERO_CHANNELS_CAUSE
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.core.results import COMPONENT, Posterior, fitted_leakage
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere
from rmtools_mlclean.errors import InputError, MLCleanError
from rmtools_mlclean.formats.paths import is_there, plain_name
from rmtools_mlclean.formats.rmtools.names_1d import sibling
from rmtools_mlclean.formats.rmtools.products_1d import Products, read_clean_spectrum, read_products
from rmtools_mlclean.formats.rmtools.results_1d import write_results
from rmtools_mlclean.formats.tables.columns import component_columns
from rmtools_mlclean.formats.tables.ecsv import write_ecsv
from rmtools_mlclean.formats.tables.origins import origin_text
from rmtools_mlclean.formats.text import read_numbers, refusal
from rmtools_mlclean.pipeline.advice import Findings, find_hints
from rmtools_mlclean.pipeline.spectra.fit import SpectrumRun, refine_products
from rmtools_mlclean.pipeline.spectra.recovery import SpectrumChannels, recover_channels
from rmtools_mlclean.pipeline.spectra.stale_clean import clean_is_stale
from rmtools_mlclean.version import VERSIONS


@dataclass(frozen=True)
class FileJob:
    """What to do with each spectrum."""

    options: FitOptions = field(default_factory=FitOptions)
    noise: float | None = None
    save_plot: bool = False
    show_plot: bool = False
    ionosphere: Ionosphere | None = None


@dataclass(frozen=True)
class Outcome:
    """What became of one spectrum. With an `error`, nothing was written."""

    path: Path
    error: str = ""
    warnings: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()
    keys: dict[str, Any] = field(default_factory=dict)
    components: Records = field(default_factory=lambda: np.empty(0, COMPONENT))


def refine_file(path: Path, job: FileJob) -> Outcome:
    """Refine one spectrum and write its results. Bad input comes back as an error."""
    try:
        products = read_products(path)
        channels, hindrance = _find_channels(path, products)
        invented = channels is None and products.keys.errors_are_invented
        refine = partial(_refine, products, channels, job)
        try:
            run = refine(job.options)
        except InputError as error:
            missing = "" if channels else f" ({hindrance or f'{path} does not exist'})"
            raise InputError(f"cannot fit {path}: {error}{missing}") from error
        hints = _hints(run, job, refine)
        if job.ionosphere and job.ionosphere.path:
            run.keys["ionosphereFile"] = origin_text(job.ionosphere.path, path.parent)
        _write(path, run, job)
    except MLCleanError as error:
        return Outcome(path, error=str(error))
    except MemoryError:
        fix = "use fewer cores, or a shorter or coarser Faraday grid"
        return Outcome(path, error=f"cannot fit {path}: out of memory; {fix}")
    if invented:
        hindrance = ""  # the file is a cube, which was never going to give channels
    warnings = _warnings(path, run, hindrance) + _noise_warnings(path, run, job, invented)
    warnings += _leakage_warnings(path, run, job)
    return Outcome(path, "", warnings, hints, run.keys, run.fit.components)


def posterior_of_file(path: Path, job: FileJob) -> Posterior | None:
    """Fit one spectrum for its draws, and write nothing."""
    products = read_products(path)
    run = _refine(products, _find_channels(path, products)[0], job, job.options)
    posterior: Posterior | None = run.fit.posteriors[0]
    return posterior


def _refine(
    products: Products, channels: SpectrumChannels | None, job: FileJob, options: FitOptions
) -> SpectrumRun:
    invented = channels is None and products.keys.errors_are_invented
    return refine_products(
        products, channels, options, job.noise,
        errors_are_invented=invented, ionosphere=job.ionosphere,
    )  # fmt: skip


def _hints(
    run: SpectrumRun, job: FileJob, refine: Callable[[FitOptions], SpectrumRun]
) -> tuple[str, ...]:
    def refit(_: Sequence[int], options: FitOptions) -> tuple[Ints, Ints]:
        tried = run if options == job.options else refine(options)
        return tried.fit.summary["n_components"], tried.fit.summary["flags"]

    summary = run.fit.summary
    found = Findings.of(summary["n_components"], summary["flags"], summary["beyond_radm2"])
    return tuple(find_hints([found], job.options, refit))


def _warnings(path: Path, run: SpectrumRun, hindrance: str) -> tuple[str, ...]:
    found = [f"{hindrance}; fitting the FDF instead"] if hindrance else []
    if run.channels and run.channels.n_zero_filled:
        found.append(
            f"{path}: taking its {run.channels.n_zero_filled} channels with Q = U = 0 as flagged; "
            "RM-Tools took them for data, so its amplitudes are too low"
        )
    if "ZERO_CHANNELS" in run.keys["flags"]:
        found.append(f"{path}: {ZERO_CHANNELS_CAUSE}; give the spectrum too, or flag with NaN")
    if run.channels and "BAD_STOKES_I" in run.keys["flags"]:
        found.append(
            f"{path}: its Stokes I model is not positive or spoils the fit, as one fitted to noise "
            "does, so Q and U were fitted without it; synthesise without it too (rmsynth1d -i)"
        )
    if clean_is_stale(run.products):
        found.append(
            f"{sibling(path, '_FDFmodel.dat')} does not go with this dirty FDF, so sources may be "
            f"missed; make it again with `rmclean1d {shlex.quote(str(path))} -S`"
        )
    return tuple(found)


def _noise_warnings(path: Path, run: SpectrumRun, job: FileJob, invented: bool) -> tuple[str, ...]:
    used, measured = run.keys["noise"], run.keys["noiseMeasured"]
    if "NOISE_OVERSTATED" in run.keys["flags"]:
        return (
            f"{path}: the stated noise, {used:.3g}, is far above the {measured:.3g} of the "
            "residual, so errors are too large and components may be missed; correct it, or give "
            f"--noise {measured:.3g}",
        )
    if invented and job.noise is None:
        return (
            f"{path}: its errors are the 0.001 that rmsynth1dFITS invents, so the noise was "
            f"measured instead, as {used:.3g}",
        )
    return ()


def _leakage_warnings(path: Path, run: SpectrumRun, job: FileJob) -> tuple[str, ...]:
    if not job.options.leakage_level or (run.channels and run.channels.i_flux > 0):
        return ()
    return (f"{path}: leakage was not fitted, since that needs the channels and their Stokes I",)


def _find_channels(path: Path, products: Products) -> tuple[SpectrumChannels | None, str]:
    """Return the spectrum's channels, or else why a file that is there cannot give them."""
    if not is_there(path):
        return None, ""
    try:
        columns = read_numbers(path).T
    except InputError as error:
        return None, str(error)
    try:
        return recover_channels(columns, products), ""
    except InputError as error:
        return None, str(refusal(path, str(error)))


def _write(path: Path, run: SpectrumRun, job: FileJob) -> None:
    products, figure = run.products, None
    if job.save_plot or job.show_plot:
        figure = _plot(path, run, job)
    table = component_columns(run.fit.components, job.options, products.keys.flux_unit)
    save_plot = figure.savefig if figure is not None and job.save_plot else None
    meta = {**VERSIONS, "lam0Sq_m2": run.keys["lam0Sq_m2"], "route": run.keys["route"]}
    save_table = partial(write_ecsv, columns=table, meta=meta)
    write_results(path, products.phi_radm2, run.fit, run.keys, save_table, save_plot)


def _plot(path: Path, run: SpectrumRun, job: FileJob) -> Any:
    from rmtools_mlclean.figures.fit_view import Channels, FitView, Headline
    from rmtools_mlclean.figures.spectrum import draw_fit

    products, fit, peak = run.products, run.fit, run.fit.summary[0]
    leakage = fitted_leakage(fit)[0]
    # RM-Tools' spectra still hold what we took out.
    is_corrected = leakage.any() or (job.ionosphere is not None and job.ionosphere.rotates)
    view = FitView(
        title=plain_name(path.name),
        flux_unit=products.keys.flux_unit,
        components=fit.components,
        flags=peak["flags"],
        noise=peak["noise"],
        chi_sq_red=run.keys.get("chiSqRed", np.nan),
        fwhm_radm2=products.keys.beam_fwhm_radm2,
        headline=Headline(peak["phi_radm2"], peak["amp"]) if peak["n_sky"] else None,
        phi_radm2=products.phi_radm2,
        dirty=fit.dirty[0]
        if is_corrected or (run.channels and peak["flags"] & Flag.BAD_STOKES_I)
        else products.dirty,
        clean=None if is_corrected else read_clean_spectrum(path, products.grid),
        restored=fit.restored[0],
        residual=fit.residual[0],
        posterior=fit.posteriors[0],
    )
    if found := run.channels:
        used = np.flatnonzero(np.isfinite(found.pol))[::-1]
        lamsq_m2 = lambda_squared_m2(found.freq_hz[used])
        pol = (found.pol - leakage)[used]
        channels = Channels(lamsq_m2, pol, found.error[used], fit.outliers[0, used])
        model = Prediction.on_axes(fit.components, run.axes, job.options)
        view = replace(view, channels=channels, model=model, band_m2=model.band_m2)
    return draw_fit(view, on_screen=job.show_plot)
