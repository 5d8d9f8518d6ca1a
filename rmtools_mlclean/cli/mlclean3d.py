"""mlclean3d: refine the cubes of rmsynth3d and rmclean3d."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from rmtools_mlclean.cli import common, cube_options
from rmtools_mlclean.cli.startup import lasting_imports
from rmtools_mlclean.formats.rmtools.names_3d import CubeName

PROG = "mlclean3d"


def build_parser() -> argparse.ArgumentParser:
    parser = common.make_parser(
        PROG, "Refine the CLEAN components of a cube by maximum likelihood, after rmclean3d."
    )
    parser.add_argument("fdf", type=Path, metavar="FDF.fits", help="any file of the dirty FDF")
    parser.add_argument("rmsf", type=Path, metavar="RMSF.fits", help="any file of the RMSF")
    parser.add_argument(
        "--cc", type=Path, metavar="FILE", help="any file of the CLEAN components [found by name]"
    )
    parser.add_argument(
        "--freq", type=Path, metavar="FILE", help="the channel frequencies [from the RMSF]"
    )
    cube_options.add_cube_arguments(parser)
    common.add_fit_arguments(parser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return common.run_command(PROG, args.verbose, lambda: _run(args, argv is None))


def _run(args: argparse.Namespace, own_process: bool) -> None:
    options = common.fit_options(args)
    settings = cube_options.cube_settings(args, args.fdf.parent, CubeName.parse(args.fdf).prefix)

    with lasting_imports(own_process):
        from rmtools_mlclean.pipeline.fdf_cubes.run import FdfInputs, run_fdf_cube

    inputs = FdfInputs(
        fdf=args.fdf, rmsf=args.rmsf, cc=args.cc, freq=args.freq, mask=args.mask, noise=args.noise
    )
    cube_options.print_report(run_fdf_cube(inputs, options, settings))


if __name__ == "__main__":
    raise SystemExit(main())
