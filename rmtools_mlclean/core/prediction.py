"""What component rows predict: in channels, through an RMSF, and in a restoring beam."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import Complexes, Floats, Records, record
from rmtools_mlclean.core.channel_widths import widths_at
from rmtools_mlclean.core.engine.channel_rows import channel_rows
from rmtools_mlclean.core.geometry import FWHM_TIMES_SPAN, FaradayGrid
from rmtools_mlclean.core.likelihood import state
from rmtools_mlclean.core.observation import Axes
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.report.state import CLUSTERS
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.core.shapes import COMPONENT_LIMIT, own_variance_rad2m4
from rmtools_mlclean.errors import InputError

_STAND_IN_CHANNELS = 64
_TEETH_PER_FWHM = 3
_COMB_FWHM = 5
_COMB_PRECISION = 1e-5

_predict_rows = EntryPoint("rmtools_mlclean.core.report.stored_rows", "predict_rows")
_restore_rows = EntryPoint("rmtools_mlclean.core.report.stored_rows", "restore_rows")


@dataclass(frozen=True)
class Prediction:
    """Components as a function of λ², for a band that spans `band_m2`.

    Attributes:
        pivot_m2: Where shapes are 1, if λ₀² is 0.
        widths_hz: Channels' frequencies and widths, if the model is averaged over them.
        envelope: Ascending λ², and the Stokes I spectrum that multiplies the model there.
        weights: Ascending λ², and the share of each in the FDF, if the channels are known.
    """

    rows: Records
    lam0sq_m2: float
    band_m2: tuple[float, float]
    pivot_m2: float | None = None
    widths_hz: tuple[Floats, Floats] | None = None
    envelope: tuple[Floats, Floats] | None = None
    weights: tuple[Floats, Floats] | None = None

    @classmethod
    def on_axes(cls, rows: Records, axes: Axes, options: FitOptions) -> Prediction:
        """Return that of rows which were fitted on these axes."""
        band, width_hz = axes.band, axes.modelled_widths_hz(options)
        widths_hz = None if width_hz is None else (axes.channels_hz, width_hz)
        band_m2 = band.lamsq_min_m2, band.lamsq_max_m2
        return cls(rows, band.lam0sq_m2, band_m2, axes.pivot_m2, widths_hz)

    def __call__(self, lamsq_m2: Floats) -> Complexes:
        """Return Q + iU at these λ²."""
        width_hz = None if self.widths_hz is None else widths_at(lamsq_m2, *self.widths_hz)
        setup = self._setup(has_widths=width_hz is not None)
        channels = self._channels(lamsq_m2, width_hz, 1.0, 0)
        pol = np.zeros(lamsq_m2.size, np.complex128)
        _predict_rows(setup, self._checked_rows(), record(state.MODEL), channels, pol)
        return pol if self.envelope is None else pol * np.interp(lamsq_m2, *self.envelope)

    def response(self, grid: FaradayGrid, rmsf_lags: Complexes) -> Complexes:
        """Return the dirty FDF. Across the band, a component is a short comb of thin ones."""
        fwhm_radm2 = FWHM_TIMES_SPAN / np.ptp(self.band_m2)
        stride = max(int(fwhm_radm2 / _TEETH_PER_FWHM / grid.step_radm2), 1)
        rmsf = np.concatenate([rmsf_lags[grid.size - 1 : 0 : -1].conj(), rmsf_lags[: grid.size]])
        phi_radm2, dirty = grid.phi_radm2, np.zeros(grid.size, np.complex128)
        for row in np.split(self.rows, len(self.rows)) if len(self.rows) else ():
            reach_radm2 = _COMB_FWHM * fwhm_radm2 + 4 * own_variance_rad2m4(row) ** 0.5
            cells = np.flatnonzero(np.abs(phi_radm2 - row["phi_radm2"]) <= reach_radm2)[::stride]
            lamsq_m2 = np.linspace(*self.band_m2, 3 * cells.size + 8)
            teeth = np.exp(2j * np.outer(lamsq_m2 - self.lam0sq_m2, phi_radm2[cells]))
            values = replace(self, rows=row)(lamsq_m2)
            amps = np.linalg.lstsq(teeth, values, rcond=_COMB_PRECISION)[0]
            for cell, amp in zip(cells, amps, strict=True):
                dirty += amp * rmsf[grid.size - 1 - cell :][: grid.size]
        return dirty

    def in_beam(self, phi_radm2: Floats, fwhm_radm2: float) -> tuple[Complexes, bool]:
        """Return the components restored on evenly spaced depths, and whether that is exact.

        It is for points. Shapes and cancelling blends are restored as the band saw them, and here
        a few channels stand for those that were fitted.
        """
        rows, (low_m2, high_m2) = self._checked_rows(), self.band_m2
        lamsq_m2, shares = self._stand_ins()
        setup = self._setup(
            start_radm2=phi_radm2[0],
            end_radm2=phi_radm2[-1],
            step_radm2=(phi_radm2[-1] - phi_radm2[0]) / (phi_radm2.size - 1),
            stride=1,
            fwhm_radm2=FWHM_TIMES_SPAN / (high_m2 - low_m2),
            lamsq_max_m2=high_m2,
        )
        offset_m2 = lamsq_m2 - self._centre_m2
        band = record(
            state.BAND, mean_offset_m2=shares @ offset_m2, mean_square_m4=shares @ offset_m2**2
        )
        records = setup, band, record(state.MODEL), record(CLUSTERS)
        channels = self._channels(lamsq_m2, None, np.sqrt(shares), 2 * rows.size)
        gram = np.zeros((2 * rows.size, 2 * rows.size), np.complex128)
        spectra = np.zeros((2, phi_radm2.size), np.complex128)
        beam_radm2 = np.array([fwhm_radm2], np.float64)
        are_points = _restore_rows(records, rows, channels, gram, beam_radm2, spectra)
        return spectra[0], bool(are_points)

    def _stand_ins(self) -> tuple[Floats, Floats]:
        """Return their λ² and weights: groups of the real channels, or else evenly spaced ones."""
        if self.weights is None:
            low_m2, high_m2 = self.band_m2
            ends = max(low_m2, high_m2 / 1e4) ** -0.5, high_m2**-0.5
            count = _STAND_IN_CHANNELS
            return np.linspace(*ends, count) ** -2, np.full(count, 1 / count)
        lamsq_m2, weights = (each[self.weights[1] > 0] for each in self.weights)
        count = min(_STAND_IN_CHANNELS, weights.size)
        groups = np.arange(weights.size) * count // weights.size
        totals = np.bincount(groups, weights)
        return np.bincount(groups, weights * lamsq_m2) / totals, totals / totals.sum()

    @property
    def _centre_m2(self) -> float:
        return sum(self.band_m2) / 2

    @property
    def _pivot_m2(self) -> float:
        return self.lam0sq_m2 or self.pivot_m2 or self._centre_m2

    def _setup(self, **values: object) -> Records:
        places = {
            "centre_m2": self._centre_m2,
            "lam0sq_m2": self.lam0sq_m2,
            "pivot_m2": self._pivot_m2,
        }
        return record(state.SETUP, **places, **values)

    def _channels(
        self, lamsq_m2: Floats, width_hz: Floats | None, root_weight: Floats | float, n_basis: int
    ) -> Floats:
        channels = channel_rows(lamsq_m2, width_hz, self._centre_m2, self._pivot_m2, n_basis)
        channels[state.ROOT_WEIGHT] = root_weight
        return channels

    def _checked_rows(self) -> Records:
        """They may come from a file, and kernels check no bounds."""
        if self.rows.size > COMPONENT_LIMIT:
            raise InputError(f"a spectrum has at most {COMPONENT_LIMIT} components")
        return np.ascontiguousarray(self.rows, COMPONENT)


def load_kernels() -> None:
    """Compile them, or load them from the cache."""
    nothing = Prediction(np.zeros(0, COMPONENT), 1.5, (1.0, 2.0))
    nothing(np.ones(1))
    nothing.in_beam(np.arange(2.0), 1.0)
