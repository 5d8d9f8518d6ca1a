"""The size of a large catalogue's page, and its time beside the fit's: python -m benchmarks.report.

Both are whole processes with the default options. Files go in TMPDIR.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks import timing
from benchmarks.catalogue import write_spectra


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000, help="sources [%(default)s]")
    parser.add_argument("--ncores", type=int, default=2, help="for the fit [%(default)s]")
    args = parser.parse_args()
    timing.compile_bytecode()
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root)
        for count in (2, args.size):  # the first compiles, if need be
            spectra = write_spectra(folder / "in.fits", count)
            fit = timing.run("mlcleancat", spectra, "--ncores", args.ncores, cwd=folder)
        page = timing.run("mlclean-show", "ML_components.fits", cwd=folder)
        size_mb = (folder / "ML_report.html").stat().st_size / 1e6
    print(f"{args.size:,} sources: the fit takes {fit.wall_s:.1f} s on {args.ncores} cores")
    print(
        f"The page is {size_mb:.1f} MB, and takes {page.wall_s:.1f} s and {page.peak_mib:.0f} MiB: "
        f"{page.wall_s / fit.wall_s:.2f} of the fit's time"
    )


if __name__ == "__main__":
    main()
