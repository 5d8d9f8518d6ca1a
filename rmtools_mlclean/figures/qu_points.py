"""The points and curves of the figure of q and u: over Stokes I, derotated and binned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.credible import drawn_views
from rmtools_mlclean.figures.fit_view import Channels, FitView, averaged, is_leakage
from rmtools_mlclean.formats.units import point_flux_ratio

_WIDE_RATIO = 10.0  # of λ², beyond which a linear axis would crush the high frequencies
_MOST_TURNS = 6
_SEEN_SHARE = 0.1  # of a component's peak; turns count only until it has faded
_POINT_SNR, _BIN_RADIANS = 4.0, 0.5
_FEWEST_BINS, _MOST_BINS = 24, 400
_MOST_KEPT = 0.75  # of the channels; bins that would save less are not worth having
_CURVE_RADIANS, _CURVE_POINTS = 0.1, (1000, 40_000)


class Points(NamedTuple):
    lamsq_m2: Floats
    pol: Complexes
    error: Floats


@dataclass(frozen=True)
class QuPoints:
    """Some fits of one source. The first gives the channels, the Stokes I and the unit."""

    views: Sequence[FitView]

    @property
    def first(self) -> FitView:
        return self.views[0]

    @property
    def is_fraction(self) -> bool:
        return self.first.total is not None

    @cached_property
    def band_m2(self) -> tuple[float, float]:
        if self.first.channels is not None:
            return self.first.channels.lamsq_m2[0], self.first.channels.lamsq_m2[-1]
        if self.first.band_m2 is None:
            reason = self.first.note or "The results do not record the band."
            raise InputError(f"cannot draw q and u of {self.first.title}. {reason}")
        return self.first.band_m2

    @property
    def is_wide(self) -> bool:
        return bool(self.band_m2[1] > _WIDE_RATIO * self.band_m2[0])

    @cached_property
    def derotation_radm2(self) -> float:
        """The main component's depth, if it turns Q + iU too often for the eye; or else 0."""
        rows = self.first.components
        if len(rows) == 0 or self.first.model is None:
            return 0.0
        main = rows[np.lexsort((-rows["snr"], is_leakage(rows)))[:1]]
        lamsq_m2 = np.linspace(*self.band_m2, _CURVE_POINTS[0])
        amp = np.abs(replace(self.first.model, rows=main, envelope=None)(lamsq_m2))
        phi_radm2, seen_m2 = float(main["phi_radm2"][0]), lamsq_m2[amp >= _SEEN_SHARE * amp.max()]
        turns = abs(phi_radm2) * np.ptp(seen_m2) / np.pi
        return round(phi_radm2, 3) if turns > _MOST_TURNS else 0.0

    @cached_property
    def channels(self) -> Channels | None:
        channels = self.first.channels_in_flux()
        if channels is None:
            return None
        factor = self._factor(channels.lamsq_m2)
        return channels._replace(pol=channels.pol * factor, error=channels.error * np.abs(factor))

    @cached_property
    def points(self) -> Points | None:
        return None if self.channels is None else self._binned(self.channels.pol)

    def model(self, view: FitView, lamsq_m2: Floats) -> Complexes:
        """Return a fit's model as the channels are shown."""
        units = view.flux_unit, self.first.flux_unit
        ratio = point_flux_ratio(*units) if all(units) else 1.0
        if ratio is None:
            raise InputError("cannot compare a fit in {} with one in {}".format(*units))
        return ratio * view.model_in_flux(lamsq_m2) * self._factor(lamsq_m2)

    def curve(self, view: FitView) -> tuple[Floats, Complexes]:
        low_m2, high_m2 = self.band_m2
        span_m2 = high_m2 * np.log(high_m2 / low_m2) if self.is_wide else high_m2 - low_m2
        count = int(np.clip(self._rate_radm2 * span_m2 / _CURVE_RADIANS, *_CURVE_POINTS))
        lamsq_m2 = (np.geomspace if self.is_wide else np.linspace)(*self.band_m2, count)
        return lamsq_m2, self.model(view, lamsq_m2)

    def drawn(self, view: FitView, lamsq_m2: Floats) -> Complexes:
        """Return (draws, λ²) of the models of a fit's posterior, which may be none."""
        models = [self.model(draw, lamsq_m2) for draw in drawn_views(view)]
        return np.array(models, np.complex128).reshape(-1, lamsq_m2.size)

    def residuals(self, view: FitView) -> tuple[Floats, Complexes]:
        """Return λ², and the points less a model in units of their errors."""
        assert self.channels is not None
        left = self._binned(self.channels.pol - self.model(view, self.channels.lamsq_m2))
        return left.lamsq_m2, left.pol / left.error

    def _factor(self, lamsq_m2: Floats) -> Complexes:
        total = self.first.total
        scale = self.first.scale[0] if total is None else 100 / total.level / total.shape(lamsq_m2)
        return np.asarray(scale * np.exp(-2j * self.derotation_radm2 * lamsq_m2))

    @cached_property
    def _rate_radm2(self) -> float:
        """How fast the fastest component turns Q + iU, as it is shown."""
        rows = np.concatenate([view.components for view in self.views])
        reach_radm2 = np.abs(rows["phi_radm2"] - self.derotation_radm2)
        reach_radm2 += np.abs(np.nan_to_num(rows["width_phi_radm2"])) / 2
        return float(2 * reach_radm2.max(initial=0))

    @cached_property
    def _bin_starts(self) -> list[int]:
        """Average channels until the model would be clear, but not while it turns or over a gap."""
        assert self.channels is not None
        kept = ~self.channels.dropped
        lamsq_m2, error = self.channels.lamsq_m2[kept], self.channels.error[kept]
        power = np.abs(self.model(self.first, lamsq_m2) / error) ** 2
        places = np.log(lamsq_m2) if self.is_wide else lamsq_m2
        widest = np.ptp(places) / _FEWEST_BINS
        starts, gathered = [0], 0.0
        for at in range(1, lamsq_m2.size):
            start, gathered = starts[-1], gathered + power[at - 1]
            is_full = gathered >= _POINT_SNR**2 and (at - start) * _MOST_BINS >= lamsq_m2.size
            turn_rad = self._rate_radm2 * (lamsq_m2[at] - lamsq_m2[start])
            if is_full or turn_rad > _BIN_RADIANS or places[at] - places[start] > widest:
                starts.append(at)
                gathered = 0.0
        return starts if len(starts) < _MOST_KEPT * lamsq_m2.size else list(range(lamsq_m2.size))

    def _binned(self, values: Complexes) -> Points:
        assert self.channels is not None
        kept = ~self.channels.dropped
        lamsq_m2, error = self.channels.lamsq_m2[kept], self.channels.error[kept]
        return Points(*averaged(lamsq_m2, values[kept], error, np.array(self._bin_starts)))
