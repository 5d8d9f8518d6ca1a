"""Two narrow bands, in which the RMSF's sidelobes are nearly as high as its peak."""

import numpy as np
import pytest

from rmtools_mlclean import Flag, refine_spectrum, simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from yardsticks import fringes, real_sky

FREQ_HZ = np.r_[594e6 + 1e6 * np.arange(32), 1.3e9 + 8e6 * np.arange(32)]


@pytest.mark.parametrize("samples", [3, 4, 5, 7, 10])
def test_without_noise_the_grid_does_not_choose(samples):
    for phi_radm2 in np.linspace(2, 20, 13):
        pol = np.exp(2j * (0.5 + phi_radm2 * lambda_squared_m2(FREQ_HZ)))
        fit = refine_spectrum(FREQ_HZ, pol.real, pol.imag, 0.4, samples_per_fwhm=samples)
        assert list(fit.components["phi_rm2"]) == pytest.approx([phi_radm2], abs=0.01)
        assert fit.peak.phi_radm2 == pytest.approx(phi_radm2, abs=0.01)


def test_every_command_does_as_well_as_a_fine_fdf():
    fine, scores = fringes.score_commands(FREQ_HZ, 10, 100)
    assert fine > 0.05
    for command, score in scores.items():
        assert score.wrong <= fine + 0.02, command
        assert score.quietly_wrong < 0.02, command
        assert score.far < 0.02, command


@pytest.mark.parametrize(("snr", "share"), [(10, 1), (300, 0)])
def test_the_rival_is_named_while_it_is_close(snr, share):
    sky = real_sky.observe(FREQ_HZ, snr, 40, np.random.default_rng(1))
    found = real_sky.fit_channels(sky).summary
    is_flagged = found["flags"] & Flag.AMBIGUOUS_DEPTH > 0
    assert is_flagged.mean() == pytest.approx(share, abs=0.15)
    assert np.array_equal(np.isfinite(found["rival_phi_radm2"]), is_flagged)
    gaps_radm2 = np.abs(found["rival_phi_radm2"] - found["phi_radm2"])[is_flagged]
    assert gaps_radm2 == pytest.approx(fringes.highest_sidelobe(FREQ_HZ)[0], rel=0.05)


def test_a_band_without_gaps_has_no_rival():
    sky = real_sky.observe(simulate.BANDS["askap"], 8, 200, np.random.default_rng(2))
    assert not (real_sky.fit_channels(sky).summary["flags"] & Flag.AMBIGUOUS_DEPTH).any()
