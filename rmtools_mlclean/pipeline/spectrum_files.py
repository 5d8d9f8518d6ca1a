"""Take spectra from their files to their results: one, or thousands on all cores."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.engine import load_kernels
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.errors import InputError, MLCleanError
from rmtools_mlclean.formats.catalogue import component_table
from rmtools_mlclean.formats.results_1d import write_results
from rmtools_mlclean.formats.rmtools_1d import Products, read_clean_spectrum, read_products
from rmtools_mlclean.formats.text import read_numbers, refusal
from rmtools_mlclean.pipeline.channels import Channels, recover_channels
from rmtools_mlclean.pipeline.spectrum import SpectrumRun, refine_products

if TYPE_CHECKING:
    from astropy.table import Table

# A worker takes as long to start as this many spectra take, without and with their plots.
_FILES_PER_WORKER, _PLOTS_PER_WORKER = 50, 3


@dataclass(frozen=True)
class FileJob:
    """What to do with each spectrum."""

    options: FitOptions = field(default_factory=FitOptions)
    noise: float | None = None
    save_plot: bool = False
    show_plot: bool = False


@dataclass(frozen=True)
class Outcome:
    """What became of one spectrum. With an `error`, nothing was written."""

    path: Path
    error: str = ""
    warning: str = ""
    keys: dict[str, Any] = field(default_factory=dict)
    components: Records = field(default_factory=lambda: np.empty(0, COMPONENT))
    flux_unit: str = ""


def refine_files(paths: Sequence[Path], job: FileJob, n_cores: int) -> Iterator[Outcome]:
    """Refine each spectrum and yield its outcome, in order."""
    share = _PLOTS_PER_WORKER if job.save_plot else _FILES_PER_WORKER
    n_workers = 1 if job.show_plot else min(n_cores, len(paths) // share)
    if n_workers < 2:
        yield from (refine_file(path, job) for path in paths)
        return
    load_kernels()  # so that the workers find them compiled
    # Text in and out holds the GIL, so threads would not help.
    pool = ProcessPoolExecutor(n_workers, multiprocessing.get_context("spawn"), _ignore_interrupts)
    try:
        yield from pool.map(partial(refine_file, job=job), paths, chunksize=max(share // 10, 1))
    finally:
        pool.shutdown(cancel_futures=True)


def refine_file(path: Path, job: FileJob) -> Outcome:
    """Refine one spectrum and write its results. Bad input comes back as an error."""
    try:
        products = read_products(path)
        channels, warning = _find_channels(path, products)
        try:
            run = refine_products(products, channels, job.options, job.noise)
        except InputError as error:
            missing = "" if channels else f" ({warning or 'there is no such file to give them'})"
            raise InputError(f"cannot fit {path}: {error}{missing}") from error
        _write(path, run, job)
    except MLCleanError as error:
        return Outcome(path, error=str(error))
    warning = warning and f"{warning}; fitting the FDF instead"
    return Outcome(path, "", warning, run.keys, run.fit.components, products.keys.flux_unit)


def joint_table(outcomes: Sequence[Outcome], resolved: bool) -> Table:
    """Return the components of all spectra, each row led by its spectrum's file."""
    done = [outcome for outcome in outcomes if not outcome.error]
    counts = [len(outcome.components) for outcome in done]
    units = [outcome.flux_unit for outcome in done]
    leading = {"source": np.repeat(np.array([str(each.path) for each in done], str), counts)}
    if len(set(units)) > 1:
        leading["fluxUnit"] = np.repeat(units, counts)
    return component_table(
        np.concatenate([np.empty(0, COMPONENT), *(outcome.components for outcome in done)]),
        resolved=resolved,
        flux_unit=units[0] if len(set(units)) == 1 else "",
        leading=leading,
    )


def _find_channels(path: Path, products: Products) -> tuple[Channels | None, str]:
    """Return the spectrum's channels, or else why a file that is there cannot give them."""
    if not path.exists():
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
        figure = _plot(path, run, job.show_plot)
    table = component_table(
        run.fit.components, resolved=job.options.resolved, flux_unit=products.keys.flux_unit
    )
    save_plot = figure.savefig if figure is not None and job.save_plot else None
    write_results(path, products.phi_radm2, run.fit, run.keys, table, save_plot)


def _plot(path: Path, run: SpectrumRun, on_screen: bool) -> Any:
    from rmtools_mlclean.plots import ChannelData, SpectrumPlot, draw_spectrum

    products, channels = run.products, run.channels
    content = SpectrumPlot(
        title=path.name,
        flux_unit=products.keys.flux_unit,
        phi_radm2=products.phi_radm2,
        beam_fwhm_radm2=products.keys.beam_fwhm_radm2,
        dirty=products.dirty,
        clean=read_clean_spectrum(path, products.grid),
        fit=run.fit,
        channels=channels
        and ChannelData(channels.freq_hz, channels.pol, channels.error, run.model_on),
    )
    return draw_spectrum(content, on_screen=on_screen)


def _ignore_interrupts() -> None:
    """Let a worker finish its spectrum; the parent cancels the rest."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
