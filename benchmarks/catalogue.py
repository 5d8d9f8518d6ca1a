"""mlcleancat against run_rmsynth and run_rmclean in a loop: python -m benchmarks.catalogue.

Ours is a whole process with the default options, from a PolSpectra file to the finished tables.
RM-Tools' loop is timed on a sample of the same spectra in memory. Files go in TMPDIR.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import timing
from rmtools_mlclean.formats.tables.fits_rows import cells
from rmtools_mlclean.formats.tables.polspectra import write_polspectra
from rmtools_mlclean.formats.tables.spectra import STOKES
from rmtools_mlclean.simulate import BANDS
from rmtools_mlclean.simulate.spectra import synthesise_and_clean
from rmtools_mlclean.simulate.survey import KINDS, Population, SurveyField

FREQ_HZ = BANDS["askap"]
CHUNK = 500
FAST = ("--no-posterior",)
# The posterior costs nothing where nothing is detected, so every source here is polarised.
_SHARES = {kind: share for kind, share in KINDS.items() if kind != "unpolarised"}
POLARISED = {kind: share / sum(_SHARES.values()) for kind, share in _SHARES.items()}
THEIR_SPECTRA = 100
FIELD_SOURCES = 400
FLAGGING = ("shared", "their own, as NaN", "their own, left out")


def observe(chunk: int) -> np.ndarray:
    """Return (STOKES, sources, channels). Each source has errors of its own, as from an annulus."""
    rng = np.random.default_rng(chunk)
    stokes, noise_jy = Population.draw(FREQ_HZ, CHUNK, rng, POLARISED).observe(rng)
    errors = noise_jy * np.sqrt(rng.chisquare(150, stokes.shape) / 146)
    return np.concatenate([stokes, errors]).astype(np.float32)


def flagged(seed: int) -> np.ndarray:
    """Lose half of the band: scattered channels, and five blocks that may run over its ends."""
    rng, channels = np.random.default_rng(seed), np.arange(FREQ_HZ.size)
    centres, halves = rng.uniform(0, channels.size, (5, 1)), rng.uniform(0, 35, (5, 1))
    return (rng.random(channels.size) < 0.1) | (np.abs(channels - centres) < halves).any(axis=0)


def write_spectra(path: Path, count: int, flags: str | None = None) -> Path:
    """`flags` is one of FLAGGING."""

    def chunks():
        for start in range(0, count, CHUNK):
            stokes = observe(start // CHUNK)[:, : count - start]
            rows = start + np.arange(stokes.shape[1])
            kept = [np.ones(FREQ_HZ.size, bool) for _ in rows]
            for place, row in enumerate(rows if flags else ()):
                lost = flagged(0 if flags == FLAGGING[0] else row)
                stokes[:, place, lost] = np.nan
                kept[place] = ~lost | (flags != FLAGGING[2])
            yield {
                "source_number": rows,
                "ra": rows * 1e-3 % 360,
                "dec": np.full(rows.size, -30.0),
                "freq": cells([FREQ_HZ[own] for own in kept]),
                **{
                    name: cells([values[own] for values, own in zip(each, kept, strict=True)])
                    for name, each in zip(STOKES, stokes, strict=True)
                },
            }

    write_polspectra(path, chunks(), count, {}, "Jy")
    timing.settle()
    return path


def their_seconds(count: int) -> float:
    """Return the CPU time for one spectrum, with the defaults of rmsynth1d and rmclean1d."""
    spectra = [np.vstack([FREQ_HZ, each]) for each in observe(0).swapaxes(0, 1)[: count + 1]]
    synthesise_and_clean(spectra.pop())
    start = time.process_time()
    for columns in spectra:
        synthesise_and_clean(columns)
    return (time.process_time() - start) / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--size", type=int, default=100_000, help="without the posterior [%(default)s]"
    )
    parser.add_argument("--ncores", type=int, default=2, help="[%(default)s]")
    args = parser.parse_args()
    timing.compile_bytecode()
    theirs_s = their_seconds(int(np.clip(args.size // 100, 10, THEIR_SPECTRA)))
    print(f"RM-Tools' loop: {1e3 * theirs_s:.0f} ms a spectrum of {FREQ_HZ.size} channels")
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root)

        def run(*inputs: object) -> timing.Usage:
            return timing.run("mlcleancat", *inputs, "--ncores", args.ncores, cwd=folder)

        run(write_spectra(folder / "in.fits", 2))  # compiles, if need be
        print(f"mlcleancat's start-up: {run('in.fits').wall_s:.1f} s")
        print("  spectra     wall      CPU    memory   rate over RM-Tools'  (by CPU time)")
        for size, options in ((args.size // 10, ()), (args.size, FAST)):
            usages = []
            for count in (size // 10, size):
                usages.append(ours := run(write_spectra(folder / "in.fits", count), *options))
                print(
                    f"{count:9,} {ours.wall_s:6.1f} s {ours.cpu_s:6.1f} s {ours.peak_mib:5.0f} MiB "
                    f"{count * theirs_s / ours.wall_s:12.0f} {count * theirs_s / ours.cpu_s:20.0f}",
                    *options,
                    flush=True,
                )
            wall, _, memory = np.divide(usages[1], usages[0])
            print(
                f"Ten times the sources: {wall:.1f} times the time, {memory:.2f} times the memory"
            )

        count = args.size // 10
        paths = (write_spectra(folder / "in.fits", count, each) for each in FLAGGING)
        cpu_s = [run(path, *FAST).cpu_s for path in paths]
        for name, each_s in zip(FLAGGING, cpu_s, strict=True):
            print(f"{count:,} spectra, flags {name}: {each_s:.1f} s, {each_s / cpu_s[0]:.1f} times")

        rng, count = np.random.default_rng(0), int(np.clip(args.size // 100, 16, FIELD_SOURCES))
        SurveyField.draw(Population.draw(FREQ_HZ, count, rng), rng).write(folder, rng)
        ours = run("--sources", "sources.csv", "Q.fits", "U.fits", "-i", "I.fits")
        print(f"{count} sources from cubes: {ours.wall_s:.1f} s, {ours.peak_mib:.0f} MiB")


if __name__ == "__main__":
    main()
