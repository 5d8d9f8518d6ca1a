"""The Cramér–Rao bound, from the channels and independent of the engine."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.geometry import lambda_squared_m2


class Bound(NamedTuple):
    phi_radm2: np.ndarray
    amp: np.ndarray
    angle0_deg: np.ndarray


def cramer_rao(freq_hz, sources, channel_noise):
    """Return the least possible 1σ errors of thin sources, given the noise in each Q and U."""
    lamsq = lambda_squared_m2(freq_hz)
    slopes = []
    for source in sources:
        unit = np.exp(2j * (np.radians(source.angle0_deg) + source.phi_radm2 * lamsq))
        slopes += [2j * lamsq * source.amp * unit, unit, 2j * source.amp * unit]
    jacobian = np.array(slopes) / channel_noise
    errors = np.sqrt(np.diag(np.linalg.inv((jacobian @ jacobian.conj().T).real)))
    return Bound(errors[0::3], errors[1::3], np.degrees(errors[2::3]))
