"""A whole mlclean3d process against rmclean3d: python -m benchmarks.cubes [--large].

A 64 x 64 cube goes through the real RM-Tools, which gives rmclean3d's time per pixel. Its products
are then repeated across the sky to make the cube that mlclean3d is timed on. Files go in TMPDIR.
"""

import argparse
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks import timing
from rmtools_mlclean import simulate
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes
from rmtools_mlclean.simulate.real_sky import real_field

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
CUTOFFS = {"dense": 4, "sparse": 6, "per-pixel RMSF": 4, "realistic": 4}
ROUNDS = 3
SHAPES = "--shapes", "all"
MODEL = "--model", "gaussian"


def make_sky(kind: str, side: int) -> np.ndarray:
    rng = np.random.default_rng(3)
    if kind == "realistic":
        return real_field(FREQ_HZ, side**2, rng)
    return simulate.pair_field(FREQ_HZ, side**2, rng).pol


def make_small(folder: Path, kind: str, side: int = SMALL) -> float:
    """Take a cube through RM-Tools, and return rmclean3d's seconds without its start-up."""
    rng = np.random.default_rng(4)
    pol = make_sky(kind, side)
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
            lambda: run_rmtools("rmclean3d", *arguments), "gc.enable()", number=1, repeat=2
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


def run_ours(folder: Path, *options: object, **environment: str) -> timing.Usage:
    return timing.fresh_run("mlclean3d", *READ, "--ncores", 2, *options, cwd=folder, **environment)


def compare(kind: str, root: Path, large: bool) -> None:
    tiny, small, full = root / "tiny", root / "small", root / "full"
    their_fixed_s = make_small(tiny, kind, side=2)
    their_s = (make_small(small, kind) - their_fixed_s) * SIDE**2 / (SMALL**2 - 4)
    run_ours(tiny, *SHAPES), run_ours(tiny)  # which compile, if need be
    enlarge(small, full, (SIDE, SIDE))
    runs = {"start-up": partial(run_ours, tiny)}
    if kind in ("dense", "realistic"):
        runs["shapes"] = partial(run_ours, full, *SHAPES)
    if kind == "realistic":
        run_ours(tiny, *MODEL)
        runs["model"] = partial(run_ours, full, *MODEL)
    best = timing.best_in_turns(runs | {"ours": partial(run_ours, full)}, ROUNDS)
    ours, start_s = best["ours"], best["start-up"].wall_s
    # In a row, since the first copies must wait for fresh memory and would flatter us.
    copy_s = min(timing.copy_seconds(list(full.glob("ML_*"))) for _ in range(5))
    shaped = f"{best['shapes'].wall_s / ours.wall_s:.2f}" if "shapes" in best else ""
    peak_mib = max(usage.peak_mib for usage in best.values())
    print(
        f"{kind:15} {ours.wall_s:6.2f} s {their_s / ours.wall_s:9.1f} "
        f"{shaped:>7} {start_s:7.2f} s "
        f"{(ours.wall_s - start_s) / copy_s:10.2f} {ours.cpu_s / ours.wall_s:6.2f} "
        f"{peak_mib:4.0f} MiB",
        flush=True,
    )
    if "model" in best:
        wall, _, memory = np.divide(best["model"], best["shapes"])
        print(f"  {' '.join(MODEL)} over shapes: {wall:.2f} in time, {memory:.2f} in memory")
    if kind == "dense" and large:
        enlarge(small, root / "large", (4 * SIDE, 5 * SIDE // 2))
        big = run_ours(root / "large")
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
    print("                          time over ours:")
    print("cube                ours rmclean3d  shapes  start-up rest/copy  cores   memory")
    for kind in [args.only] if args.only else CUTOFFS:
        with tempfile.TemporaryDirectory() as root:
            compare(kind, Path(root), args.large)


if __name__ == "__main__":
    main()
