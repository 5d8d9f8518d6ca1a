"""Kernels compile once, say so, and find somewhere to be cached."""

import os
import subprocess
import sys

import pytest

# A small entry stands in for the engine's, which takes a minute to compile.
MODULE = """
from rmtools_mlclean.core.kernels.jit import entry

def double(value):
    return 2 * value

double.__module__ = "rmtools_mlclean.core.kernels.jit"
print(entry(double)(21))
"""


def run(code_or_path, **environment):
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, *map(str, code_or_path)]
    done = subprocess.run(command, env=kept | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_the_engine_loads_from_its_cache():
    from rmtools_mlclean.core.engine import load_kernels

    load_kernels()
    code = "from rmtools_mlclean.core.engine import load_kernels; load_kernels()"
    assert run(["-c", code], **os.environ).stderr == ""


@pytest.mark.parametrize("temporary_is_private", [True, False])
def test_a_read_only_install_without_a_home_works(tmp_path, temporary_is_private):
    script = tmp_path / "module.py"
    script.write_text(MODULE)
    # Files where folders must go stop even root from writing.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    if not temporary_is_private:
        folder = tmp_path / f"rmtools_mlclean-kernels-{os.getuid()}"
        folder.mkdir()
        folder.chmod(0o777)
    home = str(tmp_path / "home")
    places = {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(tmp_path)}
    first, second = run([script], **places), run([script], **places)
    assert first.stdout == second.stdout == "42\n"
    assert "compiling the kernels" in first.stderr
    assert ("compiling the kernels" in second.stderr) != temporary_is_private
