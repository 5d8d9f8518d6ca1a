"""mlclean1d with shapes, channel widths and leakage, from the channels and from the FDF."""

import numpy as np
import pytest

from rmtools_mlclean import Flag
from tests.support import hard_spectra as hard


@pytest.fixture(params=["channels", "fdf"])
def prepare(request, tmp_path):
    def prepare(columns, **rmtools):
        spectrum = hard.through_rmtools(tmp_path, columns, **rmtools)
        if request.param == "fdf":
            spectrum.path.unlink()
        return spectrum

    return prepare


def assert_near(row, name, value):
    error = row[f"d{name[0].upper()}{name[1:]}"]
    assert abs(row[name] - value) < 3.5 * error, (row[name], error)


def test_a_slab_is_one_slab(prepare, capsys):
    spectrum = prepare(hard.slab())
    keys = spectrum.fit("--shapes", "all", "-S")
    (row,) = spectrum.components
    assert (keys["model"], keys["flags"]) == ("slab", [])
    assert row["dWidthPhi_rm2"] < 0.5
    for name, value in {"widthPhi_rm2": 72, "phi_rm2": 30, "phiNear_rm2": -6, "amp0": 1}.items():
        assert_near(row, name, value)
    assert np.isnan([row["alpha"], row["sigmaPhi_rm2"], row["sigmaInternal_rm2"]]).all()
    assert keys["mom2CCFDF"] == pytest.approx(72 / 12**0.5, rel=0.01)
    assert keys["rivalDeltaBIC"] > 2
    assert f"Runner-up: {keys['rival']}," in capsys.readouterr().out


def test_only_the_shapes_that_are_named_are_used(prepare):
    spectrum = prepare(hard.slab())
    assert spectrum.fit("--shapes", "powerlaw,gaussian")["model"] == "powerlaw, powerlaw"
    assert set(spectrum.fit("--shapes", "thin")["model"].split(", ")) == {"thin"}


@pytest.mark.parametrize("shapes", [(), ("--resolved",), ("--shapes", "all")], ids=str)
def test_a_high_depth_keeps_its_amplitude(prepare, capsys, shapes):
    spectrum = prepare(hard.high_rm(), phiMax_radm2=8000)
    assert "CHANNEL_LOSS" in spectrum.fit(*shapes)["flags"]
    assert "--channel-width auto" in capsys.readouterr().out
    keys = spectrum.fit(*shapes, "--channel-width", "auto")
    (row,) = spectrum.components
    assert (keys["model"], keys["flags"]) == ("thin", [])
    assert_near(row, "phi_rm2", 5000)
    assert_near(row, "amp", 1)
    assert_near(keys, "ampPeakPIfit", 1)


def test_leakage_is_not_the_headline(prepare):
    spectrum = prepare(hard.leakage())
    assert_near(spectrum.fit(), "phiPeakPIfit_rm2", -0.7)
    keys = spectrum.fit("--leakage", -3, 1)
    assert_near(keys, "phiPeakPIfit_rm2", 21)
    assert_near(keys, "ampPeakPIfit", 0.4)
    rows = spectrum.components
    assert [(row["group"], row["flags"]) for row in rows] == [(1, Flag.LEAKAGE), (0, 0)]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("--shapes", "burn"), "powerlaw, gaussian, slab, internal"),
        (("--shapes", "all", "--resolved"), "not both"),
        (("--shapes", "all", "--method", "bell2013"), "joint"),
        (("--channel-width", "1"), "in Hz"),
        (("--channel-width", "2e9"), "under its frequency"),
        (("--leakage", "3", "-1"), "the lower first"),
    ],
)
def test_bad_options_are_named(tmp_path, capsys, options, said):
    assert hard.through_rmtools(tmp_path, hard.slab()).run(*options) == 2
    assert said in capsys.readouterr().err
