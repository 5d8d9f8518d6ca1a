import json
import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy import units

from rmtools_mlclean import FLAG_MEANINGS, __version__
from rmtools_mlclean.cli.mlclean1d import build_parser
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.formats.tables.columns import columns
from rmtools_mlclean.pipeline.spectra import fit as pipeline
from rmtools_mlclean.simulate import Source
from tests.support.spectrum_folder import FREQ_HZ, NOISE, PAIR, Spectrum, observed_columns

DOCS = Path(__file__).parents[3] / "docs"
THIN = (
    "component phi_rm2 dPhi_rm2 amp dAmp Q U polAngle_deg polAngle0_deg dPolAngle_deg "
    "dPolAngle0_deg snr deltaBIC falseAlarm flags"
)


def test_it_adds_its_files_and_changes_no_input(spectrum):
    before = spectrum.snapshot()
    spectrum.fit("-S")
    after = spectrum.snapshot()
    assert before.items() <= after.items()
    assert {name.removeprefix("src_ML_") for name in after.keys() - before.keys()} == {
        "FDFclean.dat", "FDFresid.dat", "FDFmodel.dat", "RMclean.json", "RMclean.dat",
        "components.ecsv", "cleanFDF-plots.pdf",
    }  # fmt: skip
    assert after["src_ML_cleanFDF-plots.pdf"].startswith(b"%PDF")


def test_the_table_holds_the_truth_with_units(reference):
    reference.assert_finds(PAIR)
    table = reference.components
    assert table.colnames == [*THIN.split(), "group", "phiRival_rm2"]
    assert table["phi_rm2"].unit == units.rad / units.m**2
    assert table["amp"].unit == units.Jy / units.beam
    assert table["component"].tolist() == [0, 1]
    assert table.meta == {
        "formatVersion": 1,
        "version": __version__,
        "lam0Sq_m2": reference.keys["lam0Sq_m2"],
        "route": "channels",
    }
    fall = (table.meta["lam0Sq_m2"] / lambda_squared_m2(1.2e9)) ** 0.35
    assert table["amp"].value == pytest.approx([fall * each.amp for each in PAIR], abs=4 * NOISE)


def test_the_keys_are_those_of_rmclean_and_ours(reference):
    theirs, ours = json.loads(reference.file("_RMclean.json").read_text()), reference.keys
    assert theirs.keys() <= ours.keys()
    assert ours["copiedKeys"] == ["cleanCutoff", "nIter"]
    assert (ours["nComp"], ours["flags"], ours["version"]) == (2, [], __version__)
    assert ours["options"]["method"] == "joint"
    assert ours["noise"] == pytest.approx(theirs["dAmpPeakPIfit"], rel=1e-4)
    text = reference.file("_ML_RMclean.dat").read_text()
    lines = dict(line.split("=", 1) for line in text.splitlines())
    assert lines.keys() == ours.keys()
    assert float(lines["phiPeakPIfit_rm2"]) == ours["phiPeakPIfit_rm2"]


def test_the_peak_keys_mean_what_rmtools_means(tmp_path):
    from RMutils.util_RM import measure_FDF_parms

    spectrum = Spectrum.make(tmp_path / "one.dat", observed_columns(PAIR[:1]), nSamples=40)
    keys = spectrum.fit()
    phi, restored = spectrum.fdf("_ML_FDFclean.dat")
    beam = json.loads(spectrum.file("_RMsynth.json").read_text())["fwhmRMSF"]
    lamsq = lambda_squared_m2(FREQ_HZ)
    measured = measure_FDF_parms(restored, phi, beam, keys["noise"], lamsq, keys["lam0Sq_m2"])
    for name, value in measured.items():
        # RM-Tools' errors are rules of thumb for evenly weighted channels.
        assert keys[name] == pytest.approx(value, rel=0.15 if name[0] == "d" else 2e-3), name


