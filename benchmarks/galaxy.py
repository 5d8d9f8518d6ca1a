"""mlcleanqu beside rm-lite on a resolved galaxy, with Stokes I: python -m benchmarks.galaxy.

Both are whole processes on one core, from measured I, Q and U cubes to maps. Files go in TMPDIR.
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks import timing
from rmtools_mlclean import simulate
from rmtools_mlclean.simulate.galaxy import observe_galaxy

PHI_MAX_RADM2 = 1000
STOKES_I = ("--stokes-i", "I.fits")
OPTIONS = {"--stokes-i": STOKES_I, "--stokes-i --screen": (*STOKES_I, "--screen")}
_RM_LITE = f"""
from pathlib import Path
from yardsticks.peers import rm_lite_maps
rm_lite_maps(Path(), {PHI_MAX_RADM2})
"""


def make_galaxy(folder: Path, side: int) -> Path:
    folder.mkdir()
    observe_galaxy(simulate.BANDS["meerkat"], side, np.random.default_rng(1)).write(folder)
    timing.settle()
    return folder


def tenfold(small: Path, folder: Path) -> Path:
    folder.mkdir()
    for name in ("I.fits", "Q.fits", "U.fits"):
        values, header = fits.getdata(small / name, header=True)
        fits.writeto(folder / name, np.tile(values, (1, 2, 5)), header)
    timing.settle()
    return folder


def run_ours(folder: Path, *options: object, ncores: int = 1) -> timing.Usage:
    arguments = ("Q.fits", "U.fits", "-l", PHI_MAX_RADM2, "--products", "maps,components")
    return timing.fresh_run("mlcleanqu", *arguments, "--ncores", ncores, *options, cwd=folder)


def run_rm_lite(folder: Path) -> timing.Usage:
    root = str(Path(__file__).parents[1])
    return timing.measure([sys.executable, "-c", _RM_LITE], folder, PYTHONPATH=root)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=256, help="in pixels [%(default)s]")
    parser.add_argument("--large", action="store_true", help="add a tenfold cube (2.3 GB of disk)")
    args = parser.parse_args()
    timing.compile_bytecode()
    with tempfile.TemporaryDirectory() as root:
        run_ours(make_galaxy(Path(root, "tiny"), 16), *STOKES_I)  # which compiles, if need be
        folder = make_galaxy(Path(root, "galaxy"), args.side)
        runs = {name: partial(run_ours, folder, *each) for name, each in OPTIONS.items()}
        usages = timing.best_in_turns(runs, 2) | {"rm-lite": run_rm_lite(folder)}
        print(f"{args.side} x {args.side} pixels  CPU time  rm-lite over it    memory")
        for name, usage in usages.items():
            ratio = usages["rm-lite"].cpu_s / usage.cpu_s
            print(f"{name:19} {usage.cpu_s:6.1f} s {ratio:15.1f} {usage.peak_mib:5.0f} MiB")
        if args.large:
            for each in (folder, tenfold(folder, Path(root, "large"))):
                usage = run_ours(each, *STOKES_I, "--screen", ncores=2)
                print(f"{each.name}, on two cores: {usage.wall_s:.0f} s, {usage.peak_mib:.0f} MiB")


if __name__ == "__main__":
    main()
