"""The CPU time of a first run, which compiles: python -m benchmarks.first_run."""

import shutil
import tempfile
from pathlib import Path

import rmtools_mlclean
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
        print("first run of mlclean3d   CPU time")
        runs = {"default": (), "shapes all": SHAPES, "and posterior": (*SHAPES, "--posterior")}
        for name, options in runs.items():
            cpu_s = first_run_s(ours, cube, *options)
            print(f"{name:24} {cpu_s:6.1f} s", flush=True)


if __name__ == "__main__":
    main()
