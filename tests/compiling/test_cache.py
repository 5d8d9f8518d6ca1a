"""Kernels compile once and say so, and their cache can be trusted."""

import os
import resource
import signal
import subprocess
import sys

import pytest

from tests.support.installs import NOBODY, finish


def test_the_engine_loads_from_its_cache_without_numba():
    from rmtools_mlclean.core.fitting.rules import load_kernels

    load_kernels()
    code = (
        "import sys; from rmtools_mlclean.core.fitting.rules import load_kernels; load_kernels(); "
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
