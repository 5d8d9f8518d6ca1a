"""However the tiles are cut and whoever runs them, the files are the same to the byte."""

import os
import signal
import socket
import sys

import pytest

from rmtools_mlclean.pipeline.tiling import schedulers


@pytest.mark.parametrize(("ncores", "tile_pixels"), [(2, 1), (1, 500), (3, 1000), (2, 10**9)])
def test_threads_and_tile_sizes(survey, twin, ncores, tile_pixels):
    assert twin.run("--ncores", ncores, "--tile-pixels", tile_pixels) == 0
    assert twin.digests("ML_*") == survey.digests("ML_*")


def test_a_cluster(survey, twin, cluster):
    assert twin.run("--scheduler", cluster.scheduler.address) == 0
    assert twin.digests("ML_*") == survey.digests("ML_*")
    assert not (twin / "ML_unfinished").exists()


def test_bytes_that_the_file_system_lost_are_written_again(
    survey, twin, cluster, monkeypatch, capsys
):
    run_on_cluster = schedulers.run_on_cluster

    def run_and_damage(*arguments):
        results = run_on_cluster(*arguments)
        # One plane is all zeros, and the other all data.
        for name, value in (("CC_real", b"\1"), ("clean_im", b"\0")):
            with (twin / f"ML_unfinished/FDF_{name}.fits.part").open("r+b") as file:
                file.seek(2 * 4096)
                file.write(value * 4096)
        return results

    monkeypatch.setattr(schedulers, "run_on_cluster", run_and_damage)
    assert twin.run("--scheduler", cluster.scheduler.address) == 0
    assert "the file system lost parts" in capsys.readouterr().err
    assert twin.digests("ML_*") == survey.digests("ML_*")


@pytest.mark.usefixtures("tiles_given_out_twice")
def test_a_tile_that_is_given_out_twice_was_not_resumed(scene, capsys):
    assert scene.run("--products", "components") == 0
    assert "Resumed" not in capsys.readouterr().out


def test_workers_of_another_version(twin, cluster, refused, monkeypatch):
    monkeypatch.setattr(schedulers, "__version__", "0.0")
    assert "the command's environment" in refused(twin, "--scheduler", cluster.scheduler.address)


def test_killing_a_worker_loses_nothing(survey, twin, cluster):
    def die_in_the_middle_of_a_tile():
        from rmtools_mlclean.formats.images.planes import DataUnit

        write, writes_left = DataUnit.write, iter(range(3))

        def fatal_write(*arguments):
            if next(writes_left, None) is None:
                os.kill(os.getpid(), signal.SIGKILL)
            write(*arguments)

        DataUnit.write = fatal_write

    cluster.run(die_in_the_middle_of_a_tile, workers=list(cluster.nthreads())[:1])
    assert twin.run("--scheduler", cluster.scheduler.address) == 0
    assert len(cluster.nthreads()) == 1
    assert twin.digests("ML_*") == survey.digests("ML_*")


def test_a_scheduler_that_does_not_answer(scene, refused, monkeypatch):
    monkeypatch.setattr(schedulers, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        message = refused(scene, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert "cannot reach a dask scheduler" in message


@pytest.mark.parametrize("on_terminal", [True, False])
def test_the_progress_bar_is_for_terminals(scene, capsys, monkeypatch, on_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    assert scene.run("--products", "components") == 0
    assert ("fitting:" in capsys.readouterr().err) == on_terminal
