import re

import pytest

from rmtools_mlclean.cli import demo


def test_the_demo_shows_ml_on_the_truth_and_leaves_its_files(tmp_path, capsys):
    assert demo.main([str(tmp_path)]) == 0
    rows = re.findall(
        r"(?:depth|flux) \d \S+ +(\S+) +\S+ +(\S+) \+/- (\S+)", capsys.readouterr().out
    )
    assert len(rows) == 4
    for truth, found, error in rows:
        assert float(found) == pytest.approx(float(truth), abs=3 * float(error))
    assert (tmp_path / "pair_ML_cleanFDF-plots.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "cube" / "ML_components.fits").exists()
