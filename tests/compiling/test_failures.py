"""A changed numba, a strict system and a fork each end in a result or in one clear line."""

import os
import subprocess
import sys

import pytest

from tests.support.installs import NOTICE

FELL_BACK = "using numba's slower one"
# numba goes on working, as it would after renaming an attribute, but our use of that fails.
RENAME = """
from pathlib import Path
path = Path(__file__).parent / "rmtools_mlclean/compiling/numba_private.py"
path.write_text(path.read_text().replace("{0}", "{0}".replace(".", ".gone_", 1)))
"""
# The second thread stops in mid-compile, with every lock held, until the fork has begun.
FORK = """
import signal, threading
from numba.core import event

compiling, forking = threading.Event(), threading.Event()

class Pause(event.Listener):
    def on_start(self, _):
        compiling.set()
        forking.wait()

    def on_end(self, _):
        pass

event.register("numba:llvm_lock", Pause())
threading.Thread(target=probe, args=[records]).start()
compiling.wait()
os.register_at_fork(before=forking.set)
if os.fork() == 0:
    signal.alarm(120)  # ends a child that hangs
    other = np.array([(4,)], [("value", "i4")])  # needs a compile of its own
    print(probe(records) + probe(other), flush=True)
    os._exit(0)
sys.exit(os.wait()[1] != 0)
"""
# PR_SET_MDWE, of Linux 6.3: memory can no longer be made executable.
FORBID = "import ctypes, sys; ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) == 0 or sys.exit(77)"


def test_numba_s_public_path_serves_if_a_private_name_goes(install):
    before = (
        "from numba.core.codegen import CodeLibrary as L; kept = L._get_compiled_object; "
        "del L._get_compiled_object; import rmtools_mlclean.compiling.jit; "
        "L._get_compiled_object = kept"
    )
    assert [install.run(before=before)[:2] for _ in range(2)] == [(42, True), (42, False)]
    install.set_factor(3)
    assert install.run(before=before)[:2] == (63, True)
    assert install.stored == []


@pytest.mark.parametrize(
    "name", ["models.PrimitiveModel", "dispatcher.get_call_template", "._final_module"]
)
def test_it_serves_after_any_failure_of_the_private_one(install, name):
    """These fail at import, as a kernel is defined, and late in the compile."""
    answer, _, said = install.run(before=RENAME.format(name))
    assert answer == 42
    assert said.count(FELL_BACK) == 1
    assert "Traceback" not in said
    assert install.stored == []


def test_the_public_path_can_be_forced_past_a_filled_cache(install):
    install.run()
    answer, compiled, said = install.run(MLCLEAN_COMPILER="public")
    assert (answer, compiled, FELL_BACK in said) == (42, True, False)
    assert list(install.root.rglob("probe*.nbi"))


def test_falling_back_can_be_forbidden(install):
    process = install.start(RENAME.format("._final_module"), MLCLEAN_COMPILER="private")
    assert "AttributeError" in process.communicate()[1].splitlines()[-1]


@pytest.mark.parametrize("path", ["private", "public"])
def test_a_fork_during_another_thread_s_compile(install, path):
    assert install.run(action=FORK, MLCLEAN_COMPILER=path)[0] == 50


def run_mlclean3d(scene, before="", **environment):
    code = f"{before}\nfrom rmtools_mlclean.cli.mlclean3d import main; raise SystemExit(main())"
    command = [sys.executable, "-c", code, "FDF_tot_dirty.fits", "RMSF_tot.fits"]
    return subprocess.run(
        command, cwd=scene.folder, env=os.environ | environment, capture_output=True, text=True
    )


def assert_one_line(done, cause):
    assert done.returncode == 2, done.stderr
    (line,) = done.stderr.splitlines()
    assert cause in line
    assert NOTICE not in line


def test_a_system_without_executable_memory(scene):
    done = run_mlclean3d(scene, FORBID)
    if done.returncode == 77:
        pytest.skip("this system cannot forbid executable memory")
    assert_one_line(done, "forbids executable memory")


def test_numba_switched_off(scene):
    # No cache holds the kernels for this setting.
    done = run_mlclean3d(scene, NUMBA_DISABLE_JIT="1", NUMBA_OPT="0")
    assert_one_line(done, "NUMBA_DISABLE_JIT")
