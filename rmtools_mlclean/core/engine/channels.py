"""Fit channels: synthesise a well-sampled FDF and RMSF, and hand them to the same kernels."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.channel_widths import channel_widths_hz, usual_spacing_hz
from rmtools_mlclean.core.engine.fitter import Fitter, PerSpectrum, check_shape
from rmtools_mlclean.core.fitting.beyond import flag_signal_beyond
from rmtools_mlclean.core.fitting.outliers import without_outliers
from rmtools_mlclean.core.geometry import MAX_PLANES, Band, FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import SPECTRA, Fit
from rmtools_mlclean.core.synthesis import Transform
from rmtools_mlclean.errors import InputError

_LEAST_SAMPLES_PER_FWHM = 2.9
_SEEDING_CLEAN_SIGMA = 3.0


@dataclasses.dataclass(frozen=True)
class _Job:
    """The arguments of `ChannelEngine.fit` that a repeated fit needs too."""

    pol: Complexes
    clean: Complexes | None
    cutoff: float | None
    noise: PerSpectrum | None
    beam_fwhm_radm2: PerSpectrum | None
    pool_group: Ints | None
    skip: Ints | None
    is_repeat: bool = False

    def again(self, chosen: Ints) -> _Job:
        """Return the job for spectra that have lost channels, and so have no like neighbours."""

        def own(values: PerSpectrum | None) -> PerSpectrum | None:
            return None if values is None else np.full(len(self.pol), values)[chosen]

        clean = self.clean
        if clean is not None:
            # CLEAN stays the detector, but the bad channels chose its cells.
            clean = np.ones(clean.shape[1]) * clean[chosen].any(axis=1, keepdims=True) + 0j
        noise, beam = own(self.noise), own(self.beam_fwhm_radm2)
        return _Job(self.pol[chosen], clean, self.cutoff, noise, beam, None, None, True)


class ChannelEngine:
    """Fits Q + iU by channel, on a grid of any step. Threads may share it, and it pickles."""

    def __init__(
        self,
        grid: FaradayGrid,
        freq_hz: Floats,
        lam0sq_m2: float,
        options: FitOptions,
        channel_width_hz: Any = None,
        filled: frozenset[str] = SPECTRA,
    ):
        """`channel_width_hz` may be an array, and overrides that of the options.

        Only the `filled` spectra of its results mean anything.
        """
        self.grid, self.options, self._filled = grid, options, filled
        self.band = band = Band.from_frequencies(freq_hz, lam0sq_m2)
        self._stride = math.ceil(_LEAST_SAMPLES_PER_FWHM * grid.step_radm2 / band.fwhm_radm2)
        if (grid.size - 1) * self._stride >= MAX_PLANES:
            raise InputError(
                f"the Faraday range needs more than the limit of {MAX_PLANES:,} planes; "
                "shorten it (-l), and check that the frequencies are in Hz"
            )
        self.fitter = fitter = Fitter(grid, band, options, self._stride)
        self._lamsq_m2 = lamsq = lambda_squared_m2(freq_hz)
        # Shapes are 1 here. With --super-resolution λ₀² is 0, where a power law has no value.
        self.pivot_m2 = lam0sq_m2 or float(lamsq.mean())
        freq_hz = np.asarray(freq_hz, np.float64)
        asked = options.channel_width_hz if channel_width_hz is None else channel_width_hz
        self.width_hz = width_hz = channel_widths_hz(freq_hz, asked)
        fitter.use_channels(lamsq, width_hz, self.pivot_m2)
        fitter.expect_loss(freq_hz, usual_spacing_hz(freq_hz) if width_hz is None else width_hz)
        depths, offset_m2 = fitter.padded_phi_radm2, lamsq - lam0sq_m2
        self._to_dirty = Transform(offset_m2, depths[0], fitter.step_radm2, depths.size)
        self._to_rmsf = Transform(offset_m2, 0.0, fitter.step_radm2, fitter.n_lags)
        self._last_rmsf: tuple[Floats, Complexes] | None = None

    def fit(
        self,
        pol: Complexes,
        weights: Floats,
        clean: Complexes | None = None,
        *,
        cutoff: float | None = -6.0,
        noise: PerSpectrum | None = None,
        beam_fwhm_radm2: PerSpectrum | None = None,
        pool_group: Ints | None = None,
        skip: Ints | None = None,
        out: Fit | None = None,
    ) -> Fit:
        """Fit n spectra. The arguments not described here are those of `FdfEngine.fit`.

        Args:
            pol: (n, channels) Q + iU, NaN where flagged.
            weights: (1 or n, channels) inverse variances, 0 or NaN where flagged.
            clean: (n, planes) CLEAN components. Without them, `joint` seeds itself and
                `bell2013` runs RM-Tools' CLEAN.
            cutoff: Without `clean`, fit only spectra that peak above this: flux if positive,
                σ if negative, and None for whatever the penalty admits.
            noise: σ_F; None takes it from the weights.
        """
        pol, weights = self._flag(pol, weights)
        if clean is not None:
            check_shape("CLEAN model", clean, (len(pol),), self.grid.size)
        job = _Job(pol, clean, cutoff, noise, beam_fwhm_radm2, pool_group, skip)
        fit = self._fit_once(job, weights, out)
        if not self.options.keep_outliers:
            fit = without_outliers(
                fit,
                weights,
                self._lamsq_m2 - self.band.lam0sq_m2,
                lambda chosen, kept: self._fit_once(job.again(chosen), kept, None),
            )
        flag_signal_beyond(fit, weights, self._lamsq_m2, self.grid)
        return fit

    def _fit_once(self, job: _Job, weights: Floats, out: Fit | None) -> Fit:
        shares, noise = _normalised(weights), job.noise
        dirty, rmsf_lags = self._to_dirty(job.pol * shares), self._rmsf_lags(shares)
        if noise is None:
            with np.errstate(divide="ignore"):
                noise = 1 / np.sqrt(weights.sum(axis=1))

        def run(fitter: Fitter, seeds: Complexes | None, level: float | None) -> Fit:
            return fitter.run(
                dirty,
                rmsf_lags,
                seeds,
                noise=noise,
                beam_fwhm_radm2=job.beam_fwhm_radm2,
                pool_group=job.pool_group,
                skip=job.skip,
                out=out,
                channels=(job.pol, weights),
                cutoff=level or 0.0,
                filled=self._filled,
            )

        clean, cutoff = job.clean, job.cutoff if job.clean is None else None
        if self.options.method == "bell2013" and (clean is None or job.is_repeat):
            sigma = np.full(len(dirty), noise)
            if np.isnan(sigma).any():
                sigma = run(self._joint_fitter(), None, cutoff).summary["noise"]
            level = cutoff or -_SEEDING_CLEAN_SIGMA
            cutoffs = -level * sigma if level < 0 else np.full(len(dirty), level)
            clean = self._run_clean(dirty, rmsf_lags, cutoffs) * (1 if clean is None else clean)
        return run(self.fitter, clean, cutoff if clean is None else None)

    def _rmsf_lags(self, shares: Floats) -> Complexes:
        """Keep the last RMSF that spectra shared, since a cube's blocks mostly have the same."""
        if len(shares) != 1:
            return self._to_rmsf(shares)
        last = self._last_rmsf
        if last is None or not np.array_equal(last[0], shares):
            last = self._last_rmsf = shares, self._to_rmsf(shares)
        return last[1]

    def _flag(self, pol: Complexes, weights: Floats) -> tuple[Complexes, Floats]:
        """Zero the values and weights of unusable channels, sharing weights where possible."""
        check_shape("Q and U", pol, (len(pol),), self.band.n_channels)
        check_shape("weights", weights, (1, len(pol)), self.band.n_channels)
        weights = np.where((weights > 0) & (weights < np.inf), weights, np.float64(0))
        finite = np.isfinite(pol)
        if finite.all():
            return pol, weights
        # Blank spectra come out as zeros whatever their weights, so they need none of their own.
        live = finite[finite.any(axis=1)]
        shared = len(live) > 0 and (live == live[0]).all()
        return np.where(finite, pol, 0), weights * (live[:1] if shared else finite)

    def _on_grid(self, padded: Complexes) -> Complexes:
        pad = self.fitter.pad
        dirty = padded[:, pad : -pad : self._stride].copy()
        dirty[~dirty.any(axis=1)] = complex(np.nan, np.nan)
        return dirty

    def _joint_fitter(self) -> Fitter:
        """Return a fitter that can measure the noise which CLEAN's cutoff needs."""
        options = dataclasses.replace(self.options, method="joint")
        fitter = Fitter(self.grid, self.band, options, self._stride)
        fitter.use_channels(self._lamsq_m2, None, self.pivot_m2)
        return fitter

    def _run_clean(self, padded: Complexes, rmsf_lags: Complexes, cutoffs: Floats) -> Complexes:
        from RMutils.util_RM import RMcleaner

        dirty, size = self._on_grid(padded), self.grid.size
        lags = rmsf_lags[:, :: self._stride][:, : size + 1]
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
