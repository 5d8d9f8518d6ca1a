import json
import subprocess
import sys
import time

import pytest
from distributed import Client

from rmtools_mlclean.core.fitting.rules import load_kernels
from rmtools_mlclean.pipeline.tiling import schedulers

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client of a real scheduler, which has two worker processes."""
    load_kernels()  # or each worker would compile them
    folder = tmp_path_factory.mktemp("cluster")
    found = folder / "scheduler.json"

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK, "--scheduler-file", found]
        return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    worker = ("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")
    processes = [start("scheduler", "--port", "0"), start(*worker), start(*worker)]
    try:
        deadline = time.monotonic() + 60
        while not (found.exists() and found.read_text().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.05)
        with Client(json.loads(found.read_text())["address"], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def refused(capsys):
    """Run mlclean3d, check that it refuses and changes nothing, and return its one message."""

    def run(scene, *options, **names):
        before = sorted(scene.folder.iterdir()), scene.digests()
        capsys.readouterr()
        assert scene.run(*options, **names) == 2
        assert (sorted(scene.folder.iterdir()), scene.digests()) == before
        (message,) = capsys.readouterr().err.splitlines()
        return message

    return run


@pytest.fixture
def tiles_given_out_twice(monkeypatch):
    """As when a worker dies between finishing a tile and saying so."""
    run_on_threads = schedulers.run_on_threads

    def run_twice(*arguments):
        run_on_threads(*arguments)
        return run_on_threads(*arguments)

    monkeypatch.setattr(schedulers, "run_on_threads", run_twice)
