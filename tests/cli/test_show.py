"""mlclean-show: choosing what to draw, and where it goes."""

import shutil
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from PIL import Image

from rmtools_mlclean import read_results, simulate
from tests.support import fields
from tests.support.shown import AWKWARD_NAMES, page_data, run_show, texts_of, view_of
from tests.support.spectrum_folder import Spectrum, observed_columns


def test_each_output_gets_a_name_beside_the_results(scene, capsys):
    scene.fit()
    before, table = scene.digests(), scene / "ML_components.fits"
    for words in ((), ("--pixel", 3, 2), ("--maps", "noise", "flags")):
        assert run_show(table, *words) == 0
    after = scene.digests()
    assert set(after) - set(before) == {"ML_report.html", "ML_pixel_3_2.png", "ML_maps.png"}
    assert before.items() <= after.items()
    assert capsys.readouterr().out.endswith(f"Wrote {scene / 'ML_maps.png'}\n")
    with Image.open(scene / "ML_pixel_3_2.png") as picture:
        assert picture.width == 1420


def test_the_figure_of_q_and_u_gets_its_own_name(spectrum):
    spectrum.fit()
    for words, name in (((), "src_ML_fit_qu.png"), (("--row", 0), "src_ML_row_0_qu.png")):
        assert run_show(spectrum.file("_ML_components.ecsv"), "--style", "qu", *words) == 0
        assert spectrum.path.with_name(name).exists()


def test_the_last_of_several_choices_is_drawn(scene, caplog):
    scene.fit()
    assert run_show(scene / "ML_components.fits", "--pixel", 1, 1, "--pixel", 3, 2) == 0
    assert [path.name for path in scene.folder.glob("ML_pixel*")] == ["ML_pixel_3_2.png"]
    assert "the last is drawn" in caplog.text


def test_a_position_finds_its_pixel_or_source(original, expected, shown_survey, tmp_path):
    table, row = original / "ML_components.fits", expected[-1]
    position = SkyCoord(row["ra_deg"], row["dec_deg"], unit="deg")
    sexagesimal = position.to_string("hmsdms", sep=":", precision=2).split()
    for at in ((row["ra_deg"], row["dec_deg"]), position.galactic, sexagesimal):
        assert view_of(table, at=at).title.startswith(f"Pixel ({row['x']}, {row['y']})")
    alone = shutil.copy(table, tmp_path)  # with no map to give a WCS
    assert view_of(alone, at=position).title.startswith(f"Pixel ({row['x']}, {row['y']})")
    assert run_show(shown_survey, "--at", "23:59:24", "-29:54:01", "-o", tmp_path / "a.pdf") == 0
    assert view_of(shown_survey, at=("23:59:24", "-29:54:01")).title == "J7"


@pytest.mark.parametrize(
    ("kind", "words", "message"),
    [
        ("cube", "--pixel 7 0", "from (0, 0) to (6, 4)"),
        ("cube", "--pixel -1 0", "off the image"),
        ("cube", "--at 21.4 43", "off the image"),
        ("cube", "--at here there", "cannot read the position"),
        ("cube", "--at 10 95", "cannot read the position"),
        ("cube", "--source J7", "name a pixel"),
        ("cube", "--maps depth", "phiPeakPIfit_rm2"),
        ("cube", "--pixel 0 0 -o page.html", "must end in"),
        ("cube", "-o ML_noise.fits", "must end in"),
        ("cube", "-o gone/page.html", "folder must exist"),
        ("cube", "--inputs gone", "not a folder"),
        ("cube", "--max-fits -1", "0 or more"),
        ("sources", "--source j17", "nearest names are 'J17'"),
        ("cube", "-o table.csv", "name the pixels"),
        ("cube", "--maps --style qu", "not for maps"),
        ("sources", "--style qu", "name a source"),
        ("sources", "--row 1 --style qu -o table.tex", "must end in"),
        ("sources", "--row 1 --row 99 -o table.tex", "no source in row 99"),
        ("sources", "--row 24", "no source in row 24"),
        ("sources", "--pixel 0 0", "name a source"),
        ("sources", "--at 10 10", "arcsec away"),
    ],
)
def test_bad_choices(original, shown_survey, tmp_path, monkeypatch, capsys, kind, words, message):
    monkeypatch.chdir(tmp_path)
    table = original / "ML_components.fits" if kind == "cube" else shown_survey
    assert run_show(table, *words.split()) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("name", AWKWARD_NAMES[2:5])
@pytest.mark.parametrize("style", ["fdf", "qu"])
def test_names_stay_text_in_figures(shown_survey, tmp_path, name, style):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert (
            run_show(shown_survey, f"--source={name}", "--style", style, "-o", tmp_path / "fit.svg")
            == 0
        )
    assert name in [each.text for each in ElementTree.parse(tmp_path / "fit.svg").iter()]


def test_a_name_that_the_font_lacks_is_spelt_out(master, tmp_path):
    spectrum = master.copy_to(tmp_path / "星$^{.dat")
    spectrum.fit()
    figure = read_results(spectrum.file("_ML_components.ecsv")).plot_fit()
    figure.savefig(tmp_path / "fit.png", dpi=20)
    assert "\\u661f$^{.dat" in texts_of(figure)


def test_runs_that_found_nothing(tmp_path):
    columns = observed_columns([simulate.Source(0, 0)])
    spectrum = Spectrum.make(tmp_path / "src.dat", columns, phiMax_radm2=600, nSamples=5)
    assert spectrum.fit()["nComp"] == 0
    assert "No component." in texts_of(
        read_results(spectrum.file("_ML_components.ecsv")).plot_fit()
    )
    cube = fields.noise_cube(fields.SMALL, 1)
    cube[:, 0, 0] = np.nan
    assert len(fields.fit(fields.write_pair(tmp_path, cube), products="maps,components")) == 0
    table = tmp_path / "out_components.fits"
    assert page_data(read_results(table).write_page())[1] == []
    assert view_of(table, pixel=(1, 1)).channels.pol.size == fields.FREQ_HZ.size
    assert "There are no data here." in texts_of(read_results(table).plot_fit(pixel=(0, 0)))
