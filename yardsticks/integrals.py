"""The posterior of small models by plain sums on a grid, which share no code with the sampler."""

import numpy as np
from scipy.special import logsumexp

from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.priors import Priors


def _taus(pol):
    """Return widths of the amplitudes that are evenly spread under their prior."""
    priors, snr = Priors(), np.abs(pol.mean(axis=-1)).max()
    shares = (np.arange(12) + 0.5) / 12
    return priors.least_amp_sigma * (priors.most_amp_share * snr / priors.least_amp_sigma) ** shares


def _columns(freq_hz, phi_radm2, sigma_radm2=0.0):
    lamsq_m2 = lambda_squared_m2(freq_hz)
    waves = np.exp(2j * np.outer(phi_radm2, lamsq_m2) - 2 * (sigma_radm2 * lamsq_m2) ** 2)
    return waves / np.sqrt(np.mean(np.abs(waves) ** 2, axis=1, keepdims=True))


def log_evidence_of_one(freq_hz, pol, phi_radm2, sigma_radm2=0.0):
    """Return it at each depth. σ_F is 1."""
    turned = _columns(freq_hz, phi_radm2).conj() * pol
    power = np.abs(_columns(freq_hz, phi_radm2, sigma_radm2).conj() @ pol / pol.size) ** 2
    taus = _taus(turned)[:, None]
    terms = power / (2 + 2 * taus**-2) - np.log(1 + taus**2)
    return logsumexp(terms, axis=0, b=1 / taus.size)


def log_evidence_of_two(freq_hz, pol, phi_radm2):
    """Return it for thin components at each pair of depths."""
    columns = _columns(freq_hz, phi_radm2)
    z, overlap = columns.conj() @ pol / pol.size, columns.conj() @ columns.T / pol.size
    powers, cross = np.abs(z) ** 2, (z.conj()[:, None] * overlap * z).real
    taus, total = _taus(columns.conj() * pol), -np.inf
    for first in taus:
        for second in taus:
            one, two = 1 + first**-2, 1 + second**-2
            det = one * two - np.abs(overlap) ** 2
            gain = (two * powers[:, None] + one * powers - 2 * cross) / det
            total = np.logaddexp(total, gain / 2 - np.log(det * (first * second) ** 2))
    return total - 2 * np.log(taus.size)