@pytest.mark.parametrize("weighting", ["variance", "uniform"])
def test_the_spectra_and_chi_squared_follow_from_the_table(tmp_path, weighting):
    data = observed_columns()[[0, 2, 3, 5, 6]]
    spectrum = Spectrum.make(tmp_path / "a.dat", data, weightType=weighting, phiMax_radm2=600)
    keys, table = spectrum.fit(), spectrum.components
    depths, amps = table["phi_rm2"].value, table["Q"].value + 1j * table["U"].value
    offset = lambda_squared_m2(data[0]) - keys["lam0Sq_m2"]
    model = np.exp(2j * np.outer(offset, depths)) @ amps
    chi_sq = np.sum(np.abs(data[1] + 1j * data[2] - model) ** 2 / data[3] ** 2)
    assert keys["chiSq"] == pytest.approx(chi_sq, rel=1e-6)
    assert keys["chiSqRed"] == pytest.approx(chi_sq / (2 * 96 - 3 * len(table)), rel=1e-6)

    phi, dirty = spectrum.fdf("_FDFdirty.dat")
    weights = np.loadtxt(spectrum.file("_weight.dat"))[:, 1]
    response = np.exp(-2j * np.outer(phi, offset)) @ (model * weights / weights.sum())
    beam = json.loads(spectrum.file("_RMsynth.json").read_text())["fwhmRMSF"]
    gaussians = 0.5 ** (2 * (phi[:, None] - depths) / beam) ** 2 @ amps
    for name, expected in (("resid", dirty - response), ("clean", dirty - response + gaussians)):
        written_phi, written = spectrum.fdf(f"_ML_FDF{name}.dat")
        assert np.array_equal(written_phi, phi)
        assert np.abs(written - expected).max() < 0.01 * NOISE
    cells = spectrum.fdf("_ML_FDFmodel.dat")[1]
    assert np.count_nonzero(cells) == 2 * len(table)
    assert cells.sum() == pytest.approx(amps.sum())
    assert cells @ phi == pytest.approx(amps @ depths, rel=1e-5)


def test_the_terminal_table(spectrum, capsys):
    spectrum.fit()
    out, err = capsys.readouterr()
    heading, _, *rows, peak = out.splitlines()
    assert "2 components, fitted on 96 channels (reduced chi^2" in heading
    assert (len(rows), err) == (2, "")
    first = spectrum.components[0]
    assert f"Peak (group 0): depth {first['phi_rm2']:.2f}" in peak
    assert f"{first['phi_rm2']:.2f} +/- {first['dPhi_rm2']:.2f}" in rows[0]


def test_no_detection_is_a_success(tmp_path, capsys):
    spectrum = Spectrum.make(tmp_path / "noise.dat", observed_columns(()))
    assert spectrum.fit()["nComp"] == 0
    assert spectrum.components.colnames == [*THIN.split(), "group", "phiRival_rm2"]
    assert "no components" in capsys.readouterr().out


def test_a_failed_fit_says_so_and_gives_no_numbers(spectrum, capsys, monkeypatch):
    failing = partial(pipeline.Observation, skip=np.array([pipeline.Flag.FAILED]))
    monkeypatch.setattr(pipeline, "Observation", failing)
    keys = spectrum.fit("-S")
    assert (keys["flags"], keys["nComp"]) == (["FAILED"], 0)
    assert np.isnan(keys["phiPeakPIfit_rm2"])
    out = capsys.readouterr().out
    assert "not fitted (FAILED)" in out
    assert "nan" not in out


def test_a_depolarised_source_gets_the_hint_and_resolved_fits_it(tmp_path, capsys):
    source = Source(30.0, 2e-2, 10.0, sigma_phi_radm2=8.0)
    spectrum = Spectrum.make(tmp_path / "thick.dat", observed_columns([source]))
    spectrum.fit()
    assert "try --shapes all" in capsys.readouterr().out
    spectrum.fit("--resolved")
    out = capsys.readouterr().out
    assert "gaussian, sigma" in out
    assert "--shapes" not in out
    (row,) = spectrum.components
    assert row.colnames[15:20] == ["shape", "sigmaPhi_rm2", "dSigmaPhi_rm2", "alpha", "dAlpha"]
    assert row["shape"] == "gaussian"
    assert abs(row["sigmaPhi_rm2"] - 8) < 4 * row["dSigmaPhi_rm2"]


def test_the_options_reach_the_fit(spectrum):
    keys = spectrum.fit("--method", "bell2013", "--noise", 3 * NOISE)
    assert (keys["options"]["method"], keys["noise"]) == ("bell2013", 3 * NOISE)
    spectrum.assert_finds(PAIR)
    keys = spectrum.fit("--max-components", 1)
    assert keys["nComp"] == 1
    assert "MAX_COMPONENTS" in keys["flags"]


def test_showing_the_plot_without_a_display_says_so(spectrum, capsys):
    import matplotlib

    matplotlib.use("agg")
    assert spectrum.fit("-p")["nComp"] == 2
    assert "no display" in capsys.readouterr().err


def test_the_manual_names_every_key_column_flag_and_option(reference):
    outputs = (DOCS / "outputs.md").read_text(encoding="utf-8")
    names = {*reference.keys, *(column.name for column in columns(FitOptions(shapes="all")))}
    assert names - set(re.findall(r"`(\w+)`", outputs)) == set()
    for flag in FLAG_MEANINGS:
        assert f"| {flag.value} | `{flag.name}` |" in outputs
    manual = "".join((DOCS / n).read_text("utf-8") for n in ("mlclean1d.md", "options.md"))
    options = set(re.findall(r"\[(--?[\w-]+)", build_parser().format_usage())) - {"-h"}
    assert options - set(re.findall(r"`(--?[\w-]+)", manual)) == set()
