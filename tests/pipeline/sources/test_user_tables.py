"""Lists and tables as users have them, through the whole command."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean.pipeline.sources.inputs import open_spectra
from tests.support.catalogues import (
    FREQ_HZ,
    assert_found,
    catalogue,
    command,
    interrupted,
    thin_source,
)
from tests.support.shown import view_of
from yardsticks.catalogue import read, same_rows


def write_channel_rows(path, depths_radm2):
    spectra = [thin_source(phi, seed) for seed, phi in enumerate(depths_radm2.values())]
    names = ("nu", "I", "Q", "U", "e_I", "e_Q", "e_U")
    table = Table(np.hstack(spectra).T, names=names, units=["Hz", *6 * ["Jy / beam"]])
    table["ID"] = np.repeat(list(depths_radm2), FREQ_HZ.size)
    table["RAJ2000"], table["DEJ2000"] = 10.0, -20.0
    table.write(path, format="votable")


def test_a_row_for_each_channel_among_other_inputs(tmp_path):
    write_channel_rows("many.vot", {"A": -30, "B": 75})
    np.savetxt("one.dat", thin_source(8, 5).T, header="# freq I(Jy) Q U dI dQ dU")
    sources = catalogue("one.dat", "many.vot", "--flux-unit", "JY/BEAM")
    assert list(sources["source"]) == ["one.dat", "A", "B"]
    assert_found(sources, [8, -30, 75])
    assert list(read("ML_", "rmtable")["cat_id"]) == ["A", "B"]
    _, _, q, u, *_ = thin_source(75, 1)
    assert view_of(tmp_path / "ML_sources.fits", source="B").channels.pol[::-1] == pytest.approx(
        q + 1j * u
    )


@pytest.mark.parametrize(
    ("order", "header", "columns"),
    [
        ([0, 1, 4, 2, 5, 3, 6], "", "freq,I,dI,Q,dQ,U,dU"),
        (
            [0, 1, 3, 2, 4, 6, 5],
            "freq I imaginäre reelle dI dU dQ",
            "imaginäre=U,reelle=Q" + " " * 40,
        ),
    ],
)
def test_columns_reach_the_fit_and_the_figure(tmp_path, capsys, order, header, columns):
    spectrum = thin_source(0.5, 1)
    np.savetxt("a.dat", spectrum[order].T, header=header, encoding="utf-8")
    assert command("a.dat") == 2
    assert "--columns" in capsys.readouterr().err
    assert_found(catalogue("a.dat", "--columns", columns), 0.5)
    view = view_of(tmp_path / "ML_sources.fits", source="a.dat")
    assert view.channels.pol[::-1] == pytest.approx(spectrum[2] + 1j * spectrum[3])


def test_columns_of_a_source_list(fitted, cubes, capsys):
    header, rows = Path("sources.csv").read_text().split("\n", 1)
    Path("sources.csv").write_text(f"{header.replace('ra', 'x').replace('dec', 'y')}\n{rows}")
    x, y = Path("sources.csv").read_text().split("\n")[0].split(",")[1:3]
    interrupted([*cubes, "--columns", f"{x}=ra,{y}=dec,name=skip"], 1)
    assert command(*cubes, "--columns", f"{x}=ra,{y}=dec", "--resume") == 2
    assert "--columns is not as it was" in capsys.readouterr().err
    catalogue(*cubes, "--columns", f"{x}=ra,{y}=dec")
    assert same_rows("ML_", f"{fitted[0]}/ML_")


def test_one_unit_in_several_spellings(fitted):
    with fits.open(fitted[0] / "ML_spectra.fits") as hdus:
        hdus.writeto("a.fits")
        hdus[1].columns["stokesI"].unit, hdus[1].columns["stokesQ"].unit = "Jy / beam", "JY/BEAM"
        hdus.writeto("b.fits")
    sources = catalogue("a.fits", "b.fits", "--flux-unit", "Jy", "--shapes", "thin")
    assert list(sources["stokesI"][:49]) == list(sources["stokesI"][49:])
    assert np.isfinite(read("ML_", "rmtable")["polint"]).all()


def test_cubes_may_spell_their_unit_differently(fitted, cubes):
    for name, unit in (("I", "mJy / beam"), ("Q", "Jy beam-1"), ("U", "JY/BEAM")):
        fits.setval(f"{name}.fits", "BUNIT", value=unit)
    sources = catalogue(*cubes)
    assert list(sources["stokesI"]) == pytest.approx(list(fitted[2]["stokesI"] / 1e3), rel=1e-4)


def test_viziers_table_as_it_is_saved(shared_data):
    path = shared_data / "atca/anderson2016.vot"
    sources = catalogue(path, "--shapes", "thin", "--keep-outliers", "--max-components", 2)
    labels, spectra = open_spectra([path], Path()).read(range(12))
    stored = Table.read(path)
    assert list(sources["source"]) == list(dict.fromkeys(stored["ID"]))
    for name, spectrum in zip(labels["cat_id"], spectra, strict=True):
        own = stored[stored["ID"] == name.decode()]
        expected = [own["nu"] * 1e9, *(own[n] for n in ("I", "Q", "U", "e_I", "e_Q", "e_U"))]
        assert np.vstack(spectrum[:2]) == pytest.approx(np.array(expected))
    [source] = sources[sources["source"] == "lmc_c03"]
    assert source["phiPeakPIfit_rm2"] == pytest.approx(40, abs=2)
    assert sources["stokesI"].unit == "Jy"
