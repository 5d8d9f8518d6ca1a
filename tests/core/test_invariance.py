"""The answer belongs to the data, and not to the grid or the route."""

import numpy as np
import pytest

from rmtools_mlclean import AliasedGridError, Flag, run_mlclean, simulate
from rmtools_mlclean.simulate import Source
from rmtools_mlclean.simulate.spectra import spectrum_columns, synthesise_and_clean
from tests.support.trials import Trials, angle_difference_deg, by_depth

SKIES = [
    (band, snr, gap_fwhm)
    for band in ("paper", "lofar", "gap")
    for snr, gap_fwhm in ((100, 0.5), (100, 1), (2800, 0), (2800, 2))
]
WAYS = {
    "2 samples": (False, {"nSamples": 2}),
    "5 samples": (False, {"nSamples": 5}),
    "10 samples": (False, {"nSamples": 10}),
    "1 sample, channels": (True, {"nSamples": 1}),
    "super-resolution": (False, {"super_resolution": True, "nSamples": 3}),
    "super-resolution, channels": (True, {"super_resolution": True, "nSamples": 3}),
}


def refine(trials, index, with_channels, synthesis):
    freq_hz = trials.freq_hz
    columns = spectrum_columns(freq_hz, trials.pol[index], simulate.channel_noise(freq_hz))
    cutoff = trials.sources[index][0].amp / 5
    cleaned = synthesise_and_clean(columns, cutoff, phiMax_radm2=20 * trials.fwhm, **synthesis)
    _, arrays = run_mlclean(*cleaned[:2], cleaned.aDict_cl, data=columns if with_channels else None)
    return np.sort(np.array(arrays["components"]), order="phi_rm2")


@pytest.mark.parametrize(("band", "snr", "gap_fwhm"), SKIES)
def test_sampling_route_and_reference_do_not_matter(band, snr, gap_fwhm):
    trials = Trials.of_pairs(band, snr, gap_fwhm, 2, seed=SKIES.index((band, snr, gap_fwhm)))
    for index in range(2):
        wanted = refine(trials, index, True, {"nSamples": 10})
        for name, way in WAYS.items():
            rows = refine(trials, index, *way)
            assert len(rows) == len(wanted), name
            turned = angle_difference_deg(rows["polAngle0_deg"], wanted["polAngle0_deg"])
            assert np.all(abs(turned) < 0.1 * wanted["dPolAngle0_deg"]), name
            for value, error in (("phi_rm2", "dPhi_rm2"), ("amp", "dAmp")):
                assert np.all(abs(rows[value] - wanted[value]) < 0.1 * wanted[error]), name
                assert rows[error] == pytest.approx(wanted[error], rel=0.03), name


def test_an_aliased_grid_needs_the_channels():
    trials = Trials.of_pairs("askap", 50, 0, 1, seed=1)
    with pytest.raises(AliasedGridError, match="samples per FWHM"):
        refine(trials, 0, False, {"nSamples": 1})


@pytest.mark.parametrize("samples", [2, 5, 10])
@pytest.mark.parametrize("snr", [30, 2800])
def test_sources_near_or_past_the_ends_are_right_or_flagged(samples, snr):
    rng = np.random.default_rng(samples + snr)
    freq_hz = simulate.BANDS["gap"]
    depths = simulate.fwhm_radm2(freq_hz) * rng.uniform(12, 21, 120) * rng.choice([-1, 1], 120)
    sources = [[Source(phi, snr, rng.uniform(0, 180))] for phi in depths]
    trials = Trials.observe(freq_hz, sources, rng)
    result = trials.fit_fdf(trials.cleaned(cutoff=snr / 8, nSamples=samples))
    brightest = result.components[result.components["component"] == 0]
    trusted = brightest[brightest["flags"] & Flag.NEAR_EDGE == 0]
    pulls = (trusted["phi_rm2"] - depths[trusted["spectrum"]]) / trusted["dPhi_rm2"]
    assert len(brightest) >= 110
    assert len(trusted) >= 30
    assert abs(pulls).max() < 4
    assert by_depth(result, 1)[0][trusted["spectrum"]].mean() >= 0.9
