"""The Stokes I spectrum that multiplied a model, between and beyond the channels too."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.geometry import lambda_squared_m2

_END_SHARE = 0.25
_SAME_LAMSQ = 1e-6  # RM-Tools rounds frequencies to single precision


@dataclass(frozen=True)
class StokesIShape:
    """Stokes I over its value at the reference frequency, as a function of λ².

    Attributes:
        lamsq_m2: Of the channels, ascending.
        smooth: A model without the noise and ripples of `values`, if those were measured.
    """

    lamsq_m2: Floats
    values: Floats
    smooth: Floats | None = None

    @classmethod
    def of_channels(cls, freq_hz: Floats, values: Floats) -> StokesIShape:
        """Take a model's values, in any order."""
        order = np.argsort(-freq_hz)
        return cls(lambda_squared_m2(freq_hz[order]), values[order])

    def __call__(self, lamsq_m2: Floats) -> Floats:
        ripples = np.interp(lamsq_m2, self.lamsq_m2, self.values / self._trend(self.lamsq_m2))
        nearest_m2 = np.clip(lamsq_m2, self.lamsq_m2[0], self.lamsq_m2[-1])
        is_inside = np.isclose(lamsq_m2, nearest_m2, rtol=_SAME_LAMSQ, atol=0)
        return np.asarray(self._trend(lamsq_m2) * np.where(is_inside, ripples, 1))

    def _trend(self, lamsq_m2: Floats) -> Floats:
        """Join the channels by power laws, and continue each end as one: polynomials run away."""
        smooth = self.values if self.smooth is None else self.smooth
        x, y, at = np.log(self.lamsq_m2[smooth > 0]), np.log(smooth[smooth > 0]), np.log(lamsq_m2)
        if np.unique(x).size < 2:
            return np.ones(lamsq_m2.size)
        count = max(int(_END_SHARE * x.size), 2)
        first, last = _slope(x[:count], y[:count]), _slope(x[-count:], y[-count:])
        beyond = first * np.minimum(at - x[0], 0) + last * np.maximum(at - x[-1], 0)
        return np.asarray(np.exp(np.interp(at, x, y) + beyond))


def _slope(x: Floats, y: Floats) -> float:
    offset = x - x.mean()
    return float(offset @ (y - y.mean()) / (offset @ offset)) if np.ptp(x) > 0 else 0.0
