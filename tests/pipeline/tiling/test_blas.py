"""BLAS has one thread while tiles run, and the caller's number afterwards."""

import os
import subprocess
import sys

import pytest

START = """
from threadpoolctl import threadpool_info
import numpy
from rmtools_mlclean.pipeline.tiling.schedulers import run_on_threads

def blas_threads(_=None):
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
"""
OVERLAPPING = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor

started, may_end = threading.Semaphore(0), [threading.Event(), threading.Event()]

def wait(run):
    started.release()
    may_end[run].wait()

with ThreadPoolExecutor(2) as pool:
    runs = []
    for run in range(2):
        runs.append(pool.submit(run_on_threads, wait, [run], 1))
        started.acquire()
    for run in map(int, sys.argv[1]):
        may_end[run].set()
        runs[run].result()
print(blas_threads())
"""
# Each copy of an extension is a new library to the loader. `make test-oldest` runs this with a
# threadpoolctl that can deadlock.
WHILE_IMPORTING = """
import faulthandler, importlib.util, shutil, sys, threading
from numpy.linalg import lapack_lite

def import_copies():
    for number in range(300):
        copy = shutil.copy(lapack_lite.__file__, f"{sys.argv[1]}/{number}.so")
        importlib.util.module_from_spec(importlib.util.spec_from_file_location("lapack_lite", copy))
        imported.append(copy)

faulthandler.dump_traceback_later(60, exit=True)  # ends a process that hangs
sys.setswitchinterval(1e-5)
imported, importer = [], threading.Thread(target=import_copies)
importer.start()
while importer.is_alive():
    run_on_threads(str, [None], 1)
print(len(imported))
"""


def output_of(code, *arguments):
    command = [sys.executable, "-c", START + code, *arguments]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture(scope="module")
def usual():
    return output_of("print(blas_threads())")


def test_tiles_run_without_the_threads_of_blas(usual):
    code = "print(*run_on_threads(blas_threads, [None], 1), blas_threads())"
    assert output_of(code) == f"{{1}} {usual}"


@pytest.mark.parametrize("order_of_ending", ["01", "10"])
def test_runs_that_overlap_leave_the_caller_s_threads(usual, order_of_ending):
    assert output_of(OVERLAPPING, order_of_ending) == usual


def test_a_run_beside_a_thread_that_imports(tmp_path):
    assert output_of(WHILE_IMPORTING, tmp_path) == "300"
