"""What stored components predict: in the channels, through an RMSF, and in a restoring beam."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Records
from rmtools_mlclean.core.channel_widths import widths_at
from rmtools_mlclean.core.engine.channel_rows import widths_m2
from rmtools_mlclean.core.geometry import FWHM_TIMES_SPAN, FaradayGrid
from rmtools_mlclean.core.shapes import THIN, channel_model, own_variance_rad2m4

_SIGMA_PER_FWHM = (8 * np.log(2)) ** -0.5
_NODES = 193
_CLUSTER_FWHM = 1.5
_REACH_FWHM = 14
_MOST_OVERSHOOT = 1.5
_FADE_SPANS = 0.75
_TEETH_PER_FWHM = 3
_COMB_FWHM = 5
_COMB_PRECISION = 1e-5


@dataclass(frozen=True)
class Model:
    """Components as a function of λ², for a band that spans `band_m2`.

    Attributes:
        pivot_m2: Where shapes are 1, if λ₀² is 0.
        widths_hz: Channels' frequencies and widths, if the model is averaged over them.
        envelope: Ascending λ², and the Stokes I spectrum that multiplies the model there.
    """

    rows: Records
    lam0sq_m2: float
    band_m2: tuple[float, float]
    pivot_m2: float | None = None
    widths_hz: tuple[Floats, Floats] | None = None
    envelope: tuple[Floats, Floats] | None = None

    def __call__(self, lamsq_m2: Floats) -> Complexes:
        pivot_m2 = self.lam0sq_m2 or self.pivot_m2 or sum(self.band_m2) / 2
        width_m2: Floats | float = 0.0
        if self.widths_hz is not None:
            width_m2 = widths_m2(lamsq_m2, widths_at(lamsq_m2, *self.widths_hz))
        pol = channel_model(self.rows, lamsq_m2, self.lam0sq_m2, pivot_m2, width_m2)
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
        """Return the components restored, and whether that is just as a run restores them.

        The beam reaches beyond the band, where a shape or a cancelling blend can be anything.
        As in `kernels/restoration.py`, those are carried past its ends at what it saw.
        """
        rows = np.sort(self.rows, order="phi_radm2")
        gaps = np.flatnonzero(np.diff(rows["phi_radm2"]) > _CLUSTER_FWHM * fwhm_radm2)
        sigma_radm2, is_exact = fwhm_radm2 * _SIGMA_PER_FWHM, True
        restored = np.zeros(phi_radm2.size, np.complex128)
        for cluster in np.split(rows, gaps + 1) if len(rows) else ():
            own = replace(self, rows=cluster, widths_hz=None, envelope=None)
            if (cluster["shape"] == THIN).all() and not own._overshoots(sigma_radm2):
                offsets = (phi_radm2[:, None] - cluster["phi_radm2"]) / sigma_radm2
                restored += np.exp(-0.5 * offsets**2) @ (cluster["q"] + 1j * cluster["u"])
            else:
                restored, is_exact = restored + own._as_seen(phi_radm2, sigma_radm2), False
        return restored, is_exact

    def _taper(self, sigma_radm2: float) -> tuple[Floats, Floats]:
        """Return λ², and the weights there whose RMSF is the beam."""
        sigmas = np.linspace(-4.5, 4.5, _NODES)
        weights = np.exp(-0.5 * sigmas**2)
        return self._middle_m2 + sigmas / (2 * sigma_radm2), weights / weights.sum()

    @property
    def _middle_m2(self) -> float:
        return self.lam0sq_m2 or self.pivot_m2 or sum(self.band_m2) / 2

    def _overshoots(self, sigma_radm2: float) -> bool:
        if len(self.rows) == 1:
            return False
        lamsq_m2, weights = self._taper(sigma_radm2)
        turns = np.exp(2j * np.outer(lamsq_m2 - self.lam0sq_m2, self.rows["phi_radm2"]))
        under_beam = weights @ np.abs(turns @ (self.rows["q"] + 1j * self.rows["u"])) ** 2
        in_band = np.mean(np.abs(self(np.linspace(*self.band_m2, _NODES))) ** 2)
        return bool(under_beam > _MOST_OVERSHOOT**2 * in_band)

    def _as_seen(self, phi_radm2: Floats, sigma_radm2: float) -> Complexes:
        lamsq_m2, weights = self._taper(sigma_radm2)
        seen_m2 = np.clip(lamsq_m2, *self.band_m2)
        centre_radm2 = np.average(self.rows["phi_radm2"], weights=self.rows["amp"])
        steady = self(seen_m2) * np.exp(-2j * centre_radm2 * (seen_m2 - self.lam0sq_m2))
        mean = steady[np.abs(seen_m2 - lamsq_m2) <= np.abs(seen_m2 - lamsq_m2).min()].mean()
        fading = np.exp(-(((lamsq_m2 - seen_m2) / (_FADE_SPANS * np.ptp(self.band_m2))) ** 2))
        offsets_radm2 = phi_radm2 - centre_radm2
        near = np.abs(offsets_radm2) < _REACH_FWHM * sigma_radm2 / _SIGMA_PER_FWHM
        waves = np.exp(-2j * np.outer(offsets_radm2[near], lamsq_m2 - self._middle_m2))
        restored = np.zeros(phi_radm2.size, np.complex128)
        restored[near] = waves @ (weights * (mean + (steady - mean) * fading))
        return restored
