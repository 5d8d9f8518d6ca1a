"""Small spectra, each after a fault met on a real file. Sources have an amplitude of 1."""

import numpy as np

from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate.spectra import spectrum_columns
from tests.support.spectrum_folder import Spectrum

RACS_HZ = np.linspace(744e6, 1032e6, 288)
SHORT_HZ = np.linspace(1100e6, 1440e6, 84)


def thin(freq_hz, phi_radm2):
    return np.exp(2j * phi_radm2 * lambda_squared_m2(freq_hz))


def with_noise(pol, sigma, seed=0):
    real, imag = np.random.default_rng(seed).normal(size=(2, *pol.shape))
    return pol + sigma * (real + 1j * imag)


def observed(freq_hz, pol, sigma, seed=0):
    return spectrum_columns(freq_hz, with_noise(pol, sigma, seed), sigma)


def steep():
    freq_hz = np.linspace(565e6, 1060e6, 180)
    return observed(freq_hz, (freq_hz / freq_hz.mean()) ** -3 * thin(freq_hz, -100), 0.09)


def edge_rfi():
    return observed(RACS_HZ, thin(RACS_HZ, 200) + 2 * (np.arange(288) >= 284), 0.1, seed=2)


def one_bad_channel():
    return observed(SHORT_HZ, thin(SHORT_HZ, 200) + 2 * (np.arange(84) == 83), 0.1)


def spikes():
    """Here the source is 30, which is also its S/N."""
    pol = 30 * thin(RACS_HZ, 70)
    pol[[40, 41, 170]] += 1700
    return observed(RACS_HZ, pol, 288**0.5)


def ghost_pair():
    """A source at 200, and at 600 a signal that changes sign across the band."""
    lamsq = lambda_squared_m2(SHORT_HZ)
    ramp = 2 * (lamsq - lamsq.mean()) / np.ptp(lamsq)
    return observed(SHORT_HZ, thin(SHORT_HZ, 200) + ramp * thin(SHORT_HZ, 600), 0.05)


def no_flux():
    """A source of 0.1 at depth 0 over a huge band, whose top channel is 10 % high."""
    pol = np.full(17, 0.1 * np.exp(1j))
    pol[-1] *= 1.1
    return observed(np.geomspace(1e9, 48e9, 17), pol, 0.001)


def slab():
    freq_hz = np.linspace(900e6, 1670e6, 200)
    amp = np.sinc(72 * lambda_squared_m2(freq_hz) / np.pi)
    return observed(freq_hz, amp * thin(freq_hz, 30), 0.03)


def high_rm():
    within_hz = RACS_HZ[:, None] + np.linspace(-0.49e6, 0.49e6, 50)
    return observed(RACS_HZ, thin(within_hz, 5000).mean(axis=1), 0.1)


def leakage():
    freq_hz = np.linspace(120e6, 168e6, 480)
    return observed(freq_hz, thin(freq_hz, -0.7) + 0.4 * thin(freq_hz, 21), 0.3)


def through_rmtools(folder, columns, **rmtools):
    return Spectrum.make(folder / "src.dat", columns, **rmtools)
