"""What must stay true of any fit."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rmtools_mlclean import FitOptions, refine_spectrum, simulate
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.simulate import Source
from tests.support.trials import Trials, angle_difference_deg, by_depth
from yardsticks.fitting import fit_spectra

FREQ_HZ = simulate.BANDS["gap"]
LAMSQ_M2 = lambda_squared_m2(FREQ_HZ)
FWHM = simulate.fwhm_radm2(FREQ_HZ)
NOISE = simulate.channel_noise(FREQ_HZ)

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**32 - 1)
methods = st.sampled_from([{}, {"resolved": True}, {"method": "bell2013"}])


def sky(rng, least_gap_fwhm=1.0):
    count = rng.integers(1, 4)
    depths = FWHM * (np.cumsum(rng.uniform(least_gap_fwhm, 3, count)) - 5)
    return [Source(phi, rng.uniform(30, 200), rng.uniform(0, 180)) for phi in depths]


def observed(seed):
    rng = np.random.default_rng(seed)
    return simulate.observe(FREQ_HZ, sky(rng), rng)


def refine(pol, noise=NOISE, freq_hz=FREQ_HZ, **options):
    options = FitOptions(**options)
    return refine_spectrum(freq_hz, pol.real, pol.imag, noise, phi_max_radm2=800, options=options)


def assert_same(found, wanted, scale=1.0, turn_deg=0.0, shift_radm2=0.0):
    # Noise peaks come and go as a shift moves them across the grid's ends.
    found, wanted = (
        np.sort(np.array(rows[rows["snr"] > 10 * bool(shift_radm2)]), order="phi_rm2")
        for rows in (found.components, wanted.components)
    )
    assert len(found) == len(wanted) > 0
    allowed = 0.3 if shift_radm2 else 0.03
    turned = angle_difference_deg(found["polAngle0_deg"], wanted["polAngle0_deg"] + turn_deg)
    assert np.all(abs(turned) < allowed * wanted["dPolAngle0_deg"])
    moved = found["phi_rm2"] - shift_radm2 - wanted["phi_rm2"]
    assert np.all(abs(moved) < allowed * wanted["dPhi_rm2"])
    assert np.all(abs(found["amp"] / scale - wanted["amp"]) < allowed * wanted["dAmp"])
    assert found["dAmp"] / scale == pytest.approx(wanted["dAmp"], rel=allowed)


@quick
@given(seeds, st.sampled_from([1e-9, 1e9]), methods)
def test_scaling_the_data_scales_the_amplitudes(seed, scale, options):
    pol = observed(seed)
    assert_same(refine(scale * pol, scale * NOISE, **options), refine(pol, **options), scale=scale)


@quick
@given(seeds, st.floats(0, 180), methods)
def test_rotating_the_data_rotates_the_angles(seed, turn_deg, options):
    pol = observed(seed)
    turned = pol * np.exp(2j * np.radians(turn_deg))
    assert_same(refine(turned, **options), refine(pol, **options), turn_deg=turn_deg)


@quick
@given(seeds, st.floats(1, 200))
def test_shifting_the_data_shifts_the_depths(seed, shift_radm2):
    pol = observed(seed)
    shifted = pol * np.exp(2j * shift_radm2 * LAMSQ_M2)
    strict = partial(refine, false_alarm=1e-5)
    assert_same(strict(shifted), strict(pol), shift_radm2=shift_radm2)


@quick
@given(seeds, methods)
def test_the_order_of_channels_does_not_matter(seed, options):
    pol, order = observed(seed), np.random.default_rng(seed).permutation(FREQ_HZ.size)
    assert_same(refine(pol[order], freq_hz=FREQ_HZ[order], **options), refine(pol, **options))


@quick
@given(seeds, st.sampled_from([NOISE, 1e-3, 1e-12]), st.booleans())
def test_noise_free_channels_give_the_true_components(seed, stated_noise, resolved):
    sources = sky(np.random.default_rng(seed))
    result = refine(simulate.polarisation(FREQ_HZ, sources), stated_noise, resolved=resolved)
    rows = np.sort(np.array(result.components), order="phi_rm2")
    assert rows["phi_rm2"] == pytest.approx([each.phi_radm2 for each in sources], abs=0.02)
    assert rows["amp"] == pytest.approx([each.amp for each in sources], rel=1e-3)


@pytest.mark.parametrize("band", ["paper", "lofar", "gap"])
@pytest.mark.parametrize("noise", [None, 1e-9])
def test_noise_free_products_of_rmtools_give_no_extras(band, noise):
    trials = Trials.of_pairs(band, 100, 1.5, 40, seed=3, flux_ratio=2)
    trials.pol = np.array([simulate.polarisation(trials.freq_hz, each) for each in trials.sources])
    right, rows = by_depth(trials.fit_fdf(trials.cleaned(), noise=noise), 2)
    assert right.all()
    assert rows["phi_rm2"] == pytest.approx(trials.truth("phi_radm2"), abs=1e-4 * trials.fwhm)


@quick
@given(seeds)
def test_no_accepted_move_raises_the_bic(seed):
    rng = np.random.default_rng(seed)
    trials = Trials.observe(FREQ_HZ, [sky(rng, least_gap_fwhm=0.4)], rng)
    grid = FaradayGrid.for_band(FREQ_HZ, 800)
    bics = [np.sum(abs(trials.pol / NOISE) ** 2)]
    for n_moves in range(1, 7):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("rmtools_mlclean.core.engine.fitter.MAX_MOVES", n_moves)
            fit = fit_spectra(grid, FREQ_HZ, trials.pol, NOISE, FitOptions(), lam0sq_m2=0.0)
        bics.append(trials.bic(0, fit.components["phi_radm2"]))
    assert bics[-1] < bics[0]
    assert np.all(np.diff(bics) < 1e-3)


@quick
@given(seeds, methods)
def test_the_dirty_spectrum_is_the_models_response_plus_the_residual(seed, options):
    result = refine(observed(seed), **options)
    offset_m2, centre = LAMSQ_M2 - result.lam0sq_m2, result.lam0sq_m2
    pol = 0
    for row in result.components.filled(np.nan):
        part = (row["Q"] + 1j * row["U"]) * np.exp(2j * row["phi_rm2"] * offset_m2)
        if options.get("resolved") and row["shape"] == "gaussian":
            part *= np.exp(-2 * row["sigmaPhi_rm2"] ** 2 * (LAMSQ_M2**2 - centre**2))
        if options.get("resolved") and row["shape"] == "powerlaw":
            part *= (LAMSQ_M2 / centre) ** (-row["alpha"] / 2)
        pol = pol + part
    response = np.exp(-2j * np.outer(result.phi_radm2, offset_m2)) @ pol / FREQ_HZ.size
    assert np.abs(response + result.residual - result.dirty).max() < 1e-4
