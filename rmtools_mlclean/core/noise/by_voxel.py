"""A cube that describes the noise of each voxel. Mosaics give either the noise or a weight."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats

CubeKind: TypeAlias = Literal["noise", "weights"]

_MEDIAN_POWER = 2 * np.log(2)  # of complex noise whose parts have unit variance
_CLIP = 20.0  # times the median power
_DECISIVE_LOG_LIKELIHOOD = 50.0  # high, because neighbouring pixels are not independent
_SAME_SCALE = 3.0


def voxel_weights(values: Floats, kind: CubeKind) -> Floats:
    """Return inverse variances, or numbers in proportion to them; 0 where a voxel has none."""
    usable = (values > 0) & (values < np.inf)
    return (
        np.where(usable, values, np.inf) ** -2.0 if kind == "noise" else np.where(usable, values, 0)
    )


def judge_cube(values: Floats, residual: Complexes) -> CubeKind:
    """Tell noise from weights by whether a sample's residual rises or falls with them.

    Headers do not settle it: weights often keep the unit of the image that they were made for.
    """
    used = np.isfinite(residual) & (residual != 0)
    if not used.any():
        return "noise"
    power, values = np.abs(residual[used]) ** 2, values[used]
    gain = _log_likelihood(power, values**-2.0) - _log_likelihood(power, values)
    if abs(gain) > _DECISIVE_LOG_LIKELIHOOD:
        return "noise" if gain > 0 else "weights"
    # The cube is nearly even. Taken as weights it is harmless, since they are only relative.
    ratio = np.sqrt(variance_ratio(power, values**-2.0))
    return "noise" if 1 / _SAME_SCALE < ratio < _SAME_SCALE else "weights"


def variance_ratio(power: Floats, weights: Floats) -> float:
    """Return the measured variance over the one that the weights state."""
    return float(np.median(power * weights) / _MEDIAN_POWER)


def _log_likelihood(power: Floats, weights: Floats) -> float:
    """Return that of complex noise whose inverse variances are in proportion to the weights."""
    scaled = power * weights
    mean = np.minimum(scaled, _CLIP * np.median(scaled)).mean()
    return float(np.log(weights / mean).sum())
