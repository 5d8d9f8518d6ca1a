"""The level of leakage, from every place that can state it. The trial is a small validation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from rmtools_mlclean.tasks import mlcleancat

from rmtools_mlclean import InputError, read_results
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.formats.tables.polspectra import spectrum_columns, write_polspectra
from rmtools_mlclean.formats.tables.spectra import Spectrum
from rmtools_mlclean.pipeline.viewing.residuals import reduced_chi_sq
from rmtools_mlclean.simulate.leakage import draw_leakage
from tests.support.catalogues import FREQ_HZ, catalogue, command
from tests.support.spectrum_folder import Spectrum as Synthesised
from yardsticks import leakage
from yardsticks.catalogue import read

LEVELS = np.array([0.01, 0.02])
DEPTH_RADM2, FRACTION, NOISE_JY = 3.0, 0.08, 1e-3


def leaky_pair(freq_hz=FREQ_HZ, ionosphere_radm2=0.0):
    """Return (6, 2, channels) of an unpolarised source of 1 Jy, and one near zero depth."""
    rng, total = np.random.default_rng(1), np.tile((freq_hz / freq_hz.mean()) ** -0.7, (2, 1))
    leaked = draw_leakage(freq_hz, *np.ones((2, 2)), rng) * LEVELS[:, None] / 0.015
    own = FRACTION * np.exp(2j * (DEPTH_RADM2 + ionosphere_radm2) * lambda_squared_m2(freq_hz))
    pol = total * (leaked + [[0], [1]] * own)
    values = rng.normal([total, pol.real, pol.imag], NOISE_JY)
    return np.r_[values, np.full(values.shape, NOISE_JY)]


def write_table(path="in.fits", freq_hz=FREQ_HZ, stokes=None, **columns):
    stokes = leaky_pair() if stokes is None else stokes
    spectra = [Spectrum(freq_hz, each) for each in stokes.swapaxes(0, 1)]
    columns |= {"ra": np.arange(2.0), "dec": np.zeros(2)}
    write_polspectra(Path(path), [columns | spectrum_columns(spectra)], 2, {}, "Jy")
    return path


def assert_right(sources, levels=LEVELS):
    unpolarised, polarised = sources
    assert np.array(sources["leakageLevel"]) == pytest.approx(levels)
    assert (unpolarised["nComp"], list(sources["goodRM"])) == (0, [False, True])
    # A source at zero depth that is as bright as the leakage cannot be ruled out.
    assert LEVELS[0] < unpolarised["fracPolUpper"] < 4 * levels[0]
    assert abs(polarised["phiPeakPIfit_rm2"] - DEPTH_RADM2) < 3 * polarised["dPhiPeakPIfit_rm2"]
    assert abs(polarised["fracPol"] - FRACTION) < 3 * polarised["dFracPol"]
    assert polarised["sigmaAdd"] < 1


def test_polspectras_level_is_the_default_and_reaches_the_rmtable_and_the_figures():
    assert_right(catalogue(write_table(leakage=LEVELS)))
    assert list(Table.read("ML_rmtable.fits")["leakage"]) == pytest.approx([LEVELS[1]])
    results = read_results("ML_components.fits")
    with results._open_viewer(None) as viewer:
        for row in range(2):
            view = viewer.views.with_inputs(results._find(row=row))
            assert reduced_chi_sq(view) == pytest.approx(1, abs=0.3)


def test_a_fraction_overrules_the_table_and_zero_fits_none():
    table = write_table(leakage=LEVELS / 100)
    sources = catalogue(table, "--leakage-level", 0.015)
    assert_right(sources, [0.015] * 2)
    draws = read_results("ML_components.fits").draws(row=1)
    assert np.median(draws["phiMain_rm2"]) == pytest.approx(sources["phiMain_rm2"][1], abs=0.01)
    assert catalogue(table, "--leakage-level", 0, "--shapes", "thin")["nComp"][0] > 0


def test_a_column_is_read_from_polspectra_and_from_a_row_for_each_channel():
    assert_right(catalogue(write_table(Leak=LEVELS), "--leakage-level", "leak"))
    rows = Table(leaky_pair().reshape(6, -1).T, names=["I", "Q", "U", "dI", "dQ", "dU"])
    rows["freq"], rows["name"] = np.tile(FREQ_HZ, 2), np.repeat(["a", "b"], FREQ_HZ.size)
    rows["leak"] = np.repeat(100 * LEVELS, FREQ_HZ.size)
    rows["leak"].unit = "%"
    rows.write("rows.ecsv")
    assert_right(catalogue("rows.ecsv", "--leakage-level", "leak"))


def test_the_casa_task_takes_a_fraction_or_a_column():
    table = write_table(leak=LEVELS)
    for level, expected in (("leak", LEVELS), (0.015, [0.015] * 2)):
        mlcleancat(spectra=table, leakagelevel=level, overwrite=True, ncores=1)
        assert_right(read("ML_"), expected)


def test_at_long_wavelengths_it_may_be_where_the_ionospheres_correction_moved_it():
    freq_hz = np.linspace(120e6, 168e6, 240)
    table = write_table("in.fits", freq_hz, leaky_pair(freq_hz, 1.5), leakage=LEVELS)
    sources = catalogue(table, "--ionosphere", 1.5, "--shapes", "thin", "--channel-width", 0)
    assert list(sources["nComp"]) == [0, 1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--leakage-level 1.5", "must be a fraction"),
        ("--leakage-level nan", "must be a fraction"),
        ("--leakage-level other", "no column of numbers other"),
        ("--leakage-level leakage", "holds 2, and a level of leakage is a fraction"),
        ("--leakage-level ra --no-posterior", "with the posterior"),
    ],
)
def test_refusals(words, cause, capsys):
    assert command(write_table(leakage=100 * LEVELS + [-0.5, 0]), *words.split()) == 2
    assert cause in capsys.readouterr().err


def test_a_level_that_is_not_used_is_reported(capsys):
    sources = catalogue(write_table(leakage=100 * LEVELS), "--no-posterior")
    assert np.isnan(sources["leakageLevel"]).all()
    assert "the column is not used" in capsys.readouterr().err
    sources = catalogue(write_table(leakage=LEVELS), "--no-posterior")
    assert not sources["goodRM"][0]
    assert "Leakage was not fitted: that needs" in capsys.readouterr().out
    stokes = leaky_pair()
    stokes[0] = np.nan
    catalogue(write_table(stokes=stokes, leakage=LEVELS), "--shapes", "thin")
    assert "no source has Stokes I" in capsys.readouterr().out


@pytest.mark.parametrize("level", [[0.01] * 3, [0.01, 2], "leakage"])
def test_arrays_refuse_what_is_no_fraction_for_each_source(level):
    truth, *data = leakage.observe(FREQ_HZ, 2, 1)
    with pytest.raises(InputError, match="leakage_level"):
        leakage.fit(truth, *data, leakage_level=level)


def hints_of(truth):
    found = leakage.fit(truth, *truth.observe(np.random.default_rng(3)))
    return [hint for hint in found.hints if "leakage" in hint]


def test_the_hint_gives_a_rough_level_and_a_sky_at_zero_depth_gets_none():
    truth = leakage.observe(FREQ_HZ, 40, 2)[0]
    truth = replace(truth, phi_radm2=np.random.default_rng(2).normal(0, 100, (40, 2)))
    [hint] = hints_of(truth)
    assert 0.004 < float(hint.split()[-1][:-1]) < 0.012
    weak = replace(truth, fraction=truth.fraction / 3, phi_radm2=truth.phi_radm2 / 30, leakage=None)
    assert hints_of(weak) == []


def test_few_unpolarised_sources_are_detected_and_errors_cover_the_misses():
    score = leakage.trial(FREQ_HZ, 120, 1, 1.0)
    assert score.false < 0.06
    assert min(score.kept, score.kept_at_zero) >= 0.95
    assert score.within.mean() >= 0.88
    assert score.called_complex < 0.05


def test_mlclean1d_takes_a_level_and_says_when_it_cannot(capsys):
    columns = np.vstack([FREQ_HZ, leaky_pair()[:, 1]])
    spectrum = Synthesised.make(Path("src.dat"), columns, phiMax_radm2=500)
    keys = spectrum.fit("--leakage-level", LEVELS[1], "-S")
    assert keys["nComp"] == 1
    assert abs(keys["phiPeakPIfit_rm2"] - DEPTH_RADM2) < 3 * keys["dPhiPeakPIfit_rm2"]
    assert keys["dPhiPeakPIfit_rm2"] > 5 * spectrum.fit("--model", "thin")["dPhiPeakPIfit_rm2"]
    bare = Synthesised.make(Path("bare.dat"), columns[[0, 2, 3, 5, 6]], phiMax_radm2=500)
    bare.fit("--leakage-level", LEVELS[1])
    assert "leakage was not fitted" in capsys.readouterr().err
