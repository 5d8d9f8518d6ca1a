"""The Cramér–Rao bound, from the channels and independent of the engine."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate import Source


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


def score_field(rows, width, truth, freq_hz, channel_noise):
    """Return the share of pixels with the right count, and their depths' RMS miss in bounds.

    `channel_noise` is one value, one a channel, or (pixels, 1 or channels).
    """
    n_pixels = truth.n_sources.size
    noise = np.broadcast_to(channel_noise, (n_pixels, freq_hz.size))
    pixels, depths = np.array(rows["y"] * width + rows["x"]), np.array(rows["phi_rm2"])
    right = np.bincount(pixels, minlength=n_pixels) == truth.n_sources
    misses = []
    for pixel in np.flatnonzero(right):
        order = np.argsort(truth.phi_radm2[pixel])[: truth.n_sources[pixel]]
        values = (part[pixel, order] for part in (truth.phi_radm2, truth.amp, truth.angle0_deg))
        sources = [Source(*each) for each in zip(*values, strict=True)]
        miss = np.sort(depths[pixels == pixel]) - truth.phi_radm2[pixel, order]
        misses.extend(miss / cramer_rao(freq_hz, sources, noise[pixel]).phi_radm2)
    return right.mean(), float(np.sqrt(np.mean(np.square(misses))))
