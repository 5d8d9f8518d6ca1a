"""The spectra that a screen can give, as a short basis for each dispersion σ.

A cell at depth φ + δ gives exp(2iφL) exp(2iδL), where L is λ². With δ drawn from N(0, σ²) and
x = 2σL, the second factor has the correlation exp(−(x − x')²/2). That has a low rank, so a spectrum
is f(x) = Σ cₖ Bₖ(x), with independent amplitudes c.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.geometry import FWHM_TIMES_SPAN

WIDEST_FWHM = 2.0
_NODES = 80  # enough to interpolate the widest screen
_FLAT_PHASE = 0.15  # of σL at the longest wavelength; σ's prior is flat below, and 1/σ above
_STEP = 0.3  # in asinh σ
_LEAST_VARIANCE = 1e-9
_AT_ZERO = ((1, 0, -1), (0, 1, 0), (-1, 0, 3))  # the covariance of f, f' and f''


class Basis(NamedTuple):
    """B at the (nodes, k), and B, B' and B'' at x = 0 as (3, k)."""

    sigma_radm2: float
    at_nodes: Floats
    at_zero: Floats


class ScreenBand(NamedTuple):
    """Sums over channels become sums over a few nodes, so their number does not set the cost."""

    nodes_m2: Floats
    to_nodes: Floats  # (channels, nodes)
    bases: tuple[Basis, ...]  # equally likely, by rising σ
    fwhm_radm2: float


def screen_band(lamsq_m2: Floats) -> ScreenBand:
    return _screen_band(lamsq_m2.tobytes())


@lru_cache(maxsize=8)
def _screen_band(lamsq: bytes) -> ScreenBand:
    lamsq_m2, points = np.frombuffer(lamsq), chebyshev.chebpts1(_NODES)
    low_m2, span_m2 = lamsq_m2.min(), np.ptp(lamsq_m2)
    nodes_m2 = low_m2 + span_m2 * (points + 1) / 2
    at_channels = chebyshev.chebvander(2 * (lamsq_m2 - low_m2) / span_m2 - 1, _NODES - 1)
    to_nodes = at_channels @ np.linalg.inv(chebyshev.chebvander(points, _NODES - 1))
    fwhm_radm2, flat_radm2 = FWHM_TIMES_SPAN / span_m2, _FLAT_PHASE / lamsq_m2.max()
    steps = np.arange(_STEP / 2, np.arcsinh(WIDEST_FWHM * fwhm_radm2 / flat_radm2), _STEP)
    bases = tuple(_basis(nodes_m2, sigma) for sigma in flat_radm2 * np.sinh(steps))
    return ScreenBand(nodes_m2, to_nodes, bases, float(fwhm_radm2))


def _basis(nodes_m2: Floats, sigma_radm2: float) -> Basis:
    x = 2 * sigma_radm2 * nodes_m2
    between = np.exp(-((x[:, None] - x) ** 2) / 2)
    with_zero = np.exp(-(x**2) / 2) * np.array([x**0, x, x**2 - 1])
    covariance = np.block([[between, with_zero.T], [with_zero, np.array(_AT_ZERO)]])
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > _LEAST_VARIANCE * x.size
    modes = vectors[:, kept] * np.sqrt(variances[kept])
    return Basis(float(sigma_radm2), modes[: x.size], modes[x.size :])
