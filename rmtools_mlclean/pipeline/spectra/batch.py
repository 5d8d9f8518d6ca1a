"""Many spectra: choose them among the files named, share them among cores, join their tables."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.errors import InputError, MLCleanError
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.rmtools.names_1d import is_product
from rmtools_mlclean.formats.tables.columns import FilledColumn, component_columns
from rmtools_mlclean.pipeline.spectra.files import FileJob, Outcome, refine_file

_log = logging.getLogger(__name__)

# A worker takes as long to start as this many spectra take, without and with their plots.
FILES_PER_WORKER, PLOTS_PER_WORKER = 150, 3
_CHUNKS_PER_SHARE = 15


def spectra_among(named: Sequence[Path]) -> list[Path]:
    """Pass over repeats, and the products that a pattern such as *.dat also matches."""
    by_prefix: dict[str, Path] = {}
    for path in named:
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises where it may not look)
            raise InputError(f"{path} is a folder; name the spectra in it, as in {path}/*.dat")
        if is_product(path):
            continue
        first = by_prefix.setdefault(f"{os.path.realpath(path.parent)}/{path.stem}", path)
        if first.name != path.name:
            raise InputError(f"{first} and {path} would share their results; name only one")
    if not by_prefix:
        raise InputError(f"{named[0]} is a product of RM-Tools; name the file given to rmsynth1d")
    if len(by_prefix) < len(named):
        _log.info("passing over %d products or repeats", len(named) - len(by_prefix))
    return list(by_prefix.values())


def refine_files(
    paths: Sequence[Path], job: FileJob, n_cores: int
) -> Generator[Outcome, None, None]:
    """Refine each spectrum and yield its outcome, in order. Closing this stops the workers."""
    share = PLOTS_PER_WORKER if job.save_plot else FILES_PER_WORKER
    n_workers = 1 if job.show_plot else min(n_cores, len(paths) // share)
    if n_workers < 2:
        yield from (refine_file(path, job) for path in paths)
        return
    _log.info("sharing %d spectra among %d processes", len(paths), n_workers)
    # Text in and out holds the GIL, so threads would not help.
    pool = ProcessPoolExecutor(n_workers, multiprocessing.get_context("spawn"), _start_worker)
    chunk = max(share // _CHUNKS_PER_SHARE, 1)
    try:
        with _interrupt_blocked():
            outcomes = pool.map(partial(refine_file, job=job), paths, chunksize=chunk)
        yield from outcomes
    except BrokenExecutor as error:
        raise MLCleanError(
            "a worker process died, perhaps for lack of memory; the results written so far are "
            "whole, so run again with fewer --ncores"
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def joint_columns(outcomes: Sequence[Outcome], options: FitOptions) -> list[FilledColumn]:
    """Return the components of all spectra, each row with what its own table's header says."""
    done = [outcome for outcome in outcomes if not outcome.error]
    counts = np.array([len(outcome.components) for outcome in done], dtype=int)

    def by_row(name: str, values: Sequence[object], unit: str, description: str) -> FilledColumn:
        return FilledColumn(name, np.repeat(np.array(values), counts), unit, description)

    units = [outcome.keys["units"] for outcome in done]
    mixed = len(set(units)) != 1
    components = np.concatenate([np.empty(0, COMPONENT), *(each.components for each in done)])
    return [
        by_row("source", [plain_name(each.path) for each in done], "", "The spectrum's file"),
        *component_columns(components, options, "" if mixed else units[0]),
        by_row("lam0Sq_m2", [each.keys["lam0Sq_m2"] for each in done], "m2", "lambda0^2"),
        by_row("route", [each.keys["route"] for each in done], "", "Fitted on: channels or fdf"),
        *([by_row("fluxUnit", units, "", "Unit of amp, dAmp, Q and U")] if mixed else []),
    ]


@contextmanager
def _interrupt_blocked() -> Iterator[None]:
    """Workers started here inherit the block, which covers Ctrl-C while they still import."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, which lets each spectrum finish, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
