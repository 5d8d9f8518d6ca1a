"""`mlcleancat`: from spectra, or from cubes and a source list, to a catalogue."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rmtools_mlclean.cli.common import (
    EXIT_BAD_INPUT,
    add_fit_arguments,
    add_ionosphere_argument,
    add_leakage_level_argument,
    add_screen_argument,
    fit_options,
    make_parser,
    run_command,
)
from rmtools_mlclean.cli.startup import lasting_imports
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.text import to_number
from rmtools_mlclean.pipeline.sources.settings import (
    ANNULUS_BEAMS,
    FALSE_ALARM,
    Extraction,
    SourceSettings,
)
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings

if TYPE_CHECKING:
    from rmtools_mlclean.pipeline.sources.from_cubes.cubes import CubeFiles
    from rmtools_mlclean.pipeline.sources.run import CatalogueReport

_OWN_DEFAULTS = {"shapes": "all", "channel_width": "auto", "false_alarm": FALSE_ALARM}
_CUBE_ONLY = {"i": "-i", "freq": "--freq", "box": "--box", "annulus": "--annulus"}


def build_parser() -> argparse.ArgumentParser:
    """Return the command's parser."""
    parser = make_parser(
        "mlcleancat",
        "Make a catalogue of Faraday components from spectra (tables or text), or from "
        "Stokes cubes and a source list.",
    )
    parser.add_argument(
        "data",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="spectra; or with --sources, a Stokes cube, or Q and U",
    )
    add = parser.add_argument_group("catalogue").add_argument
    add("-o", dest="prefix", default="ML_", help="prefix of the results [%(default)s]")
    add(
        "-l",
        dest="phi_max",
        type=float,
        metavar="PHIMAX",
        help="largest Faraday depth, in rad/m^2 [where a channel loses half its signal]",
    )
    add("-c", dest="cutoff", type=float, help="faintest peak: a flux, or in sigma if negative")
    add("--flux-unit", metavar="UNIT", help="the unit of inputs that name none, such as Jy")
    add(
        "--columns",
        metavar="NAME=ROLE,...",
        help="what the columns of the spectra or the list are, as in Upol=U or X=ra,Y=dec; "
        "without a header, the roles in order, as in freq,I,dI,Q,dQ,U,dU",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")
    add("--resume", action="store_true", help="do only what an earlier run left")
    add(
        "--join",
        type=float,
        nargs="?",
        const=0.0,
        metavar="ARCSEC",
        help="the inputs are bands or epochs of the same sources, matched by name, or by position "
        "within this radius",
    )
    more = "; with --join, one for each band, where fit solves it against the first"
    add_ionosphere_argument(parser, more, nargs="+", action="extend")
    more = ", or for each source's in this column [a PolSpectra table's leakage]"
    add_leakage_level_argument(parser, more, type=_number_or_name, metavar="FRACTION|COLUMN")
    add = parser.add_argument_group("cubes").add_argument
    add("--sources", type=Path, metavar="LIST", help="a table of positions to extract spectra at")
    add("-i", type=Path, metavar="I", help="the measured Stokes I cube")
    add("--freq", type=Path, metavar="FILE", help="each channel's frequency in Hz [from the WCS]")
    add("--box", type=int, metavar="PIXELS", help="side of the square to take the flux from [1]")
    add(
        "--annulus",
        type=float,
        nargs=2,
        metavar=("INNER", "OUTER"),
        help="radii, in beams, for the noise and background [{:g} {:g}]".format(*ANNULUS_BEAMS),
    )
    add("--no-background", action="store_true", help="do not subtract the annulus' emission")
    add_screen_argument(parser)
    add_fit_arguments(parser)
    for action in parser._actions:
        if action.dest in _OWN_DEFAULTS:
            about = str(action.help).rpartition(" [")[0] or action.help
            action.help = f"{about} [{_OWN_DEFAULTS[action.dest]}]"
    return parser


def _number_or_name(text: str) -> float | str:
    number = to_number(text)
    return text if number is None else number


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = build_parser().parse_intermixed_args(_spelt_out(sys.argv[1:] if argv is None else argv))
    return run_command("mlcleancat", args.verbose, lambda: _run(args, argv is None))


def _spelt_out(argv: Sequence[str]) -> list[str]:
    """Keep `--join` and a lone `--ionosphere` from taking the inputs that follow them."""
    words, joins = list(argv), any(word.partition("=")[0] == "--join" for word in argv)
    for place in reversed(range(len(words) - 1)):
        word, following = words[place : place + 2]
        if word == "--join" and to_number(following) is None:
            words[place] = "--join=0"
        elif word == "--ionosphere" and not joins and not following.startswith("--"):
            words[place : place + 2] = [f"{word}={following}"]
    return words


def report_lines(report: CatalogueReport) -> list[str]:
    """Say in a few lines what was found and where it is."""
    totals = report.totals
    found = f"{totals.n_components:,} components"
    lines = [f"{found} in {totals.n_detected:,} of {totals.n_sources:,} sources"]
    if counts := [f"{flag} {count:,}" for flag, count in (+totals.flag_counts).items()]:
        lines.append(f"Flagged sources: {', '.join(counts)}")
    lines += report.hints
    if report.n_resumed_tiles:
        lines.append(f"Resumed with {report.n_resumed_tiles:,} of {report.n_tiles:,} tiles done")
    return [*lines, f"Wrote {', '.join(map(plain_name, report.files.values()))}"]


def _run(args: argparse.Namespace, own_process: bool) -> int:
    with lasting_imports(own_process):
        from rmtools_mlclean.pipeline.sources.combining import Combining
        from rmtools_mlclean.pipeline.sources.run import run_catalogue

    settings = SourceSettings(
        phi_max_radm2=args.phi_max,
        cutoff=args.cutoff,
        options=fit_options(args),
        leakage_column=args.leakage_level if isinstance(args.leakage_level, str) else "",
        screen=args.screen,
    )
    output = CubeSettings(
        prefix=args.prefix,
        ncores=args.ncores,
        scheduler=args.scheduler,
        resume=args.resume,
        progress=sys.stderr.isatty(),
    )
    combining = Combining.of(args.ionosphere or (), args.join)
    report = run_catalogue(
        _inputs(args), settings, output, args.flux_unit, args.columns or "", combining
    )
    print(*report_lines(report), sep="\n")
    return EXIT_BAD_INPUT if report.n_refused else 0


def _inputs(args: argparse.Namespace) -> list[Path] | CubeFiles:
    from rmtools_mlclean.pipeline.sources.from_cubes.cubes import CubeFiles

    if args.sources is None:
        unused = [option for name, option in _CUBE_ONLY.items() if getattr(args, name) is not None]
        if unused := unused + ["--no-background"] * args.no_background:
            raise InputError(f"{unused[0]} is for cubes, which need a list in --sources")
        return list(args.data)
    if len(args.data) > 2:
        raise InputError("with --sources, give one Stokes cube, or Q and U; Stokes I follows -i")
    inner, outer = args.annulus or ANNULUS_BEAMS
    return CubeFiles(
        sources=args.sources,
        q=args.data[0],
        u=args.data[1] if len(args.data) == 2 else None,
        i=args.i,
        frequencies=args.freq,
        extraction=Extraction(
            box_pixels=1 if args.box is None else args.box,
            annulus_beams=(inner, outer),
            background=not args.no_background,
        ),
    )


if __name__ == "__main__":
    raise SystemExit(main())
