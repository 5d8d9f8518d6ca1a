"""An RMSF that was sampled a little off the even lags that the fit needs.

RM-Tools 1.4 continues the FDF's depths outwards with a step that it takes from two float32
values, so the outer half of its RMSF drifts, by whole cells on a long grid.
"""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats

_HARMLESS_CELLS = 1e-3
_FLOAT32_ROUNDING = 1.2e-7
_SPLINE_DEGREE = 7


def on_even_lags(rmsf_lags: Complexes, cells: Floats) -> Complexes:
    """Resample RMSFs, whose last axis holds the lags `cells`, at 0, 1, 2 and so on."""
    even = np.arange(cells.size)
    harmless = np.abs(cells - even) < _HARMLESS_CELLS + _FLOAT32_ROUNDING * even
    if harmless.all() or cells.size <= _SPLINE_DEGREE:
        return rmsf_lags
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(cells, rmsf_lags, _SPLINE_DEGREE, axis=-1, check_finite=False)
    # Lags past the last sample join only the two very ends of the Faraday range.
    resampled = spline(np.minimum(even, cells[-1] + 1))
    return np.ascontiguousarray(np.where(harmless, rmsf_lags, resampled))
