"""Bad input, kills and schedulers."""

import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag
from rmtools_mlclean.formats.tables import polspectra
from rmtools_mlclean.formats.user_tables import source_list
from tests.support.catalogues import (
    assert_found,
    catalogue,
    command,
    digests,
    interrupted,
    thin_source,
)
from yardsticks.catalogue import read

N_TILES = 4  # of each stage
KILLED_RUN = """
import itertools, os, signal, sys
from rmtools_mlclean.cli.mlcleancat import main
from rmtools_mlclean.pipeline.sources.tile_files import TileFiles

def write(*arguments, write=TileFiles.write, calls=itertools.count()):
    if next(calls) == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    write(*arguments)

TileFiles.write = write
main(sys.argv[2:])
"""


@pytest.mark.parametrize("n_done", [2, N_TILES + 2], ids=["extracting", "fitting"])
def test_a_killed_run_resumes_to_the_same_files(fitted, cubes, tmp_path, capsys, n_done):
    words = map(str, (sys.executable, "-c", KILLED_RUN, n_done, *cubes, "--ncores", 1))
    assert subprocess.run(list(words)).returncode == -signal.SIGKILL
    assert digests(tmp_path) == {}
    assert command(*cubes, "--resume", "--ncores", 2) == 0
    assert f"Resumed with {n_done} of {2 * N_TILES} tiles done" in capsys.readouterr().out
    assert digests(tmp_path) == digests(fitted[0])
    assert len(digests(tmp_path)) == 5
    assert not Path("ML_unfinished").exists()


def test_a_damaged_tile_is_done_again(fitted, cubes, tmp_path):
    interrupted(cubes, N_TILES + 2)
    for stage in ("spectra", "fit"):
        tile = next(Path("ML_unfinished").glob(f"tile-{stage}-*"))
        tile.write_bytes(tile.read_bytes()[:-100])
    assert command(*cubes, "--resume") == 0
    assert digests(tmp_path) == digests(fitted[0])


@pytest.mark.parametrize("option", [("--box", 3), ("--shapes", "thin"), ("-l", 700)])
def test_a_run_resumes_only_as_it_began(cubes, capsys, option):
    interrupted(cubes, 1)
    assert command(*cubes, "--resume", *option) == 2
    assert "is not as it was" in capsys.readouterr().err


def test_a_cluster_gives_the_same_files(fitted, cubes, tmp_path, cluster):
    assert command(*cubes, "--scheduler", cluster.scheduler.address) == 0
    assert digests(tmp_path) == digests(fitted[0])


@pytest.mark.usefixtures("tiles_given_out_twice")
def test_a_tile_that_is_given_out_twice_was_not_resumed(cubes, capsys):
    assert command(*cubes) == 0
    assert "Resumed" not in capsys.readouterr().out


@pytest.mark.parametrize("reach", [1e12, 0.01])
@pytest.mark.parametrize("from_cubes", [True, False])
def test_a_hopeless_range_is_refused_at_once(fitted, cubes, capsys, from_cubes, reach):
    inputs = cubes if from_cubes else [fitted[0] / "ML_spectra.fits"]
    assert command(*inputs, "-l", reach, "-v") == 2
    said = capsys.readouterr()
    assert "change its range (-l)" in said.err
    assert not re.search(r"tiles|\W-[ds]\b", said.err + said.out)


def test_a_range_that_suits_only_some_bands_fails_only_the_others():
    np.savetxt("high.dat", thin_source(0, 1, np.linspace(9e9, 9.1e9, 20)).T)
    np.savetxt("low.dat", thin_source(40, 1).T)
    sources = catalogue("high.dat", "low.dat", "-l", 300)
    assert sources["flags"][0] == Flag.FAILED
    assert_found(sources[1:], 40)


