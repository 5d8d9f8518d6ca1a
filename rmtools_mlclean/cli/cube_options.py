"""The options and the closing report that the commands for cubes share."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.pipeline.tiling.settings import (
    DEFAULT_PRODUCTS,
    PRODUCTS,
    CubeSettings,
    parse_products,
)

if TYPE_CHECKING:
    from rmtools_mlclean.pipeline.tiling.run import CubeReport


def add_cube_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that choose pixels, products and where the work is done."""
    add = parser.add_argument_group("cube").add_argument
    add("-o", dest="prefix", help="prefix of the results [the input's prefix, then ML_]")
    add("-f", dest="single_file", action="store_true", help="one file a cube, with extensions")
    add(
        "--mask",
        type=Path,
        metavar="MAP.fits|REGIONS",
        help="fit only where this map is not 0 or NaN, or within these DS9 or CRTF regions",
    )
    add(
        "--noise",
        type=_number_or_path,
        metavar="VALUE|MAP.fits",
        help="sigma_F, the noise in the real part of the FDF",
    )
    add(
        "--products",
        default=",".join(product for product in PRODUCTS if product in DEFAULT_PRODUCTS),
        metavar="LIST",
        help=f"a choice of {','.join(PRODUCTS)} [%(default)s]",
    )
    add("--rmtable", type=Path, metavar="FILE", help="also write the components as an RMTable")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")
    add("--resume", action="store_true", help="do only the tiles that an earlier run left")
    add("--tile-pixels", type=int, metavar="N", help="pixels that a thread holds at a time")


def cube_settings(args: argparse.Namespace, folder: Path, input_prefix: str) -> CubeSettings:
    """Return what `add_cube_arguments` parsed. A relative -o starts from the input's `folder`."""
    prefix = f"{input_prefix}ML_" if args.prefix is None else args.prefix
    return CubeSettings(
        prefix=os.path.join(folder, prefix),  # noqa: PTH118 (a Path would drop a final slash)
        products=parse_products(args.products),
        single_file=args.single_file,
        ncores=args.ncores,
        scheduler=args.scheduler,
        resume=args.resume,
        rmtable=args.rmtable,
        tile_pixels=args.tile_pixels,
        progress=sys.stderr.isatty(),
    )


def print_report(report: CubeReport) -> None:
    print(*report_lines(report), *report.hints, sep="\n")


def report_lines(report: CubeReport) -> list[str]:
    """Say in a few lines what was found and where it is."""
    lines = [
        f"{report.n_components:,} components in {report.n_detected:,} of {report.n_pixels:,} pixels"
    ]
    if report.flag_counts:
        counts = ", ".join(f"{flag} {count:,}" for flag, count in report.flag_counts.items())
        lines.append(f"Flagged pixels: {counts}")
    if report.n_resumed_tiles:
        lines.append(
            f"Resumed: {report.n_resumed_tiles:,} of {report.n_tiles:,} tiles were already done"
        )
    name, path = next(iter(report.files.items()))
    pattern = plain_name(f"{str(path).removesuffix(name)}*")
    return [*lines, f"Wrote {len(report.files)} files: {pattern}"]


def _number_or_path(text: str) -> float | Path:
    try:
        return float(text)
    except ValueError:
        return Path(text)
