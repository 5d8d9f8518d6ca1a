"""The table for a paper: its numbers are the run's, its names are text, and LaTeX takes it."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
from astropy.table import Table

from rmtools_mlclean import InputError, read_results
from tests.support.shown import AWKWARD_NAMES, run_show

NAMES = ("J12_34 50% $x$ #1 &{~^\\", "007", "[a]*b--c", "-12", "+SUM(A1)", "@x", "# a,b")
PAGE = (
    r"\documentclass{article}\setlength\textwidth{18cm}\begin{document}\input{table}\end{document}"
)


@pytest.fixture
def edited(shown_survey):
    """The survey with more names, a BIC, a fixed depth and a width that nothing constrains."""
    results = read_results(shown_survey)
    names = [*AWKWARD_NAMES, *NAMES, *results.sources["source"]][: len(results.sources)]
    results.sources["source"] = names
    results.sources["bic"] = 600.04 + np.arange(len(names))
    first = results.components[0]
    first["phi_rm2"], first["dPhi_rm2"], first["shape"] = 12, 0, "gaussian"
    first["sigmaPhi_rm2"], first["dSigmaPhi_rm2"] = 4.321, 3e12
    return results


def rows_of(path):
    comment, *lines = path.read_text().splitlines()
    assert "formatVersion 1" in comment
    return list(csv.DictReader(lines))


def compile_table(folder):
    """Return LaTeX's log."""
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed; `make latex` installs Debian's")
    (folder / "paper.tex").write_text(PAGE)
    words = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    return (folder / "paper.log").read_text(errors="replace")


def test_csv_has_the_runs_values_to_two_figures_of_their_errors(shown_survey, tmp_path):
    assert run_show(shown_survey, "-o", tmp_path / "table.csv") == 0
    results, table = read_results(shown_survey), Table.read(tmp_path / "table.csv", comment="#")
    assert len(table) == np.maximum(results.sources["nComp"], 1).sum()
    table = table[~np.ma.getmaskarray(table["component"])]
    for key, error_key, unit, factor in (
        ("phi_rm2", "dPhi_rm2", "rad/m2", 1),
        ("amp0", "dAmp0", "mJy", 1e3),
        ("fracPol0", "dFracPol0", "%", 100),
        ("polAngle0_deg", "dPolAngle0_deg", "deg", 1),
    ):
        value, error = (factor * np.array(results.components[k]) for k in (key, error_key))
        assert np.nanmax(np.abs(table[f"{key} ({unit})"] - value) / error) < 0.051
        np.testing.assert_allclose(table[f"{error_key} ({unit})"], error, rtol=0.051)
    assert ("bic" in table.colnames) == ("bic" in results.sources.colnames)


def test_csv_keeps_names_as_text_and_marks_what_was_fixed(edited, tmp_path):
    rows = rows_of(edited.write_table(tmp_path / "table.csv"))
    names = {row["source"] for row in rows}
    assert {"'=1+1", "'-12", "'+SUM(A1)", "'@x", "# a,b", NAMES[0], *AWKWARD_NAMES[:4]} <= names
    first = next(row for row in rows if row["component"])
    assert (first["dPhi_rm2 (rad/m2)"], first["fixed"]) == ("0", "phi_rm2")
    assert float(first["dSigmaPhi_rm2 (rad/m2)"]) == 3e12
    assert rows[0]["bic"] == "600.0"
    path = edited.write_table(tmp_path / "table.csv", sources="007")
    assert '\n"007",' in path.read_text()
    assert Table.read(path, comment="#", converters={"source": str})["source"][0] == "007"


def test_latex_compiles_with_any_name(edited, tmp_path):
    text = edited.write_table(tmp_path / "table.tex").read_text()
    assert text.startswith("% Written by rmtools_mlclean")
    for part in (r"J12\_34 50\% \$x\$", "$12$ (fixed)", r"4.32 \pm 3 \times 10^{12}", "$600.0$"):
        assert part in text
    assert "Missing character" not in compile_table(tmp_path)


def test_every_column_at_once_fits_a_page(edited, tmp_path):
    row = edited.components[-1]
    for key in ("sigmaPhi_rm2", "widthPhi_rm2", "sigmaInternal_rm2", "alpha"):
        row[key], row[f"d{key[0].upper()}{key[1:]}"] = 13.39, 0.46
    text = edited.write_table(tmp_path / "table.tex", rows=[row["row"]]).read_text()
    assert text.count(r"$13.39 \pm 0.46$") == 4
    assert "Overfull" not in compile_table(tmp_path)


def test_chosen_pixels_come_in_their_order(original, expected, tmp_path):
    words = "--pixel", 3, 2, "--pixel", 0, 1, "-o", tmp_path / "table.csv"
    assert run_show(original / "ML_components.fits", *words) == 0
    rows = rows_of(tmp_path / "table.csv")
    own = [r for x, y in ((3, 2), (0, 1)) for r in expected if (r["x"], r["y"]) == (x, y)]
    assert [int(row["x (pixel)"]) for row in rows] == [each["x"] for each in own]
    amps = [float(row["amp0 (Jy/beam)"]) for row in rows]
    assert amps == pytest.approx([each["amp"] for each in own], abs=0.06)
    assert not any("sigma" in name or "frac" in name for name in rows[0])


def test_only_our_own_tables_are_replaced(reference, tmp_path):
    results = read_results(reference.file("_ML_components.ecsv"))
    for _ in range(2):
        assert len(rows_of(results.write_table(tmp_path / "table.csv"))) == 2
    for name in ("paper.tex", "spectra.csv"):
        (tmp_path / name).write_text("a year's work")
        with pytest.raises(InputError, match="not a table of ours"):
            results.write_table(tmp_path / name)
        assert (tmp_path / name).read_text() == "a year's work"
    with pytest.raises(InputError, match="must end in"):
        results.write_table(tmp_path / "table.fits")