@pytest.mark.parametrize("kind", ["ours", "theirs", "text"])
def test_an_earlier_rmtable_goes_only_if_it_is_ours(fitted, capsys, kind):
    path = Path(shutil.copy(fitted[0] / "ML_rmtable.fits", "."))
    if kind == "theirs":
        fits.delval(path, "ML_VERS", ext=1)
    elif kind == "text":
        path.write_text("my notes")
    np.savetxt("a.dat", thin_source(40, 1).T)
    assert command("a.dat", "-l", 1e12) == 2
    assert path.exists()
    assert command("a.dat") == 0
    assert path.exists() == (kind != "ours")
    assert path.name in capsys.readouterr().err


def test_a_terminal_gets_a_progress_bar(cubes, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert command(*cubes) == 0
    assert "extracting:   0%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.fits", "does not exist"),
        ("Q.fits U.fits", "--sources LIST Q U"),
        ("sources.csv", "cannot use sources.csv"),
        ("done_sources.fits", "not a PolSpectra table"),
        ("cut.fits", "cut off"),
        ("done_spectra.fits --box 3", "--box is for cubes"),
        ("done_spectra.fits -l -5", "must be positive"),
        ("done_spectra.fits -l 1e12", "planes"),
        ("done_spectra.fits -c 0", "cutoff"),
        ("done_spectra.fits --flux-unit K", "not K"),
        ("done_spectra.fits -o nowhere/", "folder must exist"),
        ("--sources done_sources.fits Q.fits U.fits -i I.fits -o done_", "overwrite an input"),
        ("--sources sources.csv I.fits Q.fits U.fits", "Stokes I follows -i"),
        ("--sources sources.csv Q.fits", "one Stokes parameter"),
        ("--sources sources.csv Q.fits Q.fits -i I.fits", "both as Q and as U"),
        ("--sources sources.csv Q.fits U.fits -i Q.fits", "both as Stokes I"),
        ("--sources sources.csv Q.fits U.fits --box 0", "whole pixels"),
        ("--sources sources.csv Q.fits U.fits --annulus 5 2", "annulus must"),
        ("--sources sources.csv Q.fits U.fits -i kelvin.fits", "its unit is 'K'"),
        ("--sources Q.fits Q.fits U.fits", "holds no table"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(fitted, cubes, tmp_path, capsys, line, cause):
    for name in ("sources", "spectra"):
        Path(f"done_{name}.fits").write_bytes((fitted[0] / f"ML_{name}.fits").read_bytes())
    Path("cut.fits").write_bytes(Path("done_spectra.fits").read_bytes()[:50_000])
    Path("kelvin.fits").write_bytes(Path("I.fits").read_bytes())
    fits.setval("kelvin.fits", "BUNIT", value="K")
    before = digests(tmp_path, "*")
    assert command(*line.split()) == 2
    assert cause in capsys.readouterr().err
    assert digests(tmp_path, "*") == before


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (polspectra, "MAX_SOURCES"),
        (polspectra, "MAX_SOURCE_CHANNELS"),
        (source_list, "MAX_SOURCES"),
    ],
)
def test_limits(fitted, cubes, capsys, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 40)
    table = fitted[0] / "ML_spectra.fits"
    assert command(*([table] if module is polspectra else ["--sources", table, *cubes[2:]])) == 2
    assert "over the limit of 40" in capsys.readouterr().err


def test_an_unreadable_text_among_others_keeps_its_row(capsys):
    np.savetxt("good.dat", thin_source(40, 1).T)
    Path("bad.dat").write_text("1e9 1 2\n2e9 x 3\n")
    assert command("bad.dat", "good.dat") == 2
    assert "bad.dat: line 2" in capsys.readouterr().err
    assert read("ML_")["flags"][0] == Flag.NO_DATA
    assert_found(read("ML_")[1:], 40)


def test_a_source_beyond_the_range_is_pointed_out(capsys):
    np.savetxt("far.dat", thin_source(900, 1).T)
    [row] = catalogue("far.dat", "-l", 300)
    assert row["flags"] & Flag.BEYOND_RANGE
    assert "with -l 1" in capsys.readouterr().out
