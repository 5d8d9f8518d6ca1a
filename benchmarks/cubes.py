"""A whole mlclean3d process against rmclean3d: python -m benchmarks.cubes [--large].

A 64 x 64 cube goes through the real RM-Tools, which gives rmclean3d's time per pixel. Its products
are then repeated across the sky to make the cube that mlclean3d is timed on. Files go in TMPDIR.
"""

import argparse
import tempfile
import timeit
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks import timing
from rmtools_mlclean import simulate
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes

FREQ_HZ = simulate.BANDS["askap"]
SMALL = 64
SIDE = 512
CUBES = ("FDF_tot_dirty.fits", "RMSF_tot.fits")
# mlclean3d reads neither dirty nor RMSF modulus, so the large cubes do without them.
READ = ("FDF_real_dirty.fits", "RMSF_real.fits")
INPUTS = (
    *READ, "FDF_im_dirty.fits", "RMSF_im.fits", "RMSF_FWHM.fits",
    "FDF_CC_real.fits", "FDF_CC_im.fits", "FDF_CC_tot.fits",
)  # fmt: skip
CUTOFFS = {"dense": 4, "sparse": 6, "per-pixel RMSF": 4}


def make_small(folder: Path, kind: str, side: int = SMALL) -> float:
    """Take a cube through RM-Tools, and return rmclean3d's seconds without its start-up."""
    rng = np.random.default_rng(3)
    pol = simulate.pair_field(FREQ_HZ, side**2, rng).pol
    if kind == "sparse":
        for pixel in np.flatnonzero(np.arange(side**2) % 100):
            pol[pixel] = simulate.observe(FREQ_HZ, [], rng)
    if kind == "per-pixel RMSF":
        pol[rng.random(pol.shape) < 0.02] = complex(np.nan, np.nan)
    folder.mkdir()
    run_rmtools(
        "rmsynth3d", *write_stokes(folder, FREQ_HZ, pol.reshape(side, side, -1)), "-l", 1000
    )
    arguments = (*(folder / name for name in CUBES), "-c", CUTOFFS[kind])
    return min(
        timeit.repeat(
            lambda: run_rmtools("rmclean3d", *arguments), "gc.enable()", number=1, repeat=3
        )
    )


def enlarge(small: Path, folder: Path, shape: tuple[int, int]) -> None:
    """Repeat a small cube's products across an image of this height and width."""
    folder.mkdir()
    for name in INPUTS:
        values, header = fits.getdata(small / name, header=True)
        header["NAXIS2"], header["NAXIS1"] = shape
        with fits.StreamingHDU(str(folder / name), header) as file:
            for plane in values.reshape(-1, SMALL, SMALL):
                file.write(np.tile(plane, (shape[0] // SMALL, shape[1] // SMALL)))
    timing.settle()


def time_ours(folder: Path, cores: int, repeats: int = 3) -> timing.Usage:
    arguments = (*READ, "--ncores", cores)
    return timing.best_run("mlclean3d", *arguments, cwd=folder, outputs="ML_*", repeats=repeats)


def compare(kind: str, root: Path, large: bool) -> None:
    tiny, small, full = root / "tiny", root / "small", root / "full"
    their_fixed_s = make_small(tiny, kind, side=2)
    their_pixel_s = (make_small(small, kind) - their_fixed_s) / (SMALL**2 - 4)
    our_start_s = time_ours(tiny, 2).wall_s  # the first of these runs compiles, if need be
    enlarge(small, full, (SIDE, SIDE))
    # Taking turns keeps a drift in the machine's speed out of the ratio.
    cores = (1, 2) if kind == "dense" else (2,)
    rounds = [[time_ours(full, count, repeats=1) for count in cores] for _ in range(5)]
    ours = min(usages[-1] for usages in rounds)
    copy_s = min(timing.copy_seconds(list(full.glob("ML_*"))) for _ in range(2))
    print(
        f"{kind:15} {their_pixel_s * SIDE**2:9.1f} s {ours.wall_s:8.2f} s "
        f"{their_pixel_s * SIDE**2 / ours.wall_s:7.1f} {our_start_s:8.2f} s {copy_s:6.2f} s "
        f"{ours.peak_mib:6.0f} MiB",
        flush=True,
    )
    if kind != "dense":
        return
    gains = [(one.wall_s - our_start_s) / (two.wall_s - our_start_s) for one, two in rounds]
    print(
        f"  two cores fit {np.median(gains):.2f} times as fast as one, start-up taken off "
        f"({min(gains):.2f} to {max(gains):.2f} by round)",
        flush=True,
    )
    if large:
        enlarge(small, root / "large", (4 * SIDE, 5 * SIDE // 2))
        big = time_ours(root / "large", 2, repeats=1)
        print(
            f"  10 times the pixels: {big.wall_s / ours.wall_s:.1f} times the time, "
            f"{big.peak_mib / ours.peak_mib:.2f} times the memory",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="add a tenfold cube (32 GB of disk)")
    parser.add_argument("--only", choices=CUTOFFS, help="time one kind of cube")
    args = parser.parse_args()
    timing.compile_bytecode()
    print(f"{SIDE} x {SIDE} pixels, default products, mlclean3d on two cores")
    print("cube              rmclean3d  mlclean3d   ratio   start-up     copy     memory")
    for kind in [args.only] if args.only else CUTOFFS:
        with tempfile.TemporaryDirectory() as root:
            compare(kind, Path(root), args.large)


if __name__ == "__main__":
    main()
