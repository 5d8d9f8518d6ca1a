"""What a page holds, and what it says that it leaves out."""

import base64
import re
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from rmtools_mlclean import Flag, read_results
from rmtools_mlclean.figures.page import map_layers
from rmtools_mlclean.figures.page.flag_advice import FLAG_ADVICE
from rmtools_mlclean.pipeline.viewing import report
from rmtools_mlclean.pipeline.viewing.titles import titles_of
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
    assert "lists 90 of 1,200" in run["remarks"][0]
    n_bright = int(run["remarks"][0].split("among them the ")[1].split()[0])
    snr = np.sort(np.ma.filled(large.sources["ampPeakPIfit"] / large.sources["noise"], np.nan))
    listed = sorted(row["values"]["snr"] or 0 for row in rows)
    assert n_bright >= 20
    assert listed[-n_bright:] == pytest.approx(snr[np.isfinite(snr)][-n_bright:].tolist(), rel=1e-5)
    assert rows[1]["choice"] == ["row", str(large.components["row"][-1])]
    assert sum(run["histograms"][1]["counts"]) > 700


def test_the_size_is_held_whatever_the_rows_hold(large, monkeypatch):
    monkeypatch.setattr(report, "MOST_ROWS", 1)
    most_bytes = large.write_page(max_fits=0).stat().st_size + 150_000
    monkeypatch.setattr(report, "_PAGE_BYTES", most_bytes)
    page = large.write_page()
    run, rows = page_data(page)
    assert most_bytes - 50_000 < page.stat().st_size < most_bytes + 5000
    assert 0 < sum("spectra" in row for row in rows) < len(rows) < 1000
    assert f"lists {len(rows)} of" in run["remarks"][0]


def layer_values(run, name):
    layer = next(each for each in run["layers"] if each["name"] == name)
    planes = np.frombuffer(zlib.decompress(base64.b64decode(layer["words"])), np.uint8)
    words = planes.reshape(4, -1).T.copy().view("<u4" if name == "flags" else "<f4")
    return words.reshape(-1, layer["width"])


def test_a_cube_lists_every_pixel_and_spreads_its_spectra(survey, tmp_path, monkeypatch):
    monkeypatch.setattr("rmtools_mlclean.pipeline.viewing.selection._SQUARES_A_SIDE", 6)
    results = read_results(survey / "ML_components.fits")
    run, rows = page_data(results.write_page(tmp_path / "page.html", max_fits=10))
    assert ["spectra" in row for row in rows] == [True] * 10 + [False] * 1526
    assert all(row["model"] for row in rows[10:])
    assert len({(row["values"]["x"] // 8, row["values"]["y"] // 8) for row in rows[:10]}) > 6
    snr = survey.read("ampPeakPIfit") / survey.read("noise")
    assert snr[rows[0]["values"]["y"], rows[0]["values"]["x"]] == snr.max()
    assert any(row["values"]["flags"] for row in rows[:2])
    for name in ("phiPeakPIfit_rm2", "flags"):
        np.testing.assert_allclose(layer_values(run, name), survey.read(name), rtol=2e-5)
    assert run["maps"].startswith("data:image/png")


def test_maps_are_thinned_to_their_room_and_keep_every_flag(survey, monkeypatch):
    maps = read_results(survey / "ML_components.fits").maps
    monkeypatch.setattr(map_layers, "_MOST_BYTES", 9000)
    monkeypatch.setattr(map_layers, "_MOST_SIDE", 24)
    layers = map_layers.map_layers(maps)
    assert 5000 < sum(len(layer["words"]) for layer in layers) <= 9000
    blocks = maps["flags"].data.reshape(16, 2, 24, 2)
    joined = np.bitwise_or.reduce(blocks, axis=(1, 3))
    assert joined.any()
    np.testing.assert_array_equal(layer_values({"layers": layers}, "flags"), joined)


def test_files_are_named_by_as_little_of_their_paths_as_tells_them_apart():
    paths = np.array(["/data/me/a/src.dat", "/data/me/b/src.dat", "/data/me/caf\\xe9.dat", "x.dat"])
    assert list(titles_of(paths, {"kind": "batch"})) == [
        "a/src.dat",
        "b/src.dat",
        "café.dat",
        "x.dat",
    ]
    names = np.array(["3C 286/A", "\\u03b1 Cen", "tab\\x09"])
    for meta in ({}, {"ML_INDIR": ".", "ML_IN1": "table.fits"}):
        assert list(titles_of(names, {"kind": "catalogue"} | meta)) == [
            "3C 286/A",
            "α Cen",
            "tab\\x09",
        ]


def test_the_page_advises_on_every_flag_that_the_manual_does():
    manual = (Path(__file__).parents[3] / "docs" / "outputs.md").read_text()
    advised = re.findall(r"^\| \d+ \| `(\w+)` \|.*\| \w[^|]*\|$", manual, re.MULTILINE)
    assert set(advised) == {flag.name for flag in FLAG_ADVICE}
