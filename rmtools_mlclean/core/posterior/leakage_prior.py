"""What leakage of Stokes I into Q + iU may look like, given only its size.

It is a sum of Legendre's polynomials across each band, with complex Gaussian factors. It arises
below the ionosphere, so a correction for that moves it from zero depth.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.legendre import legvander

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.geometry import lambda_squared_m2

TERM_SIZES = np.array([1, 0.3, 0.1, 0.03, 0.01])  # RMS, over the stated level
_MOVED_RADM2 = 2.0  # at 1σ
_MOST_STEPS = 40  # in depth, on each side of zero


def leakage_terms(freq_hz: Floats, band: Ints | None = None) -> Floats:
    """Return (channels, terms) for a level of 1, whose factors have unit variance in Q and in U.

    Each of several joined bands has terms of its own.
    """
    band = np.zeros(freq_hz.size, np.int64) if band is None else band
    blocks = []
    for inside in band == np.unique(band)[:, None]:
        own_hz = freq_hz[inside]
        products = _polynomials(own_hz)[:, :, None] * _waves(lambda_squared_m2(own_hz))[:, None]
        blocks.append(np.zeros((freq_hz.size, products[0].size)))
        blocks[-1][inside] = products.reshape(own_hz.size, -1)
    return np.asarray(np.hstack(blocks) / np.sqrt(2))


def expected_leakage(terms: Floats, left: Complexes, weights: Floats) -> Complexes:
    """Return the leakage in what a model has `left` of channels with these inverse variances."""
    pulls = terms.T * weights
    return np.asarray(terms @ np.linalg.solve(pulls @ terms + np.eye(len(pulls)), pulls @ left))


def _polynomials(freq_hz: Floats) -> Floats:
    places = np.interp(freq_hz, (freq_hz.min(), freq_hz.max()), (-1, 1))
    return np.asarray(legvander(places, TERM_SIZES.size - 1) * TERM_SIZES)


def _waves(lamsq_m2: Floats) -> Floats:
    """Return (channels, waves) of a Gaussian spread in depth. Above 800 MHz that is a constant."""
    span_m2 = float(np.ptp(lamsq_m2))
    steps = np.arange(1, 1 + min(round(3 * _MOVED_RADM2 * span_m2), _MOST_STEPS))
    phi_radm2 = steps / span_m2
    turns, powers = (
        2 * np.outer(lamsq_m2, phi_radm2),
        2 * np.exp(-((phi_radm2 / _MOVED_RADM2) ** 2) / 2),
    )
    waves = np.c_[np.ones(lamsq_m2.size), np.cos(turns), np.sin(turns)]
    return np.asarray(waves * np.sqrt(np.r_[1, powers, powers] / (1 + powers.sum())))
