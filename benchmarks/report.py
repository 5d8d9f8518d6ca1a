"""The pages of a large catalogue and of a large cube: python -m benchmarks.report.

The fits and the pages are whole processes. Files go in TMPDIR.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import timing
from benchmarks.catalogue import write_spectra
from rmtools_mlclean import simulate
from rmtools_mlclean.simulate.cubes import write_stokes

CUBE_FREQ_HZ = simulate.BANDS["askap"][::4]


def fit_catalogue(folder: Path, count: int, *options: object) -> None:
    """The posterior would take most of an hour, and adds little to a page."""
    spectra = write_spectra(folder / "in.fits", count)
    timing.run("mlcleancat", spectra, "--no-posterior", *options, cwd=folder)


def fit_cube(folder: Path, side: int, *options: object) -> None:
    """Each pixel has sources of its own, so that the maps pack as badly as any can."""
    rng, pol = np.random.default_rng(3), np.empty((side, side, CUBE_FREQ_HZ.size), np.complex64)
    for row in pol:
        row[:] = simulate.pair_field(CUBE_FREQ_HZ, side, rng).pol
    q, u, _ = write_stokes(folder, CUBE_FREQ_HZ, pol)
    timing.run("mlcleanqu", q, u, "-l", 800, "--products", "maps,components", *options, cwd=folder)


def measure_page(folder: Path) -> str:
    page = timing.run("mlclean-show", "ML_components.fits", cwd=folder)
    size_mb = (folder / "ML_report.html").stat().st_size / 1e6
    return (
        f"the page is {size_mb:.1f} MB, and takes {page.wall_s:.0f} s and {page.peak_mib:.0f} MiB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="sources [%(default)s]")
    parser.add_argument("--side", type=int, default=1024, help="of the cube [%(default)s]")
    parser.add_argument("--ncores", type=int, default=2, help="for the fits [%(default)s]")
    args = parser.parse_args()
    timing.compile_bytecode()
    runs = {
        f"{args.size:,} sources": (fit_catalogue, args.size),
        f"{args.side} x {args.side} pixels": (fit_cube, args.side),
    }
    for name, (fit, size) in runs.items():
        with tempfile.TemporaryDirectory() as root:
            fit(Path(root), size, "--ncores", args.ncores)
            print(f"{name}: {measure_page(Path(root))}")


if __name__ == "__main__":
    main()
