"""Many spectra in one run, and the names that they come with."""

import io
import os
import sys

import numpy as np
import pytest
from astropy.table import Table

from rmtools_mlclean.cli.mlclean1d import main
from rmtools_mlclean.pipeline.spectra import batch as spectrum_batch
from tests.support.spectrum_folder import Spectrum, observed_columns

NAMES = [
    "J1234+56 (epoch 2).dat",
    "G12.3-4.5.v2.txt",
    "Sørensen_é.dat",
    "my_images/src_real_im_tot.dat",
    "low_weight.dat",
    '#1 $a_b^$ "50%".dat',
    "plain",
]


@pytest.mark.parametrize("kind", ["ecsv", "fits"])
def test_awkward_names_reach_the_catalogue(master, reference, tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    spectra = [master.copy_to(tmp_path / name) for name in NAMES]
    spectra[0].path.unlink()
    assert main([*NAMES, "--catalog", f"all.{kind}"]) == 0
    assert all(each.keys == reference.keys for each in spectra[1:])
    table = Table.read(f"all.{kind}")
    names = NAMES if kind == "ecsv" else [ascii(name)[1:-1] for name in NAMES]
    assert list(table["source"]) == list(np.repeat(names, 2))
    assert list(table["route"]) == ["fdf"] * 2 + ["channels"] * 12
    assert set(table["lam0Sq_m2"]) == {reference.keys["lam0Sq_m2"]}
    assert table.meta["formatVersion" if kind == "ecsv" else "ML_FMT"] == 1
    for column in reference.components.itercols():
        np.testing.assert_array_equal(np.asarray(table[column.name])[-2:], column)
        assert table[column.name].unit == column.unit


@pytest.mark.parametrize("name", ["$a_b^$ é.dat", os.fsdecode(b"caf\xe9.dat")])
def test_awkward_names_are_plotted_and_printed_as_text(master, tmp_path, monkeypatch, name):
    try:
        spectrum = master.copy_to(tmp_path / name)
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert spectrum.fit("-S", "--catalog", tmp_path / "all.ecsv")["nComp"] == 2
    assert b"e9.dat: 2 components" in sys.stdout.buffer.getvalue()


def test_a_pattern_may_match_products_and_one_bad_spectrum_spoils_no_other(
    master, tmp_path, capsys
):
    spectra = [master.copy_to(tmp_path / f"s{index:02}.dat") for index in range(12)]
    spectra[3].file("_RMSF.dat").unlink()
    spectra[4].path.unlink()
    (tmp_path / "new_weight.dat").write_text("a spectrum that was never synthesised")
    for _ in range(2):  # the second pattern matches our own results too
        named = [*sorted(tmp_path.glob("*.dat")), spectra[0].path, spectra[4].path]
        catalogue = ["--catalog", tmp_path / "all.ecsv", "--max-components", 1]
        assert main([*map(str, named + catalogue)]) == 2
        out, err = capsys.readouterr()
        assert out.startswith("13 spectra: 10 fitted on channels, 1 on the FDF, 2 refused; 11 comp")
        assert "11 MAX_COMPONENTS" in out
        assert "try --" not in out  # shapes cannot stand in for a second source
        assert [("new_weight_FDFdirty" in x, "s03_RMSF" in x) for x in err.splitlines()] == [
            (True, False),
            (False, True),
        ]
        assert len(Table.read(tmp_path / "all.ecsv")) == 11


@pytest.mark.parametrize("kind", ["ecsv", "fits"])
def test_catalogues_of_no_components_and_of_mixed_units(spectrum, tmp_path, kind):
    path = tmp_path / f"all.{kind}"
    noise = Spectrum.make(tmp_path / "noise.dat", observed_columns(()))
    noise.fit("--catalog", path, "--resolved")
    assert len(Table.read(path)) == 0
    other = Spectrum.make(tmp_path / "other.dat", observed_columns(), units="frac. pol.")
    assert other.fit("--catalog", path)["units"] == "frac. pol."
    assert len(Table.read(path)) == len(other.components) == 2
    spectrum.fit(other.path, "--catalog", path)
    table = Table.read(path)
    assert table["amp"].unit is None
    assert list(table["fluxUnit"]) == ["Jy/beam"] * 2 + ["frac. pol."] * 2


def test_workers_give_the_same_results_in_order_with_a_progress_bar(
    master, reference, tmp_path, monkeypatch
):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(spectrum_batch, "FILES_PER_WORKER", 2)
    spectra = [master.copy_to(tmp_path / f"s{index}.dat") for index in range(6)]
    names = [str(each.path) for each in spectra]
    assert main([*names, "-v", "--ncores", "2", "--catalog", str(tmp_path / "all.ecsv")]) == 0
    assert "among 2 processes" in sys.stderr.getvalue()
    assert "6/6" in sys.stderr.getvalue()
    assert all(each.keys == reference.keys for each in spectra)
    assert list(Table.read(tmp_path / "all.ecsv")["source"][::2]) == names
