"""The posterior through the commands: its files, and that nothing but the spectrum decides it."""

import json
import pickle

import numpy as np
import pytest
from astropy.table import Table

from rmtools_mlclean import FitOptions, InputError, refine_spectra
from rmtools_mlclean.cli import mlclean1d, mlcleancat
from rmtools_mlclean.simulate.spectra import save_products, synthesise_and_clean
from tests.support.catalogues import write_field
from yardsticks import coverage, skies

FREQ_HZ = skies.BANDS["ASKAP"]


@pytest.fixture(scope="module")
def arguments():
    return coverage.sources_of(skies.another_mix, "ASKAP", 6, seed=2)[1]


@pytest.fixture(scope="module")
def found(arguments):
    return refine_spectra(**arguments, ncores=2)


def test_order_and_company_change_nothing(arguments, found):
    chosen = [4, 1, 0]
    part = arguments | {name: arguments[name][chosen] for name in "iqu"}
    again = refine_spectra(**part, ncores=1).sources
    assert list(again["model"]) == list(found.sources["model"][chosen])
    for key in ("pModel", "phiMain_rm2", "dPhiPeakPIfit_rm2", "dAmp0MainPlus"):
        assert list(again[key]) == pytest.approx(list(found.sources[key][chosen]), rel=1e-6)


def test_the_draws_are_those_behind_the_columns_and_the_models(found):
    for row, source in enumerate(found.sources):
        draws, listed = found.draws(row), found.models[found.models["row"] == row]
        for key in ("phiMain_rm2", "amp0Main", "fracPol0Main", "phiMean_rm2", "phiSpread_rm2"):
            assert np.median(draws[key]) == pytest.approx(source[key], rel=1e-6)
        assert list(draws["phi_0"]) == list(draws["phiMain_rm2"])
        assert np.mean(draws["model"] == source["model"]) == pytest.approx(source["pModel"])
        shares = [np.mean(draws["model"] == model) for model in listed["model"]]
        assert shares == pytest.approx(sorted(listed["probability"], reverse=True))


def test_without_it_there_are_no_such_columns_and_no_draws(arguments, found):
    plain = refine_spectra(**arguments, options=FitOptions(posterior=False))
    assert "pModel" not in plain.sources.colnames
    assert plain.models is None
    assert np.median(found.sources["dPhiPeakPIfit_rm2"] / plain.sources["dPhiPeakPIfit_rm2"]) > 1
    with pytest.raises(InputError, match="no posterior"):
        plain.draws(0)
    with pytest.raises(InputError, match="from 0 to 5"):
        found.draws(6)


def test_a_catalogue_can_still_be_pickled(found):
    again = pickle.loads(pickle.dumps(found))
    assert list(again.models["model"]) == list(found.models["model"])
    with pytest.raises(InputError, match="fit them again"):
        again.draws(0)


def test_mlcleancat_lists_the_models_and_its_rmtable_follows_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_field(tmp_path / "field", 36, seed=1)
    words = ["--sources", "field/sources.csv", "field/Q.fits", "field/U.fits", "-i", "field/I.fits"]
    assert mlcleancat.main(words) == 0
    sources, models, standard = (
        Table.read(f"ML_{n}.fits") for n in ("sources", "models", "rmtable")
    )
    assert models.meta["ML_FMT"] == 1
    assert set(models["source"]) == set(sources["source"][sources["nComp"] > 0])
    assert list(sources["source"][models["row"]]) == list(models["source"])
    chance = dict(zip(sources["source"], sources["pComplex"], strict=True))
    by_flag = {flag: [] for flag in "YNU"}
    for row in standard:
        by_flag[row["complex_flag"]].append(chance[row["cat_id"]])
    assert by_flag["Y"] == []
    assert 0.95 >= max(by_flag["U"]) > 0.5 > max(by_flag["N"])
    assert mlcleancat.main([*words, "--no-posterior"]) == 0
    assert not (tmp_path / "ML_models.fits").exists()


def test_mlclean1d_has_its_keys_only_when_asked(arguments, found, tmp_path):
    errors = np.full((3, FREQ_HZ.size), arguments["q_error"])
    columns = np.vstack([FREQ_HZ, *(arguments[name][0] for name in "iqu"), errors])
    save_products(tmp_path / "src.dat", columns, synthesise_and_clean(columns, phiMax_radm2=1500))

    def keys(*flags):
        assert mlclean1d.main([str(tmp_path / "src.dat"), "-S", "--shapes", "all", *flags]) == 0
        return json.loads((tmp_path / "src_ML_RMclean.json").read_text())

    assert "pModel" not in keys()
    averaged, source = keys("--posterior"), found.sources[0]
    assert averaged["models"][averaged["model"]] == averaged["pModel"]
    for key, error in (("phiMean_rm2", "dPhiMeanPlus_rm2"), ("fracPol0Main", "dFracPol0MainPlus")):
        assert averaged[key] == pytest.approx(source[key], abs=source[error])
