"""Interruptions and full or read-only disks leave inputs and earlier results whole."""

import errno
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from rmtools_mlclean.pipeline.spectra import files
from tests.support.spectrum_folder import Spectrum


@pytest.fixture
def earlier(spectrum):
    """The folder's files after a run whose results differ from the next one's."""
    spectrum.fit("--max-components", 1)
    return spectrum.snapshot()


def test_a_file_that_cannot_be_finished(spectrum, earlier, capsys):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        status = spectrum.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2
    assert "cannot write" in capsys.readouterr().err
    assert spectrum.snapshot() == earlier


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), 2, "ecsv: no space left"),
        (MemoryError(), 2, "src.dat: out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_fault_in_the_last_file(spectrum, earlier, capsys, monkeypatch, fault, status, message):
    def write_half(path, **_):
        path.write_text("# %ECSV")
        raise fault

    monkeypatch.setattr(files, "write_ecsv", write_half)
    assert spectrum.run() == status
    assert message in capsys.readouterr().err
    assert spectrum.snapshot() == earlier


def test_ctrl_c_between_renames_waits_for_them_all(spectrum, earlier, reference, monkeypatch):
    replace = Path.replace

    def interrupted(self, target):
        signal.raise_signal(signal.SIGINT)
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    assert spectrum.run() == 130
    assert spectrum.snapshot() == reference.snapshot() != earlier


def test_a_read_only_folder(spectrum, earlier, capsys, monkeypatch):
    folder, user = spectrum.path.parent, os.geteuid()
    monkeypatch.chdir(folder)
    folder.chmod(0o555)
    os.seteuid(user or 65534)  # root may write anywhere
    try:
        status = Spectrum(Path("src.dat")).run()
    finally:
        os.seteuid(user)
        folder.chmod(0o755)
    assert status == 2
    assert "cannot write src_ML_FDFclean.dat: permission denied" in capsys.readouterr().err
    assert spectrum.snapshot() == earlier


def test_a_folder_in_the_way(spectrum, capsys):
    spectrum.file("_ML_RMclean.json").mkdir()
    assert spectrum.run() == 2
    assert "a folder has that name" in capsys.readouterr().err
    assert not spectrum.file("_ML_FDFclean.dat").exists()


@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_stopping_a_batch_leaves_whole_files_and_no_workers(master, reference, tmp_path, stop):
    names = [str(master.copy_to(tmp_path / f"s{index}.dat").path) for index in range(300)]
    command = [sys.executable, "-m", "rmtools_mlclean.cli.mlclean1d", *names, "--ncores", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        while process.poll() is None and not any(tmp_path.glob("s?_ML_components.ecsv")):
            time.sleep(0.01)
        if stop == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        # The workers hold the pipe too, so it closes only when they have gone.
        err = process.communicate(timeout=120)[1].decode()
    if stop == "ctrl-c":
        assert (process.returncode, err) == (130, "mlclean1d: interrupted\n")
        assert not any(tmp_path.glob(".*"))
    written, expected = list(tmp_path.glob("s*_ML_*")), reference.snapshot()
    assert 0 < len(written) < 6 * len(names)
    for path in written:
        assert path.read_bytes() == expected["src_" + path.name.partition("_")[2]]
