"""The task in the real CASA shell."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits

from tests.support.fields import SMALL, assert_same, counts, field, fit, write_rmtools_products

SHELL = ("-m", "casashell", "--nologger", "--nogui", "--agg", "--no-auto-update")


@pytest.fixture(scope="module")
def seen(tmp_path_factory, images, in_casa):
    folder = tmp_path_factory.mktemp("shell")
    for name in ("small.image", "beams.image"):
        shutil.copytree(images / name, folder / name)
    write_rmtools_products(folder)
    (folder / "list.csv").write_text("name,ra,dec\nmiddle,201.4,-43\nbeside,202,-43\n")
    script = Path(__file__).with_name("session.casa").read_text()
    output = in_casa("python", *SHELL, cwd=folder, stdin=script)
    assert "Traceback" not in output
    return json.loads((folder / "seen.json").read_text()) | {"output": output, "folder": folder}


def components(seen, run):
    return fits.getdata(seen["folder"] / seen[run]["files"]["components"])


def test_go_fits_the_image_and_returns_a_dictionary(seen):
    expected = fit([seen["folder"] / name for name in ("Q.fits", "U.fits")])
    assert_same(components(seen, "go"), expected)
    assert seen["go"]["files"]["nComp"] == "field_nComp.fits"
    assert (seen["go"]["npixels"], seen["go"]["ncomponents"]) == (35, len(expected))


def test_rmtools_products_are_refined(seen):
    assert np.mean(counts(components(seen, "fdf"), SMALL) == field(SMALL).n_sources) > 0.85


def test_a_call_with_arguments_ignores_the_variables(seen):
    assert list(seen["call"]["files"]) == ["components"]
    header = fits.getheader(seen["folder"] / "beams_components.fits", 1)
    assert (header["ML_RESOL"], header["ML_FALSE"], header["ML_MASK"]) == (True, 1e-3, "none")


def test_shapes_width_and_leakage(seen):
    header = fits.getheader(seen["folder"] / "shapes_components.fits", 1)
    assert [header[f"ML_{k}"] for k in ("SHAPE", "CHWID", "LEAK")] == ["slab", "auto", "-300 -2.5"]
    assert seen["shapes"]["flags"]["LEAKAGE"] > 0


def test_a_chosen_model(seen):
    rows, header = fits.getdata(seen["folder"] / "model_components.fits", 1, header=True)
    assert header["ML_MODEL"] == "gaussian(sigma=0:30), thin"
    assert sorted(rows["shape"][:2]) == ["gaussian", "thin"]


def test_casa_opens_the_maps_of_stokes_i_and_a_screen(seen):
    units = {"stokesI": "Jy/beam", "mom0": "Jy/beam", "sigmaScreen_rm2": "rad/m2", "fracPol": ""}
    assert {name: seen["units"][name] for name in units} == units
    for name, highest in seen["highest"].items():
        values, header = fits.getdata(seen["folder"] / f"screen_{name}.fits", header=True)
        assert highest == pytest.approx(np.nanmax(values), rel=1e-6), name
        assert header["ML_LKLEV"] == 0.001


def test_a_catalogue_from_a_casa_image(seen):
    assert (seen["catalogue"]["nsources"], seen["catalogue"]["flags"]["OFF_IMAGE"]) == (2, 1)
    rows, pixels = components(seen, "catalogue"), components(seen, "go")
    expected = pixels[(pixels["x"] == 3) & (pixels["y"] == 2)][0]
    assert rows["source"][0] == "middle"
    assert rows["phi_rm2"][0] == pytest.approx(expected["phi_rm2"], abs=expected["dPhi_rm2"])
    assert fits.getval(seen["folder"] / "cat_sources.fits", "ML_LEAK", 1) == "-3 -1"
    assert np.isfinite(fits.getdata(seen["folder"] / "cat_sources.fits")["phiScreen_rm2"][0])
    assert re.search(r"mlcleancat : Make a catalogue", seen["output"])


def test_default_tget_and_tput(seen):
    assert seen["cleared"]
    assert seen["last"] == ["small.image", 1000, False]
    assert seen["saved"] == 1000


def test_results_are_replaced_only_with_overwrite(seen):
    assert "overwrite=True" in seen["again"]
    assert seen["overwritten"] == seen["go"]


def test_inp_help_and_taskhelp(seen):
    assert re.search(r"phimax += 1000 +# Stokes only: largest", seen["output"])
    assert re.search(r"mlclean : Fit Faraday components", seen["output"])
    assert "falsealarm: Chance per pixel" in seen["help"]


def test_the_logger(seen):
    for line in (
        r"INFO\s+mlclean.*Begin Task",
        r"INFO\s+mlclean.*components in 35 of 35 pixels",
        r"WARN\s+mlclean.*differs between channels",
        r"SEVERE\s+mlclean.*overwrite=True",
    ):
        assert re.search(line, seen["log"])


def test_casa_opens_the_maps_and_cubes(seen):
    def values(name):
        return fits.getdata(seen["folder"] / seen["go"]["files"][name])

    assert len(seen["imstat"]) == 22
    for name, highest in seen["imstat"].items():
        assert highest == pytest.approx(np.nanmax(values(name)), rel=1e-6), name
    assert seen["imval"] == pytest.approx(values("phiPeakPIfit_rm2")[3, 2])
    assert seen["snr"] == pytest.approx(np.nanmax(values("ampPeakPIfit") / values("noise")), 1e-5)
    assert (seen["unit"], seen["beam"]) == ("rad/m2", pytest.approx(15))
    ra, dec = seen["place"].split(", ")[:2]
    place = SkyCoord(ra, dec.replace(".", ":", 2), unit=("hourangle", "deg"))
    row = next(row for row in components(seen, "go") if (row["x"], row["y"]) == (2, 3))
    assert place.separation(SkyCoord(row["ra_deg"], row["dec_deg"], unit="deg")).arcsec < 0.1
