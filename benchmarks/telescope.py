"""What the telescope's effects cost a catalogue: python -m benchmarks.telescope.

Whole processes on a field with leakage, the ionosphere, diffuse emission, doubles and two bands,
beside the same sources with none of these, whose bands are channels of one table.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import timing
from rmtools_mlclean.simulate.two_bands import MID_FOLDER
from yardsticks import catalogue, real_field


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2000, help="sources [%(default)s]")
    parser.add_argument("--ncores", type=int, default=2, help="[%(default)s]")
    args = parser.parse_args()
    timing.compile_bytecode()
    print("  sources  run                CPU  with no effects  ratio   memory")
    for count in (args.size // 4, args.size):
        with tempfile.TemporaryDirectory() as root:
            for name, ours, plain in _measure(Path(root), count, args.ncores):
                times = f"{ours.cpu_s:6.1f} s {plain.cpu_s:14.1f} s {ours.cpu_s / plain.cpu_s:6.2f}"
                print(f"{count:9,}  {name:13} {times} {ours.peak_mib:4.0f} MiB", flush=True)


def _measure(
    folder: Path, count: int, ncores: int
) -> Iterator[tuple[str, timing.Usage, timing.Usage]]:
    def run(*words: object) -> timing.Usage:
        return timing.run("mlcleancat", *words, "--ncores", ncores, cwd=folder)

    real_field.observe(folder / "all", count, 0)
    real_field.observe(folder / "none", count, 0, has_effects=False)
    timing.settle()
    *of_cubes, joining = real_field.commands(folder / "all")
    for name, own, words in zip(("low", "mid"), ("", MID_FOLDER), of_cubes, strict=True):
        plain = *catalogue.cube_arguments(folder / "none" / own), "-o", f"{name}_"
        yield f"cubes of {name}", run(*words), run(*plain)
    run("low_spectra.fits", "mid_spectra.fits", "--join", "--no-posterior", "-o", "both_")
    yield "joined", run(*joining), run("both_joined.fits")


if __name__ == "__main__":
    main()
