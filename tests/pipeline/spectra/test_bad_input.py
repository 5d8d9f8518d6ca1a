"""Missing, broken and oversized inputs get exit 2 and one message, and nothing is written."""

import json
import tracemalloc

import numpy as np
import pytest

from rmtools_mlclean.cli.mlclean1d import main
from rmtools_mlclean.core.geometry import MAX_PLANES
from tests.support.spectrum_folder import PAIR, Spectrum, observed_columns

MAKERS = {
    "_FDFdirty.dat": "rmsynth1d",
    "_RMSF.dat": "rmsynth1d",
    "_weight.dat": "rmsynth1d",
    "_RMsynth.json": "rmsynth1d",
    "_FDFmodel.dat": "rmclean1d",
    "_RMclean.json": "rmclean1d",
}
DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "binary": lambda path: path.write_bytes(np.random.default_rng(0).bytes(3000)),
    "cut in a line": lambda path: path.write_bytes(path.read_bytes()[:-3]),
    "cut in half": lambda path: path.write_text(_first_half(path.read_text())),
}


def _first_half(text):
    half = text[: len(text) // 2]
    return half[: half.rfind("\n") + 1] or half


def assert_refused(spectrum, capsys, *parts, flags=()):
    before = spectrum.snapshot()
    assert spectrum.run(*flags) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert all(str(part) in err for part in parts), err
    assert spectrum.snapshot() == before


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", MAKERS)
def test_a_broken_product_is_named_with_its_command(spectrum, capsys, suffix, damage):
    DAMAGE[damage](spectrum.file(suffix))
    assert_refused(spectrum, capsys, spectrum.file(suffix), f"{MAKERS[suffix]} {spectrum.path} -S")


@pytest.mark.parametrize("suffix", ["_FDFdirty.dat", "_RMSF.dat", "_FDFmodel.dat"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_spectrum_that_is_not_finite(spectrum, capsys, suffix, value):
    table = np.loadtxt(spectrum.file(suffix))
    table[-20, 1] = value
    np.savetxt(spectrum.file(suffix), table)
    assert_refused(spectrum, capsys, spectrum.file(suffix), MAKERS[suffix])


@pytest.mark.parametrize("suffix", ["_RMSF.dat", "_FDFmodel.dat"])
def test_a_product_on_another_grid(spectrum, capsys, suffix):
    np.savetxt(spectrum.file(suffix), np.loadtxt(spectrum.file(suffix)) * [1.5, 1, 1])
    assert_refused(spectrum, capsys, spectrum.file(suffix), MAKERS[suffix])


@pytest.mark.parametrize("value", [None, "many", -1, float("nan"), [1, 2]])
@pytest.mark.parametrize("key", ["lam0Sq_m2", "fwhmRMSF", "N_channels", "min_freq"])
def test_a_spoiled_key(spectrum, capsys, key, value):
    path = spectrum.file("_RMsynth.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: value}))
    assert_refused(spectrum, capsys, path, key, "rmsynth1d")


def test_a_synthesis_in_megahertz(tmp_path, capsys):
    data = observed_columns()
    data[0] /= 1e6
    assert_refused(Spectrum.make(tmp_path / "a.dat", data), capsys, "MHz or GHz", "rmsynth1d")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--noise", "0"], "noise must be"),
        (["--noise", "nan"], "noise must be"),
        (["--max-components", "33"], "from 1 to 32"),
        (["--false-alarm", "2"], "between 0 and 1"),
        (["--resolved", "--method", "bell2013"], "thin components only"),
        (["--catalog", "all.xls"], ".ecsv or .fits"),
        (["--catalog", "no/such/folder.ecsv"], "folder must exist"),
    ],
)
def test_a_bad_option(spectrum, capsys, flags, cause):
    assert_refused(spectrum, capsys, cause, flags=flags)


def test_names_that_are_no_spectrum(spectrum, capsys):
    assert_refused(Spectrum(spectrum.file("_FDFdirty.dat")), capsys, "given to rmsynth1d")
    assert_refused(spectrum, capsys, "would share", flags=[spectrum.path.with_suffix(".txt")])
    assert main([str(spectrum.path.parent)]) == 2
    assert "is a folder" in capsys.readouterr().err


def test_too_many_planes_are_refused_without_being_loaded(spectrum, capsys):
    spectrum.file("_FDFdirty.dat").write_bytes(b"0 1 1\n" * (MAX_PLANES + 2000))
    tracemalloc.start()
    status, peak_bytes = spectrum.run(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 2
    assert "limit of 4,000,001 rows" in capsys.readouterr().err
    assert peak_bytes < 5e6


def test_a_hundred_thousand_channels_and_a_million_planes_are_fitted():
    from rmtools_mlclean import refine_spectrum

    freq_hz, _, q, u, _, error, _ = observed_columns(freq_hz=np.linspace(900e6, 1670e6, 100_000))
    fall = (freq_hz / 1.2e9) ** -0.7
    grid = {"phi_max_radm2": 1e6, "phi_step_radm2": 2.0}
    result = refine_spectrum(freq_hz, q / fall, u / fall, error / fall, **grid)
    assert result.phi_radm2.size == 1_000_001
    depths = result.components["phi_rm2"].value[:2]
    assert depths == pytest.approx([source.phi_radm2 for source in PAIR], abs=1)
