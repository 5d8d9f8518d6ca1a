"""Fit channels: synthesise a well-sampled FDF and RMSF, and hand them to the same kernels."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, as_native
from rmtools_mlclean.core.engine.fitter import Fitter
from rmtools_mlclean.core.geometry import MAX_PLANES
from rmtools_mlclean.core.likelihood.state import Spectra
from rmtools_mlclean.core.observation import Axes, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import ALL_SPECTRA, ROWS_ONLY, Fit, Wanted
from rmtools_mlclean.core.synthesis import Transform
from rmtools_mlclean.errors import InputError

_LEAST_SAMPLES_PER_FWHM = 2.9
_SEEDING_CLEAN_SIGMA = 3.0


class ChannelEngine:
    """Fits channels once, on a grid of any step, under no rule of `core.fitting`.

    Flagged channels must be 0, with no weight, and Stokes I divided out. Threads may share it.
    """

    def __init__(self, axes: Axes, options: FitOptions):
        self.axes, self.options = axes, options
        self.grid, self.band = grid, band = axes.grid, axes.band
        self._stride = math.ceil(_LEAST_SAMPLES_PER_FWHM * grid.step_radm2 / band.fwhm_radm2)
        if (grid.size - 1) * self._stride >= MAX_PLANES:
            raise InputError(
                f"the Faraday range needs more than the limit of {MAX_PLANES:,} planes; "
                "shorten it (-l), and check that the frequencies are in Hz"
            )
        self.fitter = fitter = Fitter(grid, band, options, self._stride, has_channels=True)
        width_hz = axes.modelled_widths_hz(options)
        fitter.use_channels(axes.lamsq_m2, width_hz, axes.pivot_m2)
        fitter.expect_loss(axes.channels_hz, width_hz)
        depths, offset_m2 = fitter.padded_phi_radm2, axes.lamsq_m2 - band.lam0sq_m2
        self._to_dirty = Transform(offset_m2, depths[0], fitter.step_radm2, depths.size)
        self._to_rmsf = Transform(offset_m2, 0.0, fitter.step_radm2, fitter.n_lags)
        self._last_rmsf: tuple[Floats, Complexes] | None = None

    def spectra(self, observation: Observation) -> Spectra:
        """Return what the kernels load."""
        pol, weights = observation.channels[:2]
        shares = _normalised(weights)
        dirty, rmsf_lags = self._to_dirty(pol * shares), self._rmsf_lags(shares)
        values = (as_native(each, np.complex128) for each in (dirty, rmsf_lags, pol))
        return Spectra._make((*values, as_native(weights, np.float64)))

    def fit(
        self, observation: Observation, cutoff: float | None, wanted: Wanted = ALL_SPECTRA
    ) -> Fit:
        """Without CLEAN's components, fit only the spectra that peak above `cutoff`.

        That is a flux if positive, in σ if negative, and None for whatever a component must pass.
        """
        spectra, clean = self.spectra(observation), observation.clean
        cutoff = cutoff if clean is None else None
        if self.options.method == "bell2013" and (clean is None or clean.dtype == bool):
            fluxes = self._run_clean(spectra, self._clean_cutoffs(spectra, observation, cutoff))
            cleaned = replace(observation, clean=fluxes if clean is None else fluxes * clean)
            return self.fitter.run(spectra, cleaned, wanted)
        return self.fitter.run(spectra, observation, wanted, cutoff or 0.0)

    def _clean_cutoffs(
        self, spectra: Spectra, observation: Observation, cutoff: float | None
    ) -> Floats:
        level, sigma = cutoff or -_SEEDING_CLEAN_SIGMA, observation.expected_noise()
        if level > 0:
            return np.full(len(observation), level)
        if np.isnan(sigma).any():
            unseeded = replace(observation, clean=None)
            fit = self._joint_fitter().run(spectra, unseeded, ROWS_ONLY, cutoff or 0.0)
            sigma = fit.summary["noise"]
        return -level * sigma

    def _rmsf_lags(self, shares: Floats) -> Complexes:
        """Keep the last RMSF that spectra shared, since a cube's blocks mostly have the same."""
        if len(shares) != 1:
            return self._to_rmsf(shares)
        last = self._last_rmsf
        if last is None or not np.array_equal(last[0], shares):
            last = self._last_rmsf = shares, self._to_rmsf(shares)
        return last[1]

    def _on_grid(self, padded: Complexes) -> Complexes:
        pad = self.fitter.pad
        dirty = padded[:, pad : -pad : self._stride].copy()
        dirty[~dirty.any(axis=1)] = complex(np.nan, np.nan)
        return dirty

    def _joint_fitter(self) -> Fitter:
        """Return a fitter that can measure the noise which CLEAN's cutoff needs."""
        options = replace(self.options, method="joint")
        fitter = Fitter(self.grid, self.band, options, self._stride, has_channels=True)
        fitter.use_channels(self.axes.lamsq_m2, None, self.axes.pivot_m2)
        return fitter

    def _run_clean(self, spectra: Spectra, cutoffs: Floats) -> Complexes:
        from RMutils.util_RM import RMcleaner

        dirty, size = self._on_grid(spectra.dirty), self.grid.size
        lags = spectra.rmsf_lags[:, :: self._stride][:, : size + 1]
        if lags.shape[1] <= size:
            lags = np.pad(lags, ((0, 0), (0, 1)))
        rmsf = np.concatenate([lags[:, :0:-1].conj(), lags], axis=1)
        lag_radm2 = self.grid.step_radm2 * np.arange(-size, size + 1)
        beam, clean = np.full((1, 1), self.band.fwhm_radm2), np.zeros_like(dirty)
        for index in np.flatnonzero(np.abs(dirty).max(axis=1) >= cutoffs):
            cleaner = RMcleaner(
                rmsf[index % len(rmsf), :, None, None],
                lag_radm2,
                self.grid.phi_radm2,
                beam,
                np.zeros((1, 1), dtype=int),
                cutoff=cutoffs[index],
                window=np.nan,
            )
            clean[index] = cleaner.cleanloop((0, 0, dirty[index, :, None, None]))[2]
        return clean


def _normalised(weights: Floats) -> Floats:
    totals = weights.sum(axis=1, keepdims=True)
    return np.asarray(weights / np.where(totals > 0, totals, 1))
