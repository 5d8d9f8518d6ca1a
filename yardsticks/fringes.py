"""One source seen in two narrow bands, whose RMSF has sidelobes nearly as high as its peak."""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from rmtools_mlclean import Flag, refine_spectra, simulate
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from yardsticks import real_sky


def _pair(*bands_mhz):
    return 1e6 * np.concatenate([np.linspace(low, high, 32) for low, high in bands_mhz])


PAIRS = {
    "560–686 and 1280–1600 MHz": _pair((560, 686), (1280, 1600)),
    "570–660 and 1300–1550 MHz": _pair((570, 660), (1300, 1550)),
    "585–640 and 1300–1550 MHz": _pair((585, 640), (1300, 1550)),
    "600–620 and 1330–1520 MHz": _pair((600, 620), (1330, 1520)),
}
COMMANDS = ("mlclean1d", "mlclean3d", "mlcleanqu", "mlcleancat")
_FINE_SAMPLES = 100


class Score(NamedTuple):
    """Shares of the spectra."""

    wrong: float
    quietly_wrong: float  # with no `AMBIGUOUS_DEPTH`
    far: float  # over 4 errors from the truth


def highest_sidelobe(freq_hz):
    """Return the lag and the height of the RMSF's."""
    lags_radm2 = simulate.fwhm_radm2(freq_hz) * np.linspace(0, 5, 2000)
    rmsf = np.abs(np.exp(2j * np.outer(lags_radm2, lambda_squared_m2(freq_hz))).mean(axis=1))
    top = max(find_peaks(rmsf)[0], key=rmsf.__getitem__)
    return lags_radm2[top], rmsf[top]


def score_commands(freq_hz, snr, count):
    """Return the share that a fine FDF's peak gets wrong, and a `Score` for each command."""
    sky = real_sky.observe(freq_hz, snr, count, real_sky.generator("fringes", freq_hz[0], snr))
    lag_radm2 = highest_sidelobe(freq_hz)[0]

    def score(phi_radm2, error_radm2, flags):
        miss_radm2 = np.abs(np.asarray(phi_radm2) - sky.phi_radm2)
        is_wrong = ~(miss_radm2 < lag_radm2 / 2)
        is_quiet = np.asarray(flags) & Flag.AMBIGUOUS_DEPTH == 0
        far = ~(miss_radm2 < 4 * np.asarray(error_radm2))
        return Score(is_wrong.mean(), np.mean(is_wrong & is_quiet), far.mean())

    def of_channels(*arguments):
        found = real_sky.fit_channels(sky, *arguments).summary
        return score(found["phi_radm2"], found["phi_error_radm2"], found["flags"])

    cube = real_sky.fit_fdf(sky, *real_sky.run_rmtools(sky, samples=5)[:2], None)
    error = simulate.channel_noise(freq_hz)
    table = refine_spectra(freq_hz, sky.pol.real, sky.pol.imag, error, ncores=1).sources
    scores = (
        of_channels(real_sky.run_rmtools(sky)[1].T, 10),
        score(cube.peak.phi_radm2, cube.peak.phi_error_radm2, cube.flags),
        of_channels(),
        score(table["phiPeakPIfit_rm2"], table["dPhiPeakPIfit_rm2"], table["flags"]),
    )
    fine = score(_fine_peaks_radm2(sky), 0, 0).wrong
    return fine, dict(zip(COMMANDS, scores, strict=True))


def _fine_peaks_radm2(sky):
    phi_radm2 = FaradayGrid.for_band(sky.freq_hz, samples_per_fwhm=_FINE_SAMPLES).phi_radm2
    waves = np.exp(-2j * np.outer(phi_radm2, lambda_squared_m2(sky.freq_hz)))
    return np.array([phi_radm2[np.abs(waves @ pol).argmax()] for pol in sky.pol])
