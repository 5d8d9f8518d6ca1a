"""Score a catalogue against the truth of its simulation."""

import numpy as np

from rmtools_mlclean.simulate import Source
from yardsticks.bounds import cramer_rao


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
