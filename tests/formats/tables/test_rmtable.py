"""The RMTable writer, on component tables whose values are known."""

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import Band
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.core.shapes import GAUSSIAN, POWER_LAW
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables import rmtable
from rmtools_mlclean.formats.tables.columns import component_table

BAND = Band.from_frequencies(np.linspace(800e6, 1088e6, 288), 0.09)
GALACTIC_CENTRE_DEG = (266.404988, -28.936178)


def convert(folder, counts, header=(), edit=None, **options):
    """Return the RMTable of a row of pixels with these numbers of components."""
    x = np.repeat(np.arange(len(counts)), counts)
    rows = np.zeros(x.size, COMPONENT)
    rows["rank"] = [rank for count in counts for rank in range(count)]
    rows["phi_radm2"] = np.arange(x.size)
    rows["amp"] = 250.0
    if edit:
        edit(rows)
    ra, dec = np.outer(GALACTIC_CENTRE_DEG, np.ones(x.size))
    leading = {"x": x, "y": 0 * x + 7, "ra_deg": ra, "dec_deg": dec}
    table = component_table(rows, options=FitOptions(resolved=edit is not None), leading=leading)
    table.meta.clear()
    table.write(folder / "components.fits")
    cards = fits.Header({"BUNIT": "mJy/beam/RMSF", **dict(header)})
    path = folder / "rm.fits"
    rmtable.write_rmtable(folder / "components.fits", path, cards, BAND, "champ é", **options)
    with fits.open(path, memmap=False) as hdus:
        hdus.verify("exception")
        return hdus[1].data


def test_values_are_in_the_units_of_the_standard(tmp_path):
    header = {"BMAJ": 0.004, "BMIN": 0.003, "BPA": -30.0, "TELESCOP": "EVLA"}
    row = convert(tmp_path, [1], header)[0]
    assert row["polint"] == pytest.approx(0.25)
    assert np.sin(np.radians([row["l"], row["b"]])) == pytest.approx([0, 0], abs=1e-6)
    assert row["reffreq_pol"] == pytest.approx(299_792_458 / 0.3)
    assert (row["minfreq"], row["maxfreq"], row["Nchan"]) == pytest.approx((800e6, 1088e6, 288))
    assert (row["beam_pa"], row["telescope"], row["cat_id"]) == (150, "VLA", "x0_y7_c0")
    assert row["catalog_name"] == "champ \\xe9"


def test_pixels_stay_whole_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(rmtable, "CHUNK_ROWS", 7)
    counts = np.random.default_rng(1).integers(0, 5, 120)
    table = convert(tmp_path, counts)
    assert table["rm"].tolist() == list(range(counts.sum()))
    assert table["Ncomp"].tolist() == np.repeat(counts, counts).tolist()
    assert ((table["complex_flag"] == "Y") == (table["Ncomp"] > 1)).all()
    assert table["cat_id"][-1].startswith(f"x{np.flatnonzero(counts)[-1]}_y7_c")


def test_shapes_and_flags_reach_the_rows(tmp_path):
    def edit(rows):
        rows["shape"][1:3] = GAUSSIAN, POWER_LAW
        rows["sigma_phi_radm2"][1] = 10
        rows["alpha"][2], rows["alpha_error"][2] = -0.7, 0.02
        rows["flags"][3] = Flag.POOR_FIT | Flag.NEAR_EDGE

    table = convert(tmp_path, [1, 1, 1, 1], edit=edit)
    assert list(table["complex_flag"]) == ["N", "Y", "N", "U"]
    assert list(table["rm_method"][:2]) == ["QUfit - Delta function", "QUfit - Gaussian"]
    assert table["rm_width"] == pytest.approx([0, 23.548, 0, 0], 1e-4)
    assert list(table["notes"]) == ["", "", "powerlaw alpha=-0.700+-0.020", "NEAR_EDGE POOR_FIT"]


@pytest.mark.parametrize("unit", ["", "K/RMSF", "MJy/sr", "Jy/pixel"])
def test_fluxes_that_are_not_janskys_are_left_blank(tmp_path, caplog, unit):
    table = convert(tmp_path, [1], {"BUNIT": unit})
    assert np.isnan(table["polint"][0])
    assert "left blank" in caplog.text


@pytest.mark.parametrize("unit", ["Jy/beam", "JY/BEAM/RMSF", "Jy beam-1/RMSF", "Jy / beam"])
def test_spellings_of_janskys(tmp_path, unit):
    assert convert(tmp_path, [1], {"BUNIT": unit})["polint"][0] == 250


def test_an_estimated_band_is_not_recorded(tmp_path):
    row = convert(tmp_path, [1], band_is_estimate=True)[0]
    assert np.isnan(row["minfreq"])
    assert row["Nchan"] == -(2**31)


def test_no_components_give_an_empty_table(tmp_path):
    assert convert(tmp_path, [0, 0]).shape == (0,)


def test_a_table_that_cannot_be_written_is_refused_early(tmp_path):
    with pytest.raises(InputError, match="no celestial WCS"):
        rmtable.check_rmtable_inputs(tmp_path / "rm.fits", fits.Header({"CTYPE1": "X"}))
    with pytest.raises(InputError, match=r"end its name in \.fits"):
        rmtable.check_rmtable_inputs(tmp_path / "rm.csv", fits.Header({"CTYPE1": "RA---SIN"}))
