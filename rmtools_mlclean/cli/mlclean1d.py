"""`mlclean1d`: refine spectra after `rmsynth1d` and `rmclean1d`."""

from __future__ import annotations

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from rmtools_mlclean.cli.common import (
    EXIT_BAD_INPUT,
    add_fit_arguments,
    add_ionosphere_argument,
    add_leakage_level_argument,
    fit_options,
    make_parser,
    run_command,
)
from rmtools_mlclean.cli.startup import lasting_imports

if TYPE_CHECKING:
    from rmtools_mlclean.pipeline.spectra.files import FileJob, Outcome

_log = logging.getLogger(__name__)

_MAX_TABLES = 10  # a longer batch prints only its totals, unless -v is given


def build_parser() -> argparse.ArgumentParser:
    parser = make_parser(
        "mlclean1d",
        "Refine RM-CLEAN's components by maximum likelihood, off the grid. "
        "Run `rmsynth1d DATA.dat -S` and `rmclean1d DATA.dat -S` first.",
    )
    parser.add_argument(
        "data", nargs="+", type=Path, metavar="DATA.dat", help="spectra, as given to rmsynth1d"
    )
    parser.add_argument("-p", dest="show_plot", action="store_true", help="show the plot")
    parser.add_argument(
        "-S",
        dest="save_plot",
        action="store_true",
        help="save the plot; results are always written",
    )
    parser.add_argument(
        "--catalog",
        type=Path,
        metavar="FILE",
        help="write the components of all spectra to one .ecsv or .fits table",
    )
    parser.add_argument(
        "--noise",
        type=float,
        metavar="VALUE",
        help="noise in the real part of the FDF [from the channels' errors]",
    )
    add_ionosphere_argument(parser)
    add_leakage_level_argument(parser)
    add_fit_arguments(parser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return run_command("mlclean1d", args.verbose, lambda: _run(args, own_process=argv is None))


def _run(args: argparse.Namespace, own_process: bool) -> int:
    options = fit_options(args)
    with lasting_imports(own_process):
        from rmtools_mlclean.cli.terminal import summarise
        from rmtools_mlclean.formats.stokes.ionosphere import as_ionosphere
        from rmtools_mlclean.formats.tables.catalogue import check_catalogue_path, write_catalogue
        from rmtools_mlclean.pipeline.spectra.batch import joint_columns, spectra_among
        from rmtools_mlclean.pipeline.spectra.files import FileJob
        from rmtools_mlclean.pipeline.spectra.fit import check_noise

    check_noise(args.noise)
    paths = spectra_among(args.data)
    if args.catalog:
        check_catalogue_path(args.catalog, paths)
    ionosphere, show_plot = as_ionosphere(args.ionosphere), args.show_plot and _can_show_plots()
    job = FileJob(options, args.noise, args.save_plot, show_plot, ionosphere)
    tables = args.verbose or len(paths) <= _MAX_TABLES
    outcomes = _refine_with_progress(paths, job, args.ncores, tables)
    n_refused = sum(bool(outcome.error) for outcome in outcomes)
    if len(paths) > 1:
        _say(summarise(outcomes, advise=not tables))
    if args.catalog and n_refused < len(paths):
        write_catalogue(args.catalog, joint_columns(outcomes, options))
        _log.info("wrote %s", args.catalog)
    if job.show_plot:
        from matplotlib import pyplot

        pyplot.show()
    return EXIT_BAD_INPUT if n_refused else 0


def _refine_with_progress(
    paths: Sequence[Path], job: FileJob, n_cores: int, tables: bool
) -> list[Outcome]:
    from tqdm import tqdm

    from rmtools_mlclean.cli.terminal import describe
    from rmtools_mlclean.pipeline.spectra.batch import refine_files

    outcomes = []
    # None shows the bar only on a terminal.
    progress = tqdm(total=len(paths), unit="spectrum", disable=len(paths) == 1 or None, leave=False)
    with progress, closing(refine_files(paths, job, n_cores)) as results:
        for outcome in results:
            outcomes.append(outcome)
            progress.update()
            if tables or outcome.error or outcome.warnings:
                with tqdm.external_write_mode():
                    _log_outcome(outcome)
                    if tables and not outcome.error:
                        _say(describe(outcome, job.options))
    return outcomes


def _log_outcome(outcome: Outcome) -> None:
    for warning in outcome.warnings:
        _log.warning("warning: %s", warning)
    if outcome.error:
        _log.error("error: %s", outcome.error)
    else:
        _log.info("wrote %s_ML_*", outcome.path.with_suffix(""))


def _can_show_plots() -> bool:
    import matplotlib

    if matplotlib.get_backend().lower() != "agg":
        return True
    _log.warning("warning: there is no display to show plots on; -S saves them")
    return False


def _say(text: str) -> None:
    """Print, but let neither an accent nor a closed pipe, as after `| head`, end the run."""
    encoding = sys.stdout.encoding or "ascii"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


if __name__ == "__main__":
    sys.exit(main())
