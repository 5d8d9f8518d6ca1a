"""`mlclean1d`: refine spectra after `rmsynth1d` and `rmclean1d`."""

from __future__ import annotations

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rmtools_mlclean.cli.common import (
    EXIT_BAD_INPUT,
    add_fit_arguments,
    fit_options,
    make_parser,
    run_command,
)
from rmtools_mlclean.errors import InputError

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
    add_fit_arguments(parser, resolved=True)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return run_command("mlclean1d", args.verbose, lambda: _run(args))


def _run(args: argparse.Namespace) -> int:
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    from rmtools_mlclean.cli.terminal import describe
    from rmtools_mlclean.formats.results_1d import check_catalogue_path, write_catalogue
    from rmtools_mlclean.pipeline.spectrum import check_noise
    from rmtools_mlclean.pipeline.spectrum_files import FileJob, joint_table, refine_files

    job = FileJob(fit_options(args), args.noise, args.save_plot, args.show_plot)
    check_noise(job.noise)
    paths = _spectra_among(args.data)
    if args.catalog:
        check_catalogue_path(args.catalog, paths)
    outcomes = []
    progress = tqdm(total=len(paths), unit="spectrum", disable=len(paths) == 1 or None, leave=False)
    with progress, logging_redirect_tqdm([logging.getLogger("rmtools_mlclean")]):
        for outcome in refine_files(paths, job, args.ncores):
            outcomes.append(outcome)
            progress.update()
            if outcome.warning:
                _log.warning("%s", outcome.warning)
            if outcome.error:
                _log.error("error: %s", outcome.error)
            elif args.verbose or len(paths) <= _MAX_TABLES:
                tqdm.write(_printable(describe(outcome)))
    routes = Counter(outcome.keys.get("route") for outcome in outcomes)
    if len(paths) > 1:
        print(
            f"{len(paths)} spectra: {routes['channels']} fitted on channels, {routes['fdf']} on "
            f"the FDF, {routes[None]} refused; {sum(len(each.components) for each in outcomes)} "
            "components"
        )
    if args.catalog and routes[None] < len(paths):
        write_catalogue(args.catalog, joint_table(outcomes, job.options.resolved))
    if args.show_plot:
        from matplotlib import pyplot

        pyplot.show()
    return EXIT_BAD_INPUT if routes[None] else 0


def _spectra_among(named: Sequence[Path]) -> list[Path]:
    """Pass over repeats, and the products that a pattern such as *.dat also matches."""
    from rmtools_mlclean.formats.rmtools_1d import is_product

    for path in named:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name the spectra in it, as in {path}/*.dat")
    spectra = {path.absolute(): path for path in named if not is_product(path)}
    if not spectra:
        raise InputError(f"{named[0]} is a product of RM-Tools; name the file given to rmsynth1d")
    if len(spectra) < len(named):
        _log.info("passing over %d products or repeats", len(named) - len(spectra))
    return list(spectra.values())


def _printable(text: str) -> str:
    """Keep an accented name from ending the run on a terminal that cannot show it."""
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "backslashreplace").decode(encoding)


if __name__ == "__main__":
    sys.exit(main())
