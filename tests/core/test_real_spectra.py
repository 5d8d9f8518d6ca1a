"""MeerKAT spectra of Swift J1727 and 3C 286 (Hughes and collaborators), against known answers."""

from functools import cache

import numpy as np
import pytest

from rmtools_mlclean import FitOptions, run_mlclean
from rmtools_mlclean.simulate import fwhm_radm2
from rmtools_mlclean.simulate.spectra import synthesise_and_clean

EPOCHS = ("0916", "0923", "1006", "1022", "1106", "1112", "1125")
NAMES = (*(f"J1727_2023{epoch}" for epoch in EPOCHS), "J1727_20240331", "3C286_20230906")
FLAGS = {
    "default": {},
    "authors": {
        "cutoff": -9,
        "clean": {"window": -4},
        "polyOrd": 4,
        "phiMax_radm2": 2500,
        "super_resolution": True,
    },
}


@cache
def cleaned(folder, name, flags):
    columns = np.loadtxt(folder / "meerkat" / f"{name}.dat").T
    return columns, synthesise_and_clean(columns, **FLAGS[flags])


@pytest.fixture
def refine(shared_data):
    def refine(name, flags="default", channels=True, **options):
        columns, (keys, arrays, _, clean_arrays) = cleaned(shared_data, name, flags)
        data = columns if channels else None
        found = run_mlclean(keys, arrays, clean_arrays, data=data, options=FitOptions(**options))
        return found[0], found[1]["components"]

    return refine


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("flags", FLAGS)
@pytest.mark.parametrize("how", [{}, {"channels": False}, {"method": "bell2013"}], ids=str)
def test_every_fit_is_sane(shared_data, refine, name, flags, how):
    columns, theirs = cleaned(shared_data, name, flags)
    keys, rows = refine(name, flags, **how)
    assert not {"FAILED", "NOT_CONVERGED", "MAX_COMPONENTS"} & set(keys["flags"])
    assert np.all(rows["amp"] <= 3 * np.abs(theirs.aDict["dirtyFDF"]).max())
    if theirs.mDict["snrPIfit"] > 8:
        miss_radm2 = keys["phiPeakPIfit_rm2"] - theirs.mDict_cl["phiPeakPIfit_rm2"]
        assert abs(miss_radm2) < 0.2 * fwhm_radm2(columns[0])


@pytest.mark.parametrize("flags", FLAGS)
@pytest.mark.parametrize("resolved", [False, True])
def test_a_thin_source_agrees_with_nested_sampling(refine, flags, resolved):
    _, (row,) = refine("J1727_20231022", flags, resolved=resolved)
    assert row["phi_rm2"] == pytest.approx(-4.15, abs=0.03)
    assert row["dPhi_rm2"] == pytest.approx(0.091, abs=0.005)
    assert not resolved or row["shape"] == "thin"


@pytest.mark.parametrize(
    ("name", "count"),
    [("J1727_20231125", 1), ("J1727_20231112", 1), ("J1727_20240331", 0), ("J1727_20230923", 2)],
)
def test_counts_agree_with_the_authors(refine, name, count):
    assert refine(name)[0]["nComp"] == count


@pytest.mark.parametrize(("name", "chi_sq"), [("J1727_20231022", 292.4), ("J1727_20230923", 322.8)])
def test_chi_squared_agrees_with_scipy(shared_data, name, chi_sq):
    columns, (keys, arrays, _, clean_arrays) = cleaned(shared_data, name, "default")
    error = columns[5:].mean(axis=0)  # as SciPy was given, for Q and for U
    found = run_mlclean(keys, arrays, clean_arrays, data=[*columns[:5], error, error])[0]
    assert found["chiSq"] == pytest.approx(chi_sq, abs=0.1)


@pytest.mark.parametrize("channels", [True, False])
def test_a_source_just_under_cleans_cutoff_is_flagged(refine, channels):
    keys, _ = refine("J1727_20231112", "authors", channels)
    assert keys["nComp"] == 0
    assert "UNCLEANED_PEAK" in keys["flags"]


@pytest.mark.parametrize("flags", FLAGS)
@pytest.mark.parametrize("how", [{}, {"channels": False}, {"resolved": True}], ids=str)
def test_the_calibrator_is_flagged_and_not_buried(refine, flags, how):
    keys, _ = refine("3C286_20230906", flags, **how)
    assert "EXCESS_NOISE" in keys["flags"]
    assert 1 <= keys["nComp"] <= 3


@pytest.mark.parametrize(("name", "chi_sq"), [("J1727_20230916", 392.5), ("J1727_20231106", 434.1)])
def test_a_depolarised_source_is_one_resolved_component(refine, name, chi_sq):
    keys, rows = refine(name, resolved=True)
    assert rows["shape"][0] != "thin"
    assert np.all(abs(rows["phi_rm2"][1:] - rows["phi_rm2"][0]) > 200)
    assert round(keys["chiSq"], 1) <= chi_sq


def test_five_components_describe_the_complex_epoch(refine):
    keys, rows = refine("J1727_20231006", resolved=True, max_components=5)
    n_parameters = 3 * len(rows) + np.count_nonzero(rows["shape"] != "thin")
    assert keys["chiSq"] / (2 * 276 - n_parameters) <= 1.6


@pytest.mark.parametrize("name", ["J1832", "J1832_with_I"])
@pytest.mark.parametrize("how", [{}, {"resolved": True}, {"shapes": "all"}], ids=str)
def test_a_pulse_agrees_with_its_authors(shared_data, name, how):
    """ASKAP J1832−0911 (Wang and collaborators), published as 89.10 ± 0.06."""
    columns = np.loadtxt(shared_data / "askap" / f"{name}.dat").T
    keys, arrays, _, clean_arrays = synthesise_and_clean(columns)
    found, _ = run_mlclean(keys, arrays, clean_arrays, data=columns, options=FitOptions(**how))
    assert found["dPhiPeakPIfit_rm2"] < 0.25
    assert abs(found["phiPeakPIfit_rm2"] - 89.10) < 3 * np.hypot(0.06, found["dPhiPeakPIfit_rm2"])


@pytest.mark.parametrize("name", [*NAMES, "../askap/J1832", "../askap/J1832_with_I"])
def test_more_shapes_never_raise_the_bic(refine, name):
    def bic(keys, rows):
        shapes = sum(len(kind.split("+")) for kind in rows["shape"] if kind != "thin")
        return keys["chiSq"] / scale + (3 * len(rows) + shapes) * np.log(keys["N_channels"])

    fewer, more = (
        refine(name, keep_outliers=True, **o) for o in ({"resolved": 1}, {"shapes": "all"})
    )
    # Where the stated errors are too small, the fit goes by the measured noise.
    scale = fewer[0]["chiSqRed"] if "EXCESS_NOISE" in fewer[0]["flags"] else 1
    assert bic(*more) <= bic(*fewer) + 0.01
