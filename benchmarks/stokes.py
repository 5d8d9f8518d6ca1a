"""mlcleanqu against rmsynth3d plus rmclean3d, as whole processes: python -m benchmarks.stokes.

RM-Tools' time per pixel comes from a 64 x 64 cube, with its start-up taken off. That cube is then
repeated across the sky to make the one that mlcleanqu is timed on. Files go in TMPDIR.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks import timing
from benchmarks.cubes import CUBES, CUTOFFS, FREQ_HZ, SIDE, SMALL
from rmtools_mlclean import simulate
from rmtools_mlclean.simulate.cubes import write_stokes

STOKES = ("Q.fits", "U.fits")
RANGE = ("-l", 1000)
VARIANTS = {
    "channel noise given": ("-n", "noise.txt"),
    "Stokes I model": ("-i", "I.fits"),
    "table only": ("--products", "components"),
}


def make_dense(folder: Path, side: int) -> Path:
    folder.mkdir()
    pol = simulate.pair_field(FREQ_HZ, side**2, np.random.default_rng(3)).pol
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


def time_ours(folder: Path, *options: object, repeats: int = 3) -> timing.Usage:
    arguments = (*STOKES, *RANGE, "--ncores", 2, *options)
    return timing.best_run("mlcleanqu", *arguments, cwd=folder, outputs="ML_*", repeats=repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", action="store_true", help="time other options too")
    args = parser.parse_args()
    # rmsynth3d's many small transforms are much quicker without finufft's threads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as root:
        tiny, small = make_dense(Path(root, "tiny"), 2), make_dense(Path(root, "small"), SMALL)
        theirs_s = (time_theirs(small) - time_theirs(tiny)) * SIDE**2 / (SMALL**2 - 4)
        start_s = time_ours(tiny).wall_s  # the first of these runs compiles, if need be
        full = enlarge(small, Path(root, "full"))
        print(f"{SIDE} x {SIDE} pixels, dense, mlcleanqu on two cores (start-up {start_s:.2f} s)")
        print("rmsynth3d {:.1f} s + rmclean3d {:.1f} s".format(*theirs_s))
        print("options               mlcleanqu   ratio     copy     memory")
        for name, options in {"default": (), **(VARIANTS if args.variants else {})}.items():
            ours = time_ours(full, *options, repeats=2 if options else 3)
            copy_s = timing.copy_seconds(list(full.glob("ML_*")))
            print(
                f"{name:20} {ours.wall_s:8.2f} s {theirs_s.sum() / ours.wall_s:7.1f} "
                f"{copy_s:6.2f} s {ours.peak_mib:6.0f} MiB",
                flush=True,
            )


if __name__ == "__main__":
    main()
