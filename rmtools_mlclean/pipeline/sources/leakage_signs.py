"""Whether a field shows leakage that no level covers.

Leakage gives most bright sources a weak component near zero depth. The sky can do so too, where the
Galaxy's depth is small, but then the strongly polarised components gather there as well.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.options import FitOptions

_BRIGHT_SNR = 1000.0  # of Stokes I, so that leakage of 0.6 % is detected
_WEAK_FRACTION = 0.03
_WINDOWS_FWHM = np.array([0.03, 0.1, 0.3])  # about zero depth
_FEWEST_SOURCES, _LEAST_EXCESS = 5, 0.25


def _for_each_window() -> Floats:
    return np.zeros(_WINDOWS_FWHM.size)


@dataclass
class LeakageSigns:
    """Counts of the sources that have no level, and of their components in each window."""

    n_bright: int = 0
    n_strong: int = 0
    n_strong_near: Floats = field(default_factory=_for_each_window)
    n_weak_near: Floats = field(default_factory=_for_each_window)  # in bright sources
    weak_power: Floats = field(default_factory=_for_each_window)  # their fractions, squared
    n_stated: int = 0  # sources that have a level
    n_stated_with_i: int = 0

    def add(self, sources: Any, components: Any, first_row: int = 0) -> None:
        """Count these rows of the two tables."""
        level, flux = np.asarray(sources["leakageLevel"]), np.asarray(sources["stokesI"])
        self.n_stated += int(np.count_nonzero(level > 0))
        self.n_stated_with_i += int(np.count_nonzero((level > 0) & (flux > 0)))
        is_bright = np.isnan(level) & (flux > _BRIGHT_SNR * np.asarray(sources["noise"]))
        owners = np.asarray(components["row"]) - first_row
        fraction = np.asarray(components["fracPol"])
        depth_fwhm = np.abs(np.asarray(components["phi_rm2"] / sources["fwhmRMSF"][owners]))
        is_near = depth_fwhm[:, None] < _WINDOWS_FWHM
        is_strong = fraction >= _WEAK_FRACTION
        is_weak = (fraction < _WEAK_FRACTION) & is_bright[owners]
        self.n_bright += int(is_bright.sum())
        self.n_strong += int(is_strong.sum())
        self.n_strong_near += is_near[is_strong].sum(axis=0)
        self.n_weak_near += is_near[is_weak].sum(axis=0)
        self.weak_power += fraction[is_weak] ** 2 @ is_near[is_weak]

    def rough_level(self) -> float | None:
        """Return None if the field shows no signs."""
        by_chance = (self.n_strong_near + 1) / (self.n_strong + 2)
        excess = self.n_weak_near / max(self.n_bright, 1) - by_chance
        best = excess.argmax()
        if excess[best] < _LEAST_EXCESS or self.n_weak_near[best] < _FEWEST_SOURCES:
            return None
        return float(np.sqrt(self.weak_power[best] / self.n_weak_near[best]))

    def hints(self, options: FitOptions) -> list[str]:
        """Suggest a level, or say why the one that is stated was not fitted."""
        if self.n_stated and not self.n_stated_with_i:
            return ["Leakage was not fitted, since no source has Stokes I."]
        if not options.allows_leakage_level:
            return ["Leakage was not fitted: that needs joint and the posterior."] * bool(
                self.n_stated
            )
        if (level := self.rough_level()) is None:
            return []
        return [
            "Many bright sources have a weak component at zero depth, as leakage gives: state "
            f"its level, or try --leakage-level {level:.2g}."
        ]
