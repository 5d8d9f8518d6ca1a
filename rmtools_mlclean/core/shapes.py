"""The shapes of components against λ². Each is exp(p·t), with its own parameter p."""

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Records


def shape_exponents(lamsq_m2: Floats, pivot_m2: float) -> tuple[Floats, Floats]:
    """Return t for a Gaussian in depth, whose p is σ², and for a power law, whose p is α."""
    return -2 * (lamsq_m2**2 - pivot_m2**2), -0.5 * np.log(lamsq_m2 / pivot_m2)


def channel_model(
    components: Records, lamsq_m2: Floats, lam0sq_m2: float, pivot_m2: float
) -> Complexes:
    """Return the Q + iU that the engine's component rows predict."""
    gaussian, power_law = shape_exponents(lamsq_m2, pivot_m2)
    pol = np.zeros(lamsq_m2.size, dtype=np.complex128)
    for row in components:
        exponent = np.nan_to_num(row["sigma_phi_radm2"]) ** 2 * gaussian
        exponent = exponent + np.nan_to_num(row["alpha"]) * power_law
        turn = 2j * row["phi_radm2"] * (lamsq_m2 - lam0sq_m2)
        pol += complex(row["q"], row["u"]) * np.exp(exponent + turn)
    return pol
