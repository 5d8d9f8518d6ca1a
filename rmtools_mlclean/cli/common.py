"""The options, messages and exit statuses that all commands share."""

from __future__ import annotations

import argparse
import logging
import os
import re
import sys
from collections.abc import Callable
from typing import Any

from rmtools_mlclean.core.options import METHODS, FitOptions
from rmtools_mlclean.core.shapes import COMPONENT_LIMIT
from rmtools_mlclean.errors import MLCleanError
from rmtools_mlclean.version import __version__

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


def make_parser(prog: str, description: str) -> argparse.ArgumentParser:
    """Return a parser without abbreviations, which any new option could break."""
    parser = argparse.ArgumentParser(prog=prog, description=description, allow_abbrev=False)
    # No option starts with a digit, and argparse would take a value such as -1.5:0.2 for one.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    return parser


def add_ionosphere_argument(parser: argparse.ArgumentParser, more: str = "", **how: Any) -> None:
    """Add the option of the commands that have channels."""
    parser.add_argument(
        "--ionosphere",
        metavar="RM[:ERROR]|FILE",
        help=f"take out this rotation, in rad/m^2, or what FRion or spinifex wrote{more}",
        **how,
    )


def add_leakage_level_argument(parser: argparse.ArgumentParser, more: str = "", **how: Any) -> None:
    """Add the option of the commands that have channels and Stokes I."""
    how.setdefault("type", float)
    how.setdefault("metavar", "FRACTION")
    parser.add_argument(
        "--leakage-level",
        help=f"allow for this RMS leakage of Stokes I into Q and U, such as 0.01{more}",
        **how,
    )


def add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of the fit."""
    default = FitOptions()
    parser.add_argument("-v", dest="verbose", action="store_true", help="say what is being done")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    parser.add_argument(
        "--ncores",
        type=_positive_int,
        default=usable_cores(),
        metavar="N",
        help="cores to use [all that the process may use]",
    )
    group = parser.add_argument_group("fit")
    group.add_argument(
        "--method",
        choices=METHODS,
        default=default.method,
        help="fit all components together, or as in Bell et al. (2013) [%(default)s]",
    )
    group.add_argument(
        "--max-components",
        type=int,
        default=default.max_components,
        metavar="N",
        help=f"most components in a spectrum, up to {COMPONENT_LIMIT} [%(default)s]",
    )
    group.add_argument(
        "--false-alarm",
        type=float,
        metavar="P",
        help="chance per spectrum of a component from noise [the BIC, and for joint also 0.01]",
    )
    group.add_argument(
        "--bic-only",
        action="store_true",
        help="keep every component that the BIC alone supports, however wide the range",
    )
    group.add_argument("--keep-outliers", action="store_true", help="do not drop outlying channels")
    group.add_argument(
        "--shapes",
        metavar="LIST",
        help="all, thin, or a choice of powerlaw,gaussian,slab,internal, which may combine",
    )
    group.add_argument(
        "--model",
        help="fit exactly these components, as in 'gaussian(sigma=0:600), thin(phi=12)', or one of "
        "qufit's models, such as m3",
    )
    group.add_argument(
        "--posterior",
        action=argparse.BooleanOptionalAction,
        help="make every error cover the doubt about the model [on in mlcleancat only]",
    )
    group.add_argument(
        "--resolved",
        action="store_true",
        help="let a component be either Gaussian in depth or a power law in frequency",
    )
    group.add_argument(
        "--channel-width",
        metavar="HZ",
        help="model depolarisation within channels of this width; auto for their spacing",
    )
    group.add_argument(
        "--leakage",
        type=float,
        nargs=2,
        metavar=("LO", "HI"),
        help="components between these depths are flagged, and are not the peak",
    )
    group.add_argument(
        "--flux-cut",
        type=float,
        default=default.flux_cut_sigma,
        metavar="SIGMA",
        help="bell2013: discard CLEAN cells fainter than this many sigma [%(default)s]",
    )
    group.add_argument(
        "--tolerance",
        type=float,
        default=default.tolerance,
        metavar="FRACTION",
        help="bell2013: stop when H changes by less than this fraction [%(default)s]",
    )


def add_screen_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--screen",
        action="store_true",
        help="also fit a turbulent screen: the beam's mean depth, its dispersion, and the "
        "intrinsic angle and fraction",
    )


def fit_options(args: argparse.Namespace) -> FitOptions:
    """Return the options that `add_fit_arguments` parsed."""
    level = getattr(args, "leakage_level", None)
    return FitOptions(
        method=args.method,
        max_components=args.max_components,
        false_alarm=args.false_alarm,
        resolved=args.resolved,
        flux_cut_sigma=args.flux_cut,
        tolerance=args.tolerance,
        bic_only=args.bic_only,
        keep_outliers=args.keep_outliers,
        shapes=args.shapes,
        model=args.model,
        posterior=args.posterior,
        leakage_radm2=args.leakage,
        leakage_level=None if isinstance(level, str) else level,
        channel_width_hz=args.channel_width,
    )


def run_command(prog: str, verbose: bool, body: Callable[[], int | None]) -> int:
    """Run a command with our log on standard error, and return its exit status."""
    logger = logging.getLogger("rmtools_mlclean")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter(f"{prog}: %(message)s"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO if verbose else logging.WARNING)
    try:
        return body() or 0
    except MLCleanError as error:
        logger.error("error: %s", error)
        return EXIT_BAD_INPUT
    except MemoryError:
        logger.error("error: out of memory; use fewer cores, or a shorter or coarser Faraday grid")
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        logger.error("interrupted")
        return EXIT_INTERRUPTED
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def usable_cores() -> int:
    """Count the cores that this process may use, which a batch system may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"needs a whole number of 1 or more, not {text!r}")
    return int(text)
