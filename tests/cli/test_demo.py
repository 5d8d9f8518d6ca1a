import re

import pytest

from rmtools_mlclean.cli import demo
from rmtools_mlclean.core.fitting import rules


def test_the_demo_shows_ml_on_the_truth_and_leaves_its_files(tmp_path, capsys):
    assert demo.main([str(tmp_path)]) == 0
    output = capsys.readouterr().out
    rows = re.findall(r"(?:depth|flux) \d \S+ +(\S+) +\S+ +(\S+) \+/- (\S+)", output)
    assert len(rows) == 4
    for truth, found, error in rows:
        assert float(found) == pytest.approx(float(truth), abs=3 * float(error))
    assert (tmp_path / "pair_ML_cleanFDF-plots.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "cube" / "ML_components.fits").exists()
    [peak, screen] = re.findall(r"by (\S+) rad/m\^2 RMS, and is within 2 errors in (\d+)%", output)
    assert float(screen[0]) < float(peak[0])
    assert int(screen[1]) >= 85
    assert (tmp_path / "galaxy" / "ML_maps.png").exists()
    alone, joined = re.findall(r"miss by (\S+) rad/m\^2 RMS, or (\S+) errors", output)
    assert 0.5 < float(alone[1]) < 1.6
    assert float(joined[0]) < float(alone[0])
    [(kept, polarised, false)] = re.findall(r"keeps (\d+) of the (\d+) .* and (\d+) of", output)
    assert (int(kept) > 0.8 * int(polarised), false) == (True, "0")
    assert (tmp_path / "survey" / "ML_rmtable.fits").exists()
    page = tmp_path / "survey" / "ML_report.html"
    assert output.endswith(f"{page}\n")
    assert "0048" in page.read_text()


def test_compile_loads_the_kernels_and_writes_nothing(tmp_path, monkeypatch):
    load_kernels, calls = rules.load_kernels, []
    monkeypatch.setattr(rules, "load_kernels", lambda: calls.append(load_kernels()))
    monkeypatch.chdir(tmp_path)
    assert demo.main(["--compile"]) == 0
    assert (len(calls), list(tmp_path.iterdir())) == (1, [])
