"""Measuring whole processes, for every benchmark."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import rmtools_mlclean

# A child's peak memory starts from its parent's, so a small process has to launch it.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Usage(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mib: float


def measure(words: Iterable[object], cwd: Path | str | None = None, **environment: str) -> Usage:
    """Run a program, and return what it used."""
    words = list(map(str, words))
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, *words],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{done.stderr}")
    wall_s, cpu_s, peak = map(float, done.stdout.split())
    return Usage(wall_s, cpu_s, peak / (2**20 if sys.platform == "darwin" else 2**10))


def run(command: str, *arguments: object, cwd: Path | None = None, **environment: str) -> Usage:
    """Run a command of this Python environment, and return what it used."""
    return measure([Path(sys.executable).with_name(command), *arguments], cwd, **environment)


def fresh_run(command: str, *arguments: object, cwd: Path, **environment: str) -> Usage:
    """Run a command after deleting the results of the last run."""
    for path in cwd.glob("ML_*"):
        path.unlink()
    return run(command, *arguments, cwd=cwd, **environment)


def best_in_turns(runs: dict[str, Callable[[], Usage]], rounds: int) -> dict[str, Usage]:
    """Return the fastest of each run. Taking turns keeps a drift in speed out of their ratios."""
    usages = [[each() for each in runs.values()] for _ in range(rounds)]
    return dict(zip(runs, map(min, zip(*usages, strict=True)), strict=True))


def copy_seconds(paths: list[Path]) -> float:
    """Return the time to copy files within their folder: the cost of I/O alone."""
    with tempfile.TemporaryDirectory(dir=paths[0].parent) as folder:
        start = time.perf_counter()
        for path in paths:
            shutil.copyfile(path, Path(folder, path.name))
        return time.perf_counter() - start


def compile_bytecode() -> None:
    """Do what pip does on installing, and what PYTHONDONTWRITEBYTECODE would prevent."""
    compileall.compile_dir(Path(rmtools_mlclean.__file__).parent, quiet=1)


def settle() -> None:
    """Finish writing the inputs, so that it is not timed as part of the next run."""
    os.sync()
