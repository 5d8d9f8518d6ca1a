"""Kills, Ctrl-C and failing disks leave inputs and earlier results whole, and runs can resume."""

import errno
import itertools
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean.formats.images.planes import DataUnit
from rmtools_mlclean.pipeline.fdf_cubes.source import FdfSource
from rmtools_mlclean.pipeline.tiling.workspace import open_workspace
from tests.support.scenes import FDF, RMSF

N_TILES, WRITES_PER_TILE = 7, 20
ONE_BY_ONE = "--ncores", "1", "--tile-pixels", "1"
IN_THE_FOURTH_TILE = 3 * WRITES_PER_TILE + 4
KILLED_RUN = f"""
import itertools, os, signal
from rmtools_mlclean.cli.mlclean3d import main
from rmtools_mlclean.formats.images.planes import DataUnit

def write(*arguments, write=DataUnit.write, calls=itertools.count()):
    if next(calls) == {IN_THE_FOURTH_TILE}:
        os.kill(os.getpid(), signal.SIGKILL)
    write(*arguments)

DataUnit.write = write
main()
"""


@pytest.fixture
def fitted_tiles(survey, monkeypatch):
    """The tiles that have been fitted in this process."""
    tiles, fit_tile = [], FdfSource.fit_tile

    def counted(source, tile, *products):
        tiles.append(tile.index)
        return fit_tile(source, tile, *products)

    monkeypatch.setattr(FdfSource, "fit_tile", counted)
    return tiles


def run_into(fault, scene, *options):
    """Run on one thread, meet a fault while the fourth tile is written, and return the status."""
    write, calls = DataUnit.write, itertools.count()

    def faulty_write(*arguments):
        if next(calls) == IN_THE_FOURTH_TILE:
            fault()
        write(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DataUnit, "write", faulty_write)
        return scene.run(*ONE_BY_ONE, *options)


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.05)


def test_a_killed_run_resumes_with_the_missing_tiles(survey, twin, fitted_tiles, capsys):
    before = twin.digests()
    command = [sys.executable, "-c", KILLED_RUN, FDF, RMSF, *ONE_BY_ONE]
    assert subprocess.run(command, cwd=twin.folder).returncode == -signal.SIGKILL
    assert twin.digests() == before
    assert twin.run("--resume", "--ncores", 2) == 0  # with the first run's tiles
    assert len(fitted_tiles) == N_TILES - 3
    assert f"3 of {N_TILES} tiles were already done" in capsys.readouterr().out
    assert twin.digests("ML_*") == survey.digests("ML_*")
    assert not (twin / "ML_unfinished").exists()


@pytest.mark.parametrize(
    ("fault", "status", "cause"), [(ctrl_c, 130, "interrupted"), (full_disk, 2, "no space left")]
)
def test_earlier_results_survive_a_fault(survey, twin, capsys, fault, status, cause):
    assert twin.run("--max-components", 1) == 0
    before = twin.digests()
    assert run_into(fault, twin) == status
    assert twin.digests() == before
    message = capsys.readouterr().err
    assert cause in message
    assert "--resume" in message
    assert twin.run("--resume") == 0
    assert twin.digests("ML_*") == survey.digests("ML_*")


def test_resuming_is_refused_after_a_change(survey, twin, capsys):
    assert run_into(full_disk, twin) == 2
    for options, cause in (
        (("--max-components", 2), "ML_MAXC"),
        (("--noise", 1), "ML_NOISE"),
        (("--false-alarm", 0.01), "ML_FALSE"),
        (("--freq", twin / "freq.txt"), "freq.txt"),
        (("-f",), "choice of products"),
        (("--tile-pixels", 1000), "tile size"),
    ):
        assert twin.run("--resume", *options) == 2
        assert cause in capsys.readouterr().err.splitlines()[-1]
    twin.edit("FDF_im_dirty.fits", lambda hdu: None)
    assert twin.run("--resume") == 2
    assert "FDF_im_dirty.fits is not as it was" in capsys.readouterr().err
    assert not twin.digests("ML_*")
    assert twin.run() == 0
    assert "discarding the unfinished run" in capsys.readouterr().err
    assert twin.digests("ML_*") == survey.digests("ML_*")


def test_tiles_lost_in_a_crash_are_done_again(survey, twin, fitted_tiles):
    assert run_into(full_disk, twin) == 2
    part = twin / "ML_unfinished/FDF_clean_im.fits.part"
    content = part.read_bytes()
    part.write_bytes(content[:14400].ljust(len(content), b"\0"))
    fitted_tiles.clear()
    assert twin.run("--resume") == 0
    assert len(fitted_tiles) == N_TILES
    assert twin.digests("ML_*") == survey.digests("ML_*")


def test_a_half_written_tile_leaves_nothing_behind(survey, twin):
    """Another processor may round otherwise, and fill other cells of the model."""
    assert run_into(full_disk, twin) == 2
    first_undone = np.flatnonzero(fits.getdata(twin / "ML_unfinished/noise.fits.part") == 0)[0]
    with fits.open(twin / "ML_unfinished/FDF_CC_real.fits.part", "update") as (model,):
        model.data.flat[first_undone] = 1
    assert twin.run("--resume") == 0
    assert twin.digests("ML_*") == survey.digests("ML_*")


def test_resuming_nothing_starts_afresh(scene, original, capsys):
    assert scene.run("--resume") == 0
    assert "nothing to resume" in capsys.readouterr().err
    assert scene.digests("ML_*") == original.digests("ML_*")


def test_a_read_only_folder(scene, refused, monkeypatch):
    def read_only(path, *_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS), path)

    monkeypatch.setattr(os, "mkdir", read_only)  # permissions would not stop root
    assert "read-only file system" in refused(scene)


def test_runs_with_different_prefixes_do_not_collide(survey, twin):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda prefix: twin.run("-o", prefix), ("a_", "b_"))) == [0, 0]
    for prefix in ("a_", "b_"):
        digests = {f"ML_{name[2:]}": digest for name, digest in twin.digests(f"{prefix}*").items()}
        assert digests == survey.digests("ML_*")


def test_a_second_run_with_the_same_prefix_is_refused(scene, refused):
    with open_workspace(scene / "ML_unfinished"):
        assert "another run is writing" in refused(scene)
