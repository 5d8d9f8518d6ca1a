"""`mlclean-demo`: a close pair beside RM-CLEAN, then a cube, a galaxy and a survey."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rmtools_mlclean import simulate
from rmtools_mlclean.cli.common import make_parser, run_command
from rmtools_mlclean.core.arrays import Complexes, Floats, Records
from rmtools_mlclean.errors import MLCleanError
from rmtools_mlclean.simulate.spectra import save_products, spectrum_columns, synthesise_and_clean
from rmtools_mlclean.version import __version__

_FREQ_HZ = simulate.BANDS["meerkat"]
_NOISE_JY = 1e-4
_PAIR = (simulate.Source(21.3, 1.0e-2, 40.0), simulate.Source(64.9, 0.7e-2, 75.0))


def build_parser() -> argparse.ArgumentParser:
    parser = make_parser(
        "mlclean-demo",
        "Simulate a close pair of sources, a cube, a galaxy and a survey field, and fit them.",
    )
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("mlclean_demo"),
        metavar="FOLDER",
        help="where to leave the files [%(default)s]",
    )
    parser.add_argument(
        "--compile",
        action="store_true",
        help="only compile the kernels into their cache, as when a container is built",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    return run_command(
        "mlclean-demo", False, _compile if args.compile else lambda: _run(args.folder)
    )


def _compile() -> None:
    from rmtools_mlclean.core import prediction
    from rmtools_mlclean.core.fitting import zero_channels
    from rmtools_mlclean.core.fitting.rules import load_kernels
    from rmtools_mlclean.core.noise import empty_sky
    from rmtools_mlclean.formats.images import output_planes, transfer

    load_kernels()
    prediction.load_kernels()
    empty_sky.load_kernel()
    transfer.load_kernel()
    output_planes.load_kernels()
    zero_channels.load_kernel()


def _run(folder: Path) -> None:
    from rmtools_mlclean.cli.demo_cube import run_cube_demo
    from rmtools_mlclean.cli.demo_galaxy import run_galaxy_demo
    from rmtools_mlclean.cli.demo_survey import run_survey_demo
    from rmtools_mlclean.formats.atomic import write_failure

    try:
        folder.mkdir(parents=True, exist_ok=True)
        print(_run_pair(folder / "pair.dat"), end="\n\n", flush=True)
        print(run_cube_demo(folder / "cube"), end="\n\n", flush=True)
        print(run_galaxy_demo(folder / "galaxy"), end="\n\n", flush=True)
        print(run_survey_demo(folder / "survey"))
    except MLCleanError:
        raise
    except OSError as error:
        raise write_failure(folder, error) from error


def _run_pair(path: Path) -> str:
    from rmtools_mlclean.formats.rmtools.names_1d import sibling
    from rmtools_mlclean.formats.rmtools.results_1d import PLOT_SUFFIX
    from rmtools_mlclean.pipeline.spectra.files import FileJob, refine_file

    pol = simulate.observe(_FREQ_HZ, _PAIR, np.random.default_rng(2013), _NOISE_JY)
    columns = spectrum_columns(_FREQ_HZ, pol, simulate.channel_noise(_FREQ_HZ, _NOISE_JY))
    cleaned = synthesise_and_clean(columns, phiMax_radm2=1000)
    save_products(path, columns, cleaned)
    outcome = refine_file(path, FileJob(save_plot=True))
    if outcome.error:
        raise MLCleanError(outcome.error)
    arrays = cleaned.aDict_cl
    gap_fwhm = (_PAIR[1].phi_radm2 - _PAIR[0].phi_radm2) / simulate.fwhm_radm2(_FREQ_HZ)
    return "\n".join(
        [
            f"Two sources {gap_fwhm:.2f} FWHM apart. RM-CLEAN used "
            f"{np.count_nonzero(arrays['ccArr'])} cells; ML needs {len(outcome.components)} "
            "components.",
            *_compare(arrays["phiArr_radm2"], arrays["ccArr"], outcome.components),
            "CLEAN's values are the sum and mean depth of the cells nearest to each source.",
            f"Plot: {sibling(path, PLOT_SUFFIX)}",
        ]
    )


def _compare(phi_radm2: Floats, clean: Complexes, components: Records) -> list[str]:
    from rmtools_mlclean.cli.terminal import align
    from rmtools_mlclean.formats.rounding import with_error

    truth_radm2 = np.array([source.phi_radm2 for source in _PAIR])
    distances = np.abs(phi_radm2[:, None] - truth_radm2)
    near = distances.min(axis=1) < simulate.fwhm_radm2(_FREQ_HZ)
    rows = [["", "truth", "RM-CLEAN", "ML"]]
    for index, source in enumerate(_PAIR):
        cells = near & (distances.argmin(axis=1) == index)
        clean_radm2 = np.average(phi_radm2[cells], weights=np.abs(clean[cells]))
        found = components[np.abs(components["phi_radm2"] - source.phi_radm2).argmin()]
        depths = f"{source.phi_radm2:.2f}", f"{clean_radm2:.2f}"
        fluxes = f"{1e3 * source.amp:.2f}", f"{1e3 * abs(clean[cells].sum()):.2f}"
        fitted_depth = with_error(found["phi_radm2"], found["phi_error_radm2"])
        fitted_flux = with_error(1e3 * found["amp"], 1e3 * found["amp_error"])
        rows.append([f"depth {index + 1} (rad/m^2)", *depths, fitted_depth])
        rows.append([f"flux {index + 1} (mJy)", *fluxes, fitted_flux])
    return align(rows)


if __name__ == "__main__":
    sys.exit(main())
