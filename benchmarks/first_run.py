"""The CPU time of a first run, which compiles, beside 0.1.0's: python -m benchmarks.first_run."""

import shutil
import tempfile
from pathlib import Path

import rmtools_mlclean
from benchmarks import timing
from benchmarks.cubes import SHAPES, make_small, run_ours


def first_run_s(package: Path, cube: Path, *options: object) -> float:
    """Run a copy of the package, so that it finds no cache anywhere."""
    with tempfile.TemporaryDirectory() as folder:
        cached = shutil.ignore_patterns("*.kernel", "*.nb?")
        shutil.copytree(package, Path(folder, package.name), ignore=cached)
        places = ("PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR")
        return run_ours(cube, *options, **dict.fromkeys(places, folder)).cpu_s


def main() -> None:
    ours = Path(rmtools_mlclean.__file__).parent
    with tempfile.TemporaryDirectory() as root:
        cube = Path(root, "cube")
        make_small(cube, "dense", side=32)
        released_s = first_run_s(Path(timing.first_release()["PYTHONPATH"], ours.name), cube)
        print(f"first run of mlclean3d   CPU time  over 0.1.0's\n{'0.1.0':24} {released_s:6.1f} s")
        for name, options in {"default": (), "shapes all": SHAPES}.items():
            cpu_s = first_run_s(ours, cube, *options)
            print(f"{name:24} {cpu_s:6.1f} s {cpu_s / released_s:13.2f}", flush=True)


if __name__ == "__main__":
    main()
