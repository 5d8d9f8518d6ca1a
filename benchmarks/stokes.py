"""mlcleanqu against rmsynth3d plus rmclean3d, as whole processes: python -m benchmarks.stokes.

RM-Tools' time per pixel comes from a 64 x 64 cube, with its start-up taken off. That cube is then
repeated across the sky to make the one that mlcleanqu is timed on. Files go in TMPDIR.
"""

import argparse
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks import timing
from benchmarks.cubes import CUBES, CUTOFFS, FREQ_HZ, SHAPES, SIDE, SMALL, make_sky
from rmtools_mlclean import simulate
from rmtools_mlclean.simulate.cubes import write_stokes

STOKES = ("Q.fits", "U.fits")
RANGE = ("-l", 1000)
VARIANTS = {
    "channel noise given": ("-n", "noise.txt"),
    "Stokes I model": ("-i", "I.fits"),
    "table only": ("--products", "components"),
}


def make_small(folder: Path, kind: str, side: int) -> Path:
    folder.mkdir()
    pol = make_sky(kind, side)
    write_stokes(folder, FREQ_HZ, pol.reshape(side, side, -1))
    return folder


def enlarge(small: Path, folder: Path) -> Path:
    folder.mkdir()
    for name in STOKES:
        values, header = fits.getdata(small / name, header=True)
        values = np.tile(values, (1, SIDE // SMALL, SIDE // SMALL))
        fits.writeto(folder / name, values, header)
    fits.writeto(folder / "I.fits", np.full_like(values, 1000), header)
    np.savetxt(folder / "noise.txt", np.full(FREQ_HZ.size, simulate.channel_noise(FREQ_HZ)))
    timing.settle()
    return folder


def time_theirs(folder: Path) -> np.ndarray:
    """Return the seconds that rmsynth3d and rmclean3d take."""
    commands = (
        ("rmsynth3d", *STOKES, "freq.txt", *RANGE),
        ("rmclean3d", *CUBES, "-c", CUTOFFS["dense"]),
    )
    return np.array([min(timing.run(*c, cwd=folder).wall_s for _ in range(2)) for c in commands])


def run_ours(folder: Path, *options: object) -> timing.Usage:
    arguments = (*STOKES, *RANGE, "--ncores", 2, *options)
    return timing.fresh_run("mlcleanqu", *arguments, cwd=folder)


def compare(kind: str, root: Path, variants: bool) -> None:
    tiny, small = make_small(root / "tiny", kind, 2), make_small(root / "small", kind, SMALL)
    theirs_s = (time_theirs(small) - time_theirs(tiny)).sum() * SIDE**2 / (SMALL**2 - 4)
    run_ours(tiny, *SHAPES), run_ours(tiny)  # which compile, if need be
    full = enlarge(small, root / "full")
    options = {"default": (), "shapes all": SHAPES, **(VARIANTS if variants else {})}
    runs = {name: partial(run_ours, full, *each) for name, each in options.items()}
    best = timing.best_in_turns(runs, 2)
    for name, usage in best.items():
        print(
            f"{kind:10} {name:20} {usage.wall_s:6.2f} s "
            f"{usage.wall_s / best['default'].wall_s:12.2f} "
            f"{theirs_s / usage.wall_s:16.1f} {usage.peak_mib:5.0f} MiB",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", action="store_true", help="time other options too")
    args = parser.parse_args()
    # rmsynth3d's many small transforms are much quicker without finufft's threads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    print(f"{SIDE} x {SIDE} pixels, mlcleanqu on two cores")
    print("cube       options                  time over default  RM-Tools over it    memory")
    for kind in ("dense", "realistic"):
        with tempfile.TemporaryDirectory() as root:
            compare(kind, Path(root), args.variants)


if __name__ == "__main__":
    main()
