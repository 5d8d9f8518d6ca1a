"""The BIC against the Laplace evidence, as ways to name one component's shapes.

SciPy fits every candidate, so the two rules see the same fits. Priors are flat within the bounds
that the package's own fit has.
"""

import numpy as np

from rmtools_mlclean import simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from yardsticks.qufit_models import basis_of, bic, kinds, scipy_fit
from yardsticks.real_sky import generator

CANDIDATES = (
    (), ("alpha",), ("sigma",), ("width",), ("sigma_i",),
    ("alpha", "sigma"), ("alpha", "width"), ("width", "sigma_i"),
)  # fmt: skip


def _draw(names, fwhm, lam0sq, rng):
    ranges = {
        "alpha": (-2, -0.3),
        "sigma": (0.15 / lam0sq, 0.8 / lam0sq),
        "width": (0.1 * fwhm, 1.7 * fwhm),
        "sigma_i": (0.3 / lam0sq, 1.2 / lam0sq),
    }
    return {"phi": 0.0} | {name: rng.uniform(*ranges[name]) for name in names}


def _laplace_cost(freq_hz, pol, chi_sq, own):
    """Return −2 ln of the evidence, but for a constant."""
    lamsq, fwhm = lambda_squared_m2(freq_hz), simulate.fwhm_radm2(freq_hz)
    sigma = min(2 * fwhm, 3**0.5 / lamsq.min())
    priors = {
        "phi": 30 * fwhm,
        "alpha": 24,
        "sigma": sigma,
        "width": 6 * fwhm,
        "sigma_i": 2 * sigma,
    }
    basis = basis_of(own, lamsq)
    amp, reach = np.vdot(basis, pol) / np.vdot(basis, basis), 6 * np.abs(pol).max()
    slopes = [basis * reach, 1j * basis * reach]
    for name, value in own.items():
        step = 1e-6 * priors[name]
        slopes.append(amp * (basis_of(own | {name: value + step}, lamsq) - basis) * 1e6)
    whitened = np.array(slopes).view(float) / simulate.channel_noise(freq_hz)
    # A parameter that the data leave free costs nothing.
    return chi_sq + np.linalg.slogdet(np.eye(len(slopes)) + whitened @ whitened.T / (2 * np.pi))[1]


def named_shares(band, snr, count):
    """Return how often the BIC, and the evidence, name the truth among equally likely kinds."""
    freq_hz, rng = simulate.BANDS[band], generator("evidence", band, snr)
    lamsq, fwhm, right = lambda_squared_m2(freq_hz), simulate.fwhm_radm2(freq_hz), []
    for trial in range(count):
        true_place = trial % len(CANDIDATES)
        truth = _draw(CANDIDATES[true_place], fwhm, lamsq.mean(), rng)
        pol = basis_of(truth, lamsq)
        pol = snr * pol / np.sqrt(np.mean(np.abs(pol) ** 2))
        pol += simulate.channel_noise(freq_hz) * rng.standard_normal(2 * pol.size).view(complex)
        mild = {"alpha": 0.0, "sigma": 0.3, "width": 1.0, "sigma_i": 0.6}
        costs = []
        for names in CANDIDATES:
            start = {name: truth.get(name, mild[name] / lamsq.mean()) for name in names}
            chi_sq, (own,) = scipy_fit(freq_hz, pol, [{"phi": 0.0} | start])
            costs.append(
                (bic(chi_sq, kinds([own]), pol.size), _laplace_cost(freq_hz, pol, chi_sq, own))
            )
        right.append(np.argmin(costs, axis=0) == true_place)
    return np.mean(right, axis=0)
