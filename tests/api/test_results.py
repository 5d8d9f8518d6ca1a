"""read_results opens what every command wrote, today and in each release."""

import gzip
import json
import shutil

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean import InputError, read_results
from tests.release.record import RELEASES
from tests.support.shown import AWKWARD_NAMES, curves_of, page_data, run_show, texts_of

STORED = sorted([*RELEASES.glob("*/*components.*"), *RELEASES.glob("*/ML_joint.*")])


def test_a_spectrum(reference):
    results = read_results(str(reference.file("_ML_components.ecsv")))
    assert (results.meta["kind"], results.maps) == ("spectrum", {})
    assert results.components["amp"].unit == units.Jy / units.beam
    (source,) = results.sources
    assert source["phiPeakPIfit_rm2"] == reference.keys["phiPeakPIfit_rm2"]
    assert results.sources["phiPeakPIfit_rm2"].unit == units.rad / units.m**2
    assert results.meta["chiSq"] == reference.keys["chiSq"]


def test_a_cube_has_maps_with_units_and_wcs(original, expected):
    results = read_results(original / "ML_components.fits")
    assert (results.meta["kind"], results.sources) == ("cube", None)
    for name, image in results.maps.items():
        np.testing.assert_array_equal(image.data, original.read(name))
    assert results.maps["noise"].unit == results.components["amp"].unit == units.Jy / units.beam
    assert results.maps["phiPeakPIfit_rm2"].unit == units.rad / units.m**2
    position = results.maps["nComp"].wcs.pixel_to_world(expected["x"], expected["y"])
    np.testing.assert_allclose(position.ra.deg, expected["ra_deg"], rtol=1e-12)
    assert results.components["phi_rm2"].description == "Faraday depth"


@pytest.mark.parametrize("name", ["ML_components.fits", "ML_sources.fits"])
def test_a_catalogue_by_either_table(shown_survey, name):
    results = read_results(shown_survey.with_name(name))
    assert results.meta["kind"] == "catalogue"
    assert list(results.sources["source"][: len(AWKWARD_NAMES)]) == list(AWKWARD_NAMES)
    assert results.sources["nComp"].sum() == len(results.components)
    assert results.sources["stokesI"].unit == units.Jy


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_released_files_open_whole_and_can_be_shown(path, tmp_path):
    results, plain = read_results(path), Table.read(path)
    assert results.components.colnames == plain.colnames
    for name, column in plain.items():
        np.testing.assert_array_equal(results.components[name], np.ma.getdata(column))
        assert results.components[name].unit == column.unit
    assert (results.meta["formatVersion"], results.meta["version"]) == (1, path.parent.name)
    is_cube, prefix = "x" in plain.colnames, path.name.removesuffix("components.fits")
    maps = {file.stem.removeprefix(prefix) for file in path.parent.glob(f"{prefix}*.fits")}
    maps = {
        n
        for n in maps
        if is_cube and fits.getval(path.with_name(f"{prefix}{n}.fits"), "NAXIS") == 2
    }
    assert set(results.maps) == maps

    figure = results.plot_fit(**{"pixel": (0, 0)} if is_cube else {"row": 0})
    depth, height = max(curves_of(figure)["ML restored"], key=lambda point: point[1])
    assert (depth, height) == (pytest.approx(-61.3, abs=9), pytest.approx(200, rel=0.05))
    assert "Drawn from the results alone, without the inputs." in " ".join(texts_of(figure))
    _, rows = page_data(results.write_page(tmp_path / "page.html"))
    assert sum(len(row["cells"]) for row in rows) == len(plain)
    assert all("restored" in row["spectra"] for row in rows)


def test_a_later_format_is_refused(spectrum, original, tmp_path, capsys):
    spectrum.fit()
    keys, table = spectrum.file("_ML_RMclean.json"), spectrum.file("_ML_components.ecsv")
    keys.write_text(json.dumps(spectrum.keys | {"formatVersion": 2}))
    with pytest.raises(InputError, match=r"RMclean.json: it has format version 2.*upgrade"):
        read_results(table)
    # A later format may have other columns.
    text = table.read_text().replace("formatVersion: 1", "formatVersion: 2")
    table.write_text(text.replace("phi_rm2", "depth"))
    cube = shutil.copy(original / "ML_components.fits", tmp_path)
    fits.setval(cube, "ML_FMT", value=2, ext=1)
    for path in (table, cube):
        assert run_show(path) == 2
        assert "format version 2, from rmtools_mlclean" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("gone.fits", "does not exist"),
        ("ML_noise.fits", "holds no table"),
        ("freq.txt", "not ours"),
        (".", "is a directory"),
    ],
)
def test_other_files_are_refused(original, name, cause):
    with pytest.raises(InputError, match=cause):
        read_results(original / name)


def test_foreign_and_cut_tables_are_refused(original, tmp_path):
    Table({"rm": [1.0]}).write(tmp_path / "theirs.fits")
    with pytest.raises(InputError, match="no format version"):
        read_results(tmp_path / "theirs.fits")
    (tmp_path / "cut.fits").write_bytes((original / "ML_components.fits").read_bytes()[:-4000])
    with pytest.raises(InputError, match="cut off"):
        read_results(tmp_path / "cut.fits")


def test_a_packed_or_filtered_table_opens(original, expected, tmp_path):
    packed = tmp_path / "ML_components.fits.gz"
    packed.write_bytes(gzip.compress((original / "ML_components.fits").read_bytes()))
    table = read_results(packed).components
    assert len(table) == len(expected)
    table[table["snr"] > 50].write(tmp_path / "bright.fits")
    _, rows = page_data(read_results(tmp_path / "bright.fits").write_page())
    assert sum(len(row["cells"]) for row in rows) == np.count_nonzero(expected["snr"] > 50)


@pytest.mark.parametrize("change", ["option", "data"])
def test_maps_of_an_earlier_run_are_left_out(scene, change, caplog):
    scene.fit()
    if change == "data":
        scene.edit("FDF_*_dirty.fits", lambda hdu: fits.PrimaryHDU(2 * hdu.data, hdu.header))
    scene.fit("--products", "components", *["--max-components", 1] * (change == "option"))
    assert read_results(scene / "ML_components.fits").maps == {}
    assert "not of the same run" in caplog.text
