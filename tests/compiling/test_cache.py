"""Kernels compile once and say so, and their cache can be trusted."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import rmtools_mlclean

NOTICE = "compiling the kernels"
NOBODY = 65534
# A small entry stands in for the engine's, which takes much longer to compile.
SCRIPT = """
import os, sys
import numpy as np
{before}
from rmtools_mlclean.compiling.entries import EntryPoint

if os.getuid() == 0:  # root may write anywhere; first import all that a compile needs
    import email.parser, fcntl, numba
    numba.njit(lambda values: 2 * values[0])(np.ones(1))
    os.setuid({nobody})
probe = EntryPoint("rmtools_mlclean.core.search.probe", "probe")
print(probe(np.array([(21,)], [("value", "i8")])))
"""
PROBE = """
from rmtools_mlclean.core.likelihood.factor import Held, scale
from rmtools_mlclean.compiling.jit import by_reference, entry

@entry
def probe(records):
    held = Held(records[0], records)
    return scale(by_reference(held, held))
"""
FACTOR = """
from collections import namedtuple
from rmtools_mlclean.compiling.jit import kernel

Held = namedtuple("Held", ["record", "array"])

@kernel
def scale(held):
    return {factor} * held.record.value
"""


class Install:
    """A copy of the package, with a home and a temporary folder, that any user can reach."""

    def __init__(self, root):
        self.root, self.package = root, root / "rmtools_mlclean"
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(
            Path(rmtools_mlclean.__file__).parent, root / "rmtools_mlclean", ignore=ignored
        )
        self.caches = {
            "install": self.package / "compiling" / "__pycache__",
            "home": root / "home",
            "tmp": root / "tmp",
        }
        for folder in (root, *self.caches.values()):
            folder.mkdir(exist_ok=True)
            folder.chmod(0o777)
        (self.package / "core/search/probe.py").write_text(PROBE)
        self.set_factor(2)

    def set_factor(self, factor):
        (self.package / "core/likelihood/factor.py").write_text(FACTOR.format(factor=factor))

    def lock(self, *names):
        for name in names:
            self.caches[name].chmod(0o555)

    def start(self, before="", preexec_fn=None, **environment):
        script = self.root / f"script{len(before)}.py"
        if not script.exists():
            script.write_text(SCRIPT.format(before=before, nobody=NOBODY))
        places = {"HOME": str(self.caches["home"]), "TMPDIR": str(self.caches["tmp"])}
        unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPATH")
        kept = {name: value for name, value in os.environ.items() if name not in unset}
        return subprocess.Popen(
            [sys.executable, "-B", script],
            env=kept | places | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=preexec_fn,
        )

    def run(self, **options):
        return finish(self.start(**options))

    @property
    def stored(self):
        return sorted(self.root.rglob("*.kernel"))


def finish(process):
    """Return the answer, whether it was compiled, and all that was said."""
    out, err = process.communicate()
    assert process.returncode == 0, err
    return int(out), NOTICE in err, err


@pytest.fixture
def install():
    with tempfile.TemporaryDirectory() as folder:
        yield Install(Path(folder))


def test_the_engine_loads_from_its_cache_without_numba():
    from rmtools_mlclean.core.engine.fitter import load_kernels

    load_kernels()
    code = (
        "import sys; from rmtools_mlclean.core.engine.fitter import load_kernels; load_kernels(); "
        "import rmtools_mlclean.pipeline.fdf_cubes.run; print('numba' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "False\n", "")


def test_code_that_calls_a_missing_function_is_not_linked():
    from rmtools_mlclean.compiling import machine_code

    assert machine_code.link(machine_code.pack(b"", "entry", ["no_such_function"])) is None


def test_a_filled_cache_is_used_where_nothing_can_be_written(install):
    assert install.run()[:2] == (42, True)
    install.lock("install", "home", "tmp")
    assert install.run() == (42, False, "")


def test_a_cut_off_file_is_rebuilt(install):
    install.run()
    (path,) = install.stored
    path.write_bytes(path.read_bytes()[:-1000])
    assert install.run()[:2] == (42, True)
    assert install.run() == (42, False, "")


def test_a_full_disk_after_an_upgrade_never_gives_the_old_kernels(install):
    def fill_the_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    install.run()
    install.set_factor(3)
    answer, compiled, said = install.run(preexec_fn=fill_the_disk)
    assert (answer, compiled) == (63, True)
    assert "could not be stored" in said
    assert list(install.root.rglob("*.part")) == []
    assert install.run()[:2] == (63, True)


def test_four_first_runs_at_once_compile_once(install):
    outcomes = [finish(process) for process in [install.start() for _ in range(4)]]
    assert sorted(each[:2] for each in outcomes) == [(42, False)] * 3 + [(42, True)]


def test_unlike_processors_share_a_home(install):
    install.lock("install")
    other = {"NUMBA_CPU_NAME": "generic"}
    assert [install.run(**each)[1] for each in ({}, other, {})] == [True, True, False]
    assert [install.caches["home"] in path.parents for path in install.stored] == [True, True]


@pytest.mark.parametrize("is_private", [True, False])
def test_a_temporary_folder_serves_only_if_it_is_private(install, is_private):
    install.lock("install", "home")
    if not is_private:
        folder = install.caches["tmp"] / f"rmtools_mlclean-kernels-{os.getuid() or NOBODY}"
        folder.mkdir()
        folder.chmod(0o777)
    assert install.run()[:2] == (42, True)
    assert len(install.stored) == is_private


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


def test_the_demo_compiles_all_that_a_run_needs(tmp_path):
    code = f"""
import gc
from rmtools_mlclean.cli import demo, mlcleanqu
from rmtools_mlclean.compiling.entries import EntryPoint

def count():
    return sum(len(each._loaded) for each in gc.get_objects() if type(each) is EntryPoint)

demo.main(["--compile"])
before = count()
assert demo.main([{str(tmp_path)!r}]) == 0
from rmtools_mlclean import simulate
FREQ_HZ = simulate.BANDS['askap']
from rmtools_mlclean.simulate.cubes import write_stokes
import numpy as np, pathlib
pol = simulate.pair_field(FREQ_HZ, 1600, np.random.default_rng(0)).pol.reshape(40, 40, -1)
q, u, _ = write_stokes(pathlib.Path({str(tmp_path)!r}), FREQ_HZ, pol)
assert mlcleanqu.main([str(q), str(u), "-l", "1000", "--shapes", "all"]) == 0
assert 0 < before == count(), (before, count())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
