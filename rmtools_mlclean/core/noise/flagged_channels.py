"""Correct RM-Tools' theoretical noise for flagged channels, without having the channels.

`rmsynth1d` keeps the weight of a channel whose Q or U is NaN when it works out `dFDFth`, which
comes out too low. Its RMSF and its count of channels leave such channels out.
"""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.synthesis import Transform

_MAX_LAGS = 2048
_MAX_PROBES = 600
_WINDOW_SIGMAS = 3.5
_LEAST_DENSITY = 0.3
_FLAT = 0.01  # ratios this close to the highest belong to its plateau
_EQUAL_ERRORS = 0.02


def uniform_noise(stated: float, channel_noise: float, n_listed: int, n_used: int) -> float:
    """Correct the noise of a uniformly weighted FDF, or return NaN if it must be measured.

    The fault depends on whether the flagged channels kept their errors. The median error tells,
    but only where the channels' errors are alike.
    """
    choices = stated * (n_listed / n_used) ** np.array([0.5, 1.0])
    miss = np.abs(choices * np.sqrt(n_used) - channel_noise)
    return float(choices[miss.argmin()]) if miss.min() < _EQUAL_ERRORS * channel_noise else np.nan


def weight_excess(
    offset_m2: Floats, weights: Floats, rmsf_lags: Complexes, step_radm2: float, n_used: int
) -> float:
    """Return the listed channels' total weight over that of the `n_used` in the RMSF.

    Along the band, the weight that the RMSF shows over the weight listed is this excess times the
    share of weight in use. So it levels off at the excess wherever nothing is flagged. Where no
    such stretch shows, the shares are taken to add up to `n_used`.
    """
    lightest_first = np.sort(weights)
    least, most = (
        float(weights.sum() / kept.sum())
        for kept in (lightest_first[-n_used:], lightest_first[:n_used])
    )
    count = min(rmsf_lags.size, _MAX_LAGS)
    picks = np.linspace(0, offset_m2.size - 1, min(offset_m2.size, _MAX_PROBES)).astype(int)
    probes_m2 = np.sort(offset_m2)[picks]
    listed = Transform(offset_m2, 0.0, step_radm2, count)(weights[None] / weights.sum())[0]
    # A Gaussian window keeps both densities positive and local.
    window = np.exp(-0.5 * (_WINDOW_SIGMAS * np.arange(count) / count) ** 2)
    window[0] = 0.5
    waves = window * np.exp(2j * step_radm2 * np.outer(probes_m2, np.arange(count)))
    shown, expected = (waves @ rmsf_lags[:count]).real, (waves @ listed).real
    # Where there is next to no weight, the ratio is only the window's ripple.
    weighty = expected > _LEAST_DENSITY * expected.mean()
    ratio = np.clip(shown / expected, 0, (shown / expected)[weighty].max())
    blur_m2 = _WINDOW_SIGMAS / (2 * step_radm2 * count)
    plateau = weighty & (ratio >= (1 - _FLAT) * ratio.max())
    level = float(np.median(ratio[plateau]))
    if np.gradient(probes_m2)[plateau].sum() > 3 * blur_m2 and level > (1 - _FLAT) * least:
        return max(level, least)
    return float(np.clip(ratio.mean() * offset_m2.size / n_used, least, most))
