"""`mlcleanqu`: from Stokes Q and U cubes to Faraday components in one step."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from rmtools_mlclean.cli.common import (
    add_fit_arguments,
    add_ionosphere_argument,
    add_leakage_level_argument,
    add_screen_argument,
    fit_options,
    make_parser,
    run_command,
)
from rmtools_mlclean.cli.cube_options import add_cube_arguments, cube_settings, print_report
from rmtools_mlclean.cli.startup import lasting_imports


def build_parser() -> argparse.ArgumentParser:
    """Return the command's parser."""
    parser = make_parser(
        "mlcleanqu",
        "Synthesise Stokes Q and U cubes and fit Faraday components to every pixel. "
        "Cubes are FITS files (also gzip and fpack), CASA images, or quoted patterns such as "
        "'im-*-Q-image.fits' that match one image for each channel.",
    )
    parser.add_argument("q", type=Path, metavar="Q", help="Stokes Q, or one cube with Q and U")
    parser.add_argument("u", type=Path, metavar="U", nargs="?", help="Stokes U")
    group = parser.add_argument_group("synthesis")
    group.add_argument(
        "--freq", type=Path, metavar="FILE", help="each channel's frequency in Hz [from the WCS]"
    )
    group.add_argument(
        "-i",
        dest="i_model",
        type=Path,
        metavar="I_MODEL",
        help="smooth Stokes I model to divide by",
    )
    group.add_argument(
        "--stokes-i",
        type=Path,
        nargs="?",
        const=True,
        metavar="I",
        help="measured Stokes I, to model in each pixel; without a name, that of the input",
    )
    group.add_argument(
        "-n",
        dest="channel_noise",
        type=Path,
        metavar="NOISE",
        help="a list of each channel's noise in the cubes' unit, or a cube of noise or weights "
        "[measured]",
    )
    group.add_argument(
        "-l",
        dest="phi_max",
        type=float,
        metavar="PHIMAX",
        help="largest Faraday depth, in rad/m^2 [as rmsynth3d]",
    )
    group.add_argument(
        "-d", dest="step", type=float, metavar="DPHI", help="step in depth, in rad/m^2 [from -s]"
    )
    group.add_argument(
        "-s",
        dest="samples",
        type=float,
        default=5.0,
        metavar="NSAMPLES",
        help="samples across the FWHM of the RMSF [%(default)s]",
    )
    group.add_argument(
        "-c",
        dest="cutoff",
        type=float,
        metavar="CUTOFF",
        help="faintest peak to fit: a flux, or in sigma if negative [-6, or as --false-alarm sets]",
    )
    add_ionosphere_argument(parser)
    add_leakage_level_argument(parser, "; it needs --stokes-i or -i")
    add_screen_argument(parser)
    add_fit_arguments(parser)
    add_cube_arguments(parser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = build_parser()
    args, spare = parser.parse_known_args(argv)
    if len(spare) > 1 and all(Path(word).is_file() for word in spare):
        parser.error("too many files; put each pattern in quotes, as in 'im-*-Q-image.fits'")
    if spare:
        parser.error(f"unrecognized arguments: {' '.join(spare)}")
    return run_command("mlcleanqu", args.verbose, lambda: _run(args, argv is None))


def _run(args: argparse.Namespace, own_process: bool) -> None:
    with lasting_imports(own_process):
        from rmtools_mlclean.formats.stokes.ionosphere import as_ionosphere
        from rmtools_mlclean.pipeline.stokes_cubes.opening import StokesSettings
        from rmtools_mlclean.pipeline.stokes_cubes.run import StokesFiles, run_stokes

    files = StokesFiles(
        q=args.q,
        u=args.u,
        i_model=args.i_model,
        stokes_i=args.q if args.stokes_i is True else args.stokes_i,
        frequencies=args.freq,
        channel_noise=args.channel_noise,
    )
    settings = StokesSettings(
        phi_max_radm2=args.phi_max,
        step_radm2=args.step,
        samples_per_fwhm=args.samples,
        cutoff=args.cutoff,
        mask=args.mask,
        noise=args.noise,
        options=fit_options(args),
        ionosphere=as_ionosphere(args.ionosphere),
        screen=args.screen,
    )
    report = run_stokes(files, settings, cube_settings(args, files.folder, files.prefix))
    print_report(report)


if __name__ == "__main__":
    raise SystemExit(main())
