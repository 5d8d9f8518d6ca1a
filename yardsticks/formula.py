"""The formula of a component in plain NumPy, independent of the kernels."""

import numpy as np


def shape(lamsq_m2, lam0sq_m2, alpha=0.0, sigma=0.0, width=0.0, sigma_internal=0.0):
    """Return what multiplies the intrinsic amplitude at ν₀ and the rotation of the middle depth."""
    depth = 2 * sigma_internal**2 * lamsq_m2**2 - 2j * width * lamsq_m2 + 1e-30
    thick = np.exp(-1j * width * lamsq_m2) * -np.expm1(-depth) / depth
    return (lamsq_m2 / lam0sq_m2) ** (-alpha / 2) * np.exp(-2 * sigma**2 * lamsq_m2**2) * thick
