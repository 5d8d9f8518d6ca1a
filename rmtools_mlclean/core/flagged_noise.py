"""Correct RM-Tools' theoretical noise for flagged channels, without having the channels.

`rmsynth1d` keeps the weight of a channel whose Q or U is NaN when it works out `dFDFth`, which
comes out too low. Its RMSF and its count of channels leave such channels out.
"""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.synthesis import Transform

_MAX_LAGS = 512
_MAX_PROBES = 2000


def uniform_noise(stated: float, channel_noise: float, n_listed: int, n_used: int) -> float:
    """Correct the noise of a uniformly weighted FDF.

    The fault depends on whether the flagged channels kept their errors; the median error tells.
    """
    choices = stated * (n_listed / n_used) ** np.array([0.5, 1.0])
    miss = np.abs(choices - channel_noise / np.sqrt(n_used))
    return float(choices[np.argmin(miss) if np.isfinite(channel_noise) else 1])


def weight_excess(
    offset_m2: Floats, weights: Floats, rmsf_lags: Complexes, step_radm2: float, n_used: int
) -> float:
    """Return the listed channels' total weight over that of the `n_used` in the RMSF.

    Along the band, the weight that the RMSF shows over the weight listed is this ratio times the
    share of channels in use. Those shares add up to `n_used`.
    """
    count = min(rmsf_lags.size, _MAX_LAGS)
    listed = Transform(offset_m2, 0.0, step_radm2, count)(weights[None] / weights.sum())[0]
    # A triangular window keeps both densities positive.
    window = 1 - np.arange(count) / count
    window[0] = 0.5
    picks = np.linspace(0, offset_m2.size - 1, min(offset_m2.size, _MAX_PROBES)).astype(int)
    waves = window * np.exp(2j * step_radm2 * np.outer(np.sort(offset_m2)[picks], np.arange(count)))
    ratio = (waves @ rmsf_lags[:count]).real / (waves @ listed).real
    return max(float(ratio.mean()) * offset_m2.size / n_used, 1.0)
