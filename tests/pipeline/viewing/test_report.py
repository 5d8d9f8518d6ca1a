"""What a page holds, and what it says that it leaves out."""

import base64
import shutil

import numpy as np
import pytest
from astropy.table import Table

from rmtools_mlclean import Flag, read_results
from rmtools_mlclean.pipeline.viewing import report
from tests.support.shown import page_data, view_of


def unpack(low, step, text):
    return low + step * np.frombuffer(base64.b64decode(text), "<u2")


@pytest.fixture
def large(shown_survey, tmp_path):
    """The small catalogue 50 times over, each copy fainter, with one faint source at fault."""
    tables = {
        n: Table.read(shown_survey.with_name(f"ML_{n}.fits")) for n in ("sources", "components")
    }
    count, n_rows = map(len, tables.values())
    sources, components = (table[np.tile(np.arange(len(table)), 50)] for table in tables.values())
    components["row"] += count * (np.arange(len(components)) // n_rows)
    sources["noise"] *= 1 + np.arange(len(sources)) / 100
    sources["flags"][components["row"][-1]] = Flag.POOR_FIT | Flag.AT_LIMIT | Flag.NEAR_EDGE
    sources.write(tmp_path / "ML_sources.fits")
    components.write(tmp_path / "ML_components.fits")
    shutil.copy(shown_survey.with_name("survey.fits"), tmp_path)
    return read_results(tmp_path / "ML_components.fits")


def test_a_small_run_is_there_whole(shown_survey, tmp_path):
    results = read_results(shown_survey)
    run, rows = page_data(results.write_page(tmp_path / "page.html"))
    assert run["remarks"] == []
    assert sorted(row["title"] for row in rows) == sorted(results.sources["source"])
    for flag in run["flags"]:
        assert flag["count"] == np.count_nonzero(results.sources["flags"] & flag["bit"])
    for histogram in run["histograms"]:
        total = sum(histogram["counts"]) + histogram["outside"]
        assert total == np.count_nonzero(results.sources["nComp"])
    view = view_of(shown_survey, source=rows[0]["title"])
    q = unpack(*rows[0]["spectra"]["channels"][1])
    np.testing.assert_allclose(q, view.scale[0] * view.points(300)[1].real, atol=1e-4 * np.ptp(q))


def test_a_large_run_states_its_selection(large, monkeypatch):
    monkeypatch.setattr(report, "MOST_ROWS", 90)
    run, rows = page_data(large.write_page(max_fits=6))
    assert (len(rows), sum("spectra" in row for row in rows)) == (90, 6)
    assert "show 90 of 1,200" in run["remarks"][0]
    n_bright = int(run["remarks"][0].split(": the ")[1].split()[0])
    snr = np.sort(np.ma.filled(large.sources["ampPeakPIfit"] / large.sources["noise"], np.nan))
    listed = sorted(row["values"]["snr"] or 0 for row in rows)
    assert n_bright >= 30
    assert listed[-n_bright:] == pytest.approx(snr[np.isfinite(snr)][-n_bright:].tolist(), rel=1e-5)
    assert rows[1]["choice"] == f"--row {large.components['row'][-1]}"
    assert sum(run["histograms"][1]["counts"]) > 700


def test_the_size_is_held_whatever_the_rows_hold(large, monkeypatch):
    monkeypatch.setattr(report, "_SPECTRA_BYTES", 20_000)
    monkeypatch.setattr(report, "_ROWS_BYTES", 60_000)
    page = large.write_page()
    run, rows = page_data(page)
    assert 0 < sum("spectra" in row for row in rows) < 10 < len(rows) < 150
    assert f"show {len(rows)} of" in run["remarks"][0]


def test_a_cube_lists_pixels_of_different_sources(survey, tmp_path, monkeypatch):
    monkeypatch.setattr("rmtools_mlclean.pipeline.viewing.selection._SQUARES_A_SIDE", 6)
    results = read_results(survey / "ML_components.fits")
    run, rows = page_data(results.write_page(tmp_path / "page.html", max_fits=10))
    assert "one from each square of 8 pixels" in run["remarks"][0]
    snr = survey.read("ampPeakPIfit") / survey.read("noise")
    assert snr[rows[0]["values"]["y"], rows[0]["values"]["x"]] == snr.max()
    assert any(row["values"]["flags"] for row in rows[:2])
    depths = unpack(*run["depthImage"]["values"]).reshape(survey.shape)
    np.testing.assert_allclose(depths, survey.read("phiPeakPIfit_rm2"), atol=0.02)
    assert run["maps"].startswith("data:image/png")
