"""Run by `make test-oldest`, with the declared lower bounds installed and no kernels cached."""

import re
import subprocess
import sys
from importlib.metadata import requires, version

from packaging.version import Version


def test_every_lower_bound_is_what_is_installed():
    needed = (line for line in requires("rmtools_mlclean") if not re.search("dev|bench", line))
    found = (re.match(r"([\w-]+).*>=([\d.]+)", line) for line in needed)
    bounds = {match[1]: Version(match[2]) for match in found if match}
    assert {"numba", "RM-Tools", "distributed"} <= set(bounds)
    assert {name: Version(version(name)) for name in bounds} == bounds


def test_the_demo_compiles_the_kernels_only_once(tmp_path):
    command = [sys.executable, "-m", "rmtools_mlclean.cli.demo"]
    first, second = (
        subprocess.run([*command, tmp_path / name], capture_output=True, text=True, check=True)
        for name in ("first", "second")
    )
    assert "compiling the kernels" in first.stderr
    assert "compiling the kernels" not in second.stderr
    assert "ML needs 2 components" in second.stdout
