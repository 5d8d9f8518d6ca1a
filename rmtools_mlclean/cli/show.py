"""`mlclean-show`: a run as a page, its maps, or one of its fits as a figure."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from rmtools_mlclean.cli.common import make_parser, run_command
from rmtools_mlclean.cli.startup import lasting_imports
from rmtools_mlclean.errors import InputError, OutputError
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.version import __version__

PROG = "mlclean-show"
_PAGES, _FIGURES = (".html", ".htm"), (".png", ".pdf", ".svg")
_CHOICES = ("pixel", "at", "source", "row")
_LONGEST_NAME = 80


def build_parser() -> argparse.ArgumentParser:
    parser = make_parser(PROG, "Show results: a whole run as a page, or one fit as a figure.")
    add = parser.add_argument
    add("components", type=Path, metavar="COMPONENTS_FILE", help="of any of our commands")
    add("-o", dest="output", type=Path, metavar="FILE", help=".html, .png, .pdf or .svg to write")
    add("--inputs", type=Path, metavar="FOLDER", help="where the run's inputs are, if they moved")
    add("--max-fits", type=int, metavar="N", help="fits that a page holds with spectra [1000]")
    add("-v", dest="verbose", action="store_true", help="say what is being done")
    add("--version", action="version", version=f"%(prog)s {__version__}")
    add = parser.add_argument_group("a figure").add_mutually_exclusive_group().add_argument
    add("--pixel", type=int, nargs=2, metavar=("X", "Y"), help="a pixel's fit; pixels count from 0")
    add("--at", nargs=2, metavar=("RA", "DEC"), help="ICRS degrees, or as 13:25:36 -43:00:00")
    add("--source", metavar="NAME", help="the fit of this source")
    add("--row", type=int, metavar="N", help="the fit of this row of the sources, from 0")
    add("--maps", nargs="*", metavar="NAME", help="a cube's maps [six], or a catalogue's sky")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # argparse would take a southern declination for an option.
    words = sys.argv[1:] if argv is None else argv
    args = build_parser().parse_args([re.sub(r"^(?=-\d+[:d]\d)", " ", word) for word in words])
    return run_command(PROG, args.verbose, lambda: _run(args, argv is None))


def _run(args: argparse.Namespace, own_process: bool) -> None:
    choice = {name: getattr(args, name) for name in _CHOICES if getattr(args, name) is not None}
    is_figure = _check_output(args.output, bool(choice) or args.maps is not None)
    if is_figure and args.max_fits is not None:
        raise InputError("--max-fits is for a page, and not for a figure")
    with lasting_imports(own_process):
        from rmtools_mlclean.api.results import read_results
        from rmtools_mlclean.figures.canvas import save_figure
        from rmtools_mlclean.formats.tables.stored import SPECTRUM, beside

    results = read_results(args.components)
    if not is_figure:
        limit = {} if args.max_fits is None else {"max_fits": args.max_fits}
        path = results.write_page(args.output, inputs=args.inputs, **limit)
    elif choice or (args.maps is None and results.meta["kind"] == SPECTRUM):
        path = args.output or beside(results.path, _figure_name(choice))
        save_figure(results.plot_fit(**choice, inputs=args.inputs), path)
    else:
        path = args.output or beside(results.path, "maps.png")
        save_figure(results.plot_maps(*args.maps or ()), path)
    print(f"Wrote {plain_name(path)}")


def _check_output(path: Path | None, asks_for_figure: bool) -> bool:
    """Return whether a figure is wanted. Its endings are such that no result is overwritten."""
    if path is None:
        return asks_for_figure
    endings = _FIGURES if asks_for_figure else _PAGES + _FIGURES
    if path.suffix.lower() not in endings:
        raise InputError(f"cannot write {path}: its name must end in one of {', '.join(endings)}")
    if not os.access(f"{path.parent}/.", os.W_OK):
        raise OutputError(f"cannot write {path}: its folder must exist and be writable")
    return path.suffix.lower() in _FIGURES


def _figure_name(choice: dict[str, object]) -> str:
    ((name, value),) = choice.items()
    words = re.findall(r"[A-Za-z0-9.+-]+", str(value))
    return "_".join([name, *words])[:_LONGEST_NAME] + ".png"


if __name__ == "__main__":
    raise SystemExit(main())
