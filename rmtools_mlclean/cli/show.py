"""`mlclean-show`: a run as a page, its maps, one of its fits as a figure, or a paper's table."""

from __future__ import annotations

import argparse
import logging
import os
import re
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rmtools_mlclean.cli.common import make_parser, run_command
from rmtools_mlclean.cli.startup import lasting_imports
from rmtools_mlclean.errors import InputError, OutputError
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.version import __version__

logger = logging.getLogger(__name__)

PROG = "mlclean-show"
_PAGES, _FIGURES = (".html", ".htm"), (".png", ".pdf", ".svg")
_TABLES = (".tex", ".csv")
# Each way to choose a fit, and the name of a list of them.
_CHOICES = {"pixel": "pixels", "at": "positions", "source": "sources", "row": "rows"}
_MAP_OPTIONS = ("vectors", "contours", "levels", "scale", "crop")
_LONGEST_NAME = 80


def build_parser() -> argparse.ArgumentParser:
    parser = make_parser(PROG, "Show results: a run as a page, a fit as a figure, or a table.")
    add = parser.add_argument
    add("components", type=Path, metavar="COMPONENTS_FILE", help="of any of our commands")
    add(
        "-o", dest="output", type=Path, metavar="FILE", help=".html, .png, .pdf, .svg, .tex or .csv"
    )
    add("--inputs", type=Path, metavar="FOLDER", help="where the run's inputs are, if they moved")
    add("--max-fits", type=int, metavar="N", help="fits that a page holds with spectra [1000]")
    add("--style", choices=("fdf", "qu", "corner"),
        help="of a fit: Faraday spectra, q and u, or its posterior [fdf]")  # fmt: skip
    add("-v", dest="verbose", action="store_true", help="say what is being done")
    add("--version", action="version", version=f"%(prog)s {__version__}")
    group = parser.add_argument_group("what to show", "For a table, repeat one of the first four.")
    add = group.add_mutually_exclusive_group().add_argument
    choose = partial(add, action="append")
    choose("--pixel", type=int, nargs=2, metavar=("X", "Y"), help="a pixel's fit, counted from 0")
    choose("--at", nargs=2, metavar=("RA", "DEC"), help="ICRS degrees, or as 13:25:36 -43:00:00")
    choose("--source", metavar="NAME", help="the fit of this source")
    choose("--row", type=int, metavar="N", help="the fit of this row of the sources, from 0")
    add(
        "--maps",
        nargs="*",
        metavar="NAME",
        help="a cube's maps or columns [six maps], or a catalogue's sky",
    )
    add = parser.add_argument_group("a cube's maps").add_argument
    add("--vectors", type=float, nargs="?", const=True, metavar="DEG",
        help="draw the magnetic field where its error is under this [10]")  # fmt: skip
    add("--contours", type=Path, nargs="?", const=True, metavar="I.fits",
        help="draw contours of this image [the run's Stokes I]")  # fmt: skip
    add("--levels", type=float, nargs="+", metavar="LEVEL", help="of the contours [from 5 sigma]")
    add("--scale", choices=("linear", "sqrt", "log"), help="of the colours [linear]")
    add("--crop", nargs="+", metavar="REGION", help="a DS9 or CRTF file, or pixels X0 Y0 X1 Y1")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # argparse would take a southern declination for an option.
    words = sys.argv[1:] if argv is None else argv
    args = build_parser().parse_args([re.sub(r"^(?=-\d+[:d]\d)", " ", word) for word in words])
    return run_command(PROG, args.verbose, lambda: _run(args, argv is None))


def _run(args: argparse.Namespace, own_process: bool) -> None:
    chosen = {name: getattr(args, name) for name in _CHOICES if getattr(args, name)}
    map_options = _map_options(args)
    if map_options and (chosen or args.style):
        raise InputError(f"--{next(iter(map_options))} is for maps, and not for a fit")
    if map_options and args.maps is None:
        args.maps = []
    kind = _output_kind(args, bool(chosen))
    if kind != _PAGES and args.max_fits is not None:
        raise InputError("--max-fits is for a page, and not for a figure or a table")
    if args.style and args.maps is not None:
        raise InputError("--style is for the figure of a fit, and not for maps")
    if kind == _FIGURES and any(len(each) > 1 for each in chosen.values()):
        logger.warning(
            "a figure shows one fit, so the last is drawn; a .tex or a .csv lists several"
        )
    with lasting_imports(own_process):
        from rmtools_mlclean.api.results import read_results
        from rmtools_mlclean.figures.canvas import save_figure
        from rmtools_mlclean.formats.tables.stored import SPECTRUM, beside

    results = read_results(args.components)
    if kind == _PAGES:
        limit = {} if args.max_fits is None else {"max_fits": args.max_fits}
        path = results.write_page(args.output, inputs=args.inputs, **limit)
    elif kind == _TABLES:
        path = results.write_table(args.output, **{_CHOICES[name]: chosen[name] for name in chosen})
    elif chosen or args.style or (args.maps is None and results.meta["kind"] == SPECTRUM):
        choice, style = {name: each[-1] for name, each in chosen.items()}, args.style or "fdf"
        path = args.output or beside(results.path, _figure_name(choice, style))
        save_figure(results.plot_fit(**choice, inputs=args.inputs, style=style), path)
    else:
        path = args.output or beside(results.path, "maps.png")
        save_figure(results.plot_maps(*args.maps or (), **map_options), path)
    print(f"Wrote {plain_name(path)}")


def _map_options(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: vars(args)[name] for name in _MAP_OPTIONS if vars(args)[name] is not None}
    if args.crop and len(args.crop) == 1:
        given["crop"] = args.crop[0]
    elif args.crop:
        given["crop"] = [int(word) if re.fullmatch(r"-?\d+", word) else word for word in args.crop]
    return given


def _output_kind(args: argparse.Namespace, has_choice: bool) -> tuple[str, ...]:
    """Return the endings of what is wanted. They are such that no result is overwritten."""
    kinds: list[tuple[str, ...]] = (
        [_FIGURES, _TABLES] if has_choice else [_PAGES, _FIGURES, _TABLES]
    )
    if args.style or args.maps is not None:
        kinds = [_FIGURES]
    if (path := args.output) is None:
        return kinds[0]
    kind = next((each for each in kinds if path.suffix.lower() in each), None)
    if kind is None:
        endings = ", ".join(ending for each in kinds for ending in each)
        raise InputError(f"cannot write {path}: its name must end in one of {endings}")
    if not os.access(f"{path.parent}/.", os.W_OK):
        raise OutputError(f"cannot write {path}: its folder must exist and be writable")
    return kind


def _figure_name(choice: dict[str, object], style: str) -> str:
    words = [
        word
        for name, value in choice.items()
        for word in re.findall(r"[A-Za-z0-9.+-]+", f"{name} {value}")
    ]
    return ("_".join(words)[:_LONGEST_NAME] or "fit") + f"_{style}" * (style != "fdf") + ".png"


if __name__ == "__main__":
    raise SystemExit(main())
