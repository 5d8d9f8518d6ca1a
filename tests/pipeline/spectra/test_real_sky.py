"""`mlclean1d` on spectra that its model does not describe, and on bad channels."""

import numpy as np
import pytest

from rmtools_mlclean import refine_spectrum
from tests.support import hard_spectra as hard
from tests.support.hard_spectra import RACS_HZ, observed, thin, through_rmtools


def assert_headline(keys, phi_radm2):
    assert abs(keys["phiPeakPIfit_rm2"] - phi_radm2) < 3 * keys["dPhiPeakPIfit_rm2"]


@pytest.mark.parametrize("flags", [(), ("--resolved",)])
def test_a_steep_spectrum_peaks_at_its_depth(tmp_path, flags):
    keys = through_rmtools(tmp_path, hard.steep()).fit(*flags)
    assert abs(keys["phiPeakPIfit_rm2"] + 100) < keys["dPhiPeakPIfit_rm2"] < 0.06


@pytest.mark.parametrize(("make", "n_bad"), [(hard.edge_rfi, 4), (hard.one_bad_channel, 1)])
def test_bad_channels_at_the_edge_make_no_components(tmp_path, make, n_bad):
    spectrum = through_rmtools(tmp_path, make())
    keys = spectrum.fit("--resolved")
    assert list(spectrum.components["shape"]) == ["thin"]
    assert (keys["nOutliers"], keys["flags"]) == (n_bad, ["OUTLIER_CHANNELS"])
    assert keys["ampPeakPIfit"] == pytest.approx(1, abs=0.03)
    assert_headline(keys, 200)


@pytest.mark.parametrize("make", [hard.edge_rfi, hard.one_bad_channel])
def test_kept_outliers_do_not_take_the_headline(tmp_path, make):
    spectrum = through_rmtools(tmp_path, make())
    keys = spectrum.fit("--resolved", "--keep-outliers")
    assert keys["nOutliers"] == 0
    assert "OUTLIER_CHANNELS" not in keys["flags"]
    assert_headline(keys, 200)
    assert np.abs(spectrum.fdf("_ML_FDFclean.dat")[1]).max() < 1.1


@pytest.mark.parametrize("method", ["joint", "bell2013"])
def test_spikes_do_not_hide_a_source(tmp_path, capsys, method):
    keys = through_rmtools(tmp_path, hard.spikes()).fit("-S", "--method", method)
    assert (keys["nComp"], keys["nOutliers"], keys["N_channels"]) == (1, 3, 285)
    assert keys["snrPIfit"] == pytest.approx(30, abs=3)
    assert_headline(keys, 70)
    assert "after dropping 3 outliers" in capsys.readouterr().out


def test_the_group_says_which_row_is_the_headline(tmp_path):
    spectrum = through_rmtools(tmp_path, hard.ghost_pair())
    assert_headline(spectrum.fit(), 200)
    rows = spectrum.components
    assert list(rows["phi_rm2"][rows["group"] == 0]) == pytest.approx([200], abs=2)
    assert list(rows["group"]) == [1, 1, 0]


def test_no_component_has_no_flux(tmp_path):
    keys = through_rmtools(tmp_path, hard.no_flux()).fit("--resolved")
    assert keys["nComp"] == 1
    assert "BLENDED" not in keys["flags"]
    assert_headline(keys, 0)


def test_signal_beyond_the_range_is_named_and_the_hint_mends_it(tmp_path, capsys):
    columns = observed(RACS_HZ, thin(RACS_HZ, 1500), 0.1)
    keys = through_rmtools(tmp_path, columns, phiMax_radm2=600).fit()
    said = capsys.readouterr().out
    assert "BEYOND_RANGE" in keys["flags"]
    assert keys["phiBeyond_rm2"] == pytest.approx(1500, abs=20)
    assert "--" not in said
    reach = float(said.split("-l ")[1].strip(".\n"))
    keys = through_rmtools(tmp_path, columns, phiMax_radm2=reach).fit()
    assert (keys["nComp"], set(keys["flags"]) - {"CHANNEL_LOSS"}) == (1, set())


def test_deleted_rows_do_not_shrink_the_default_range_past_the_source():
    freq_hz = np.delete(RACS_HZ, np.s_[40:100])
    result = refine_spectrum(*observed(freq_hz, thin(freq_hz, 900), 0.1))
    assert result.n_components == 1
    assert result.peak.phi_radm2 == pytest.approx(900, abs=1)


def test_a_hint_names_shapes_only_where_they_help(tmp_path, capsys):
    through_rmtools(tmp_path, hard.steep()).fit()
    assert "try --" in capsys.readouterr().out
    pair = observed(RACS_HZ, thin(RACS_HZ, 0) + 0.7j * thin(RACS_HZ, 35), 0.05)
    assert "BLENDED" in through_rmtools(tmp_path, pair).fit()["flags"]
    assert "try --" not in capsys.readouterr().out
