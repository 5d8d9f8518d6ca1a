"""The engine that every command uses: dirty FDFs and an RMSF in, components and spectra out."""

from __future__ import annotations

import threading
from collections.abc import Container
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import (
    Complexes,
    Floats,
    Ints,
    Records,
    aligned,
    as_bytes,
    as_native,
    record,
)
from rmtools_mlclean.core.channel_widths import channel_widths_hz, usual_spacing_hz, widths_at
from rmtools_mlclean.core.engine.channel_rows import geometry_rows, widths_m2
from rmtools_mlclean.core.engine.comb import design_comb
from rmtools_mlclean.core.engine.interpolator import MAX_RADIANS_PER_CELL, design_interpolator
from rmtools_mlclean.core.engine.quadrature import design_rule
from rmtools_mlclean.core.engine.state import Batch, Memory, Output
from rmtools_mlclean.core.fitting.outliers import find_outliers
from rmtools_mlclean.core.geometry import (
    FWHM_TIMES_SPAN,
    SPEED_OF_LIGHT_MS,
    Band,
    FaradayGrid,
    lambda_squared_m2,
)
from rmtools_mlclean.core.headline.state import WEIGHTS
from rmtools_mlclean.core.likelihood import state
from rmtools_mlclean.core.options import METHODS, FitOptions, chance_to_beat
from rmtools_mlclean.core.report.state import CLUSTERS, REQUEST
from rmtools_mlclean.core.results import COMPONENT, SPECTRA, SUMMARY, UNFITTED, Fit
from rmtools_mlclean.core.search.state import RULES, search_memory
from rmtools_mlclean.core.search.thresholds import MAX_MOVES
from rmtools_mlclean.errors import AliasedGridError, InputError

PerSpectrum: TypeAlias = "float | Floats"
Components: TypeAlias = NDArray[Any]  # CLEAN's, as complex fluxes or as marks on their cells

MIN_SAMPLES_PER_FWHM = FWHM_TIMES_SPAN / MAX_RADIANS_PER_CELL

_FEW_CHANNELS = 48  # are as quick to sum as the rule's nodes
_EQUAL_WIDTHS = 1e-3

_NO_SPECTRA = np.zeros((1, 0), dtype=np.complex128)
_fit_batch = EntryPoint("rmtools_mlclean.core.engine.batch", "fit_batch")


class Fitter:
    """The kernels' tables and per-thread memory for one grid, band and set of options.

    It fits on `grid` with each cell cut in `stride`. Both engines are built on it.
    """

    def __init__(
        self,
        grid: FaradayGrid,
        band: Band,
        options: FitOptions,
        stride: int = 1,
    ):
        self.grid, self.band, self.options = grid, band, options
        self.stride, self.step_radm2 = stride, grid.step_radm2 / stride
        self.n_cells = (grid.size - 1) * stride + 1
        interpolator = design_interpolator(self.step_radm2 * band.span_m2, self.n_cells)
        self.pad = interpolator.pad
        self.n_lags = self.n_cells + 2 * self.pad + 1
        self.setup = self._make_setup(stride)
        self._channel_rows: Floats = np.zeros((state.BASIS, 0))
        self._node_rows: Floats = np.zeros((state.BASIS, 0))
        self._rule = np.zeros(1, state.RULE)
        lag_carrier = self._carrier(self.step_radm2 * np.arange(self.n_lags))
        self._tables = state.Tables(
            self.setup,
            interpolator.taps,
            interpolator.extrapolator,
            interpolator.edge_error,
            lag_carrier,
        )
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values, _local=threading.local())

    @property
    def padded_phi_radm2(self) -> Floats:
        cells = np.arange(-self.pad, self.n_cells + self.pad)
        return self.grid.start_radm2 + self.step_radm2 * cells

    @property
    def _is_lean(self) -> bool:
        return self.options.method == "joint" and not (
            self.options.shape_mask or self.setup["has_widths"][0]
        )

    def use_channels(self, lamsq_m2: Floats, width_hz: Floats | None, pivot_m2: float) -> None:
        """Evaluate shapes on these channels, and average over their width if it is given."""
        self.setup["has_channels"] = True
        self._channel_rows = self._rows(lamsq_m2, width_hz, pivot_m2)
        if lamsq_m2.size > _FEW_CHANNELS:
            self._use_rule(width_hz, pivot_m2)

    def use_comb(self, freq_hz: Floats, width_hz: Floats | None) -> None:
        """Evaluate shapes from the FDF. Any widths are those of the channels at `freq_hz`."""
        band, setup = self.band, self.setup
        comb = design_comb(band, self.step_radm2, self.n_cells)
        pivot_m2 = band.lam0sq_m2 or band.centre_m2
        self._use_rule(width_hz, pivot_m2)
        if width_hz is not None:
            width_hz = widths_at(comb.lamsq_m2, freq_hz, width_hz)
        self._channel_rows = self._rows(comb.lamsq_m2, width_hz, pivot_m2)
        self._channel_rows[state.ROOT_WEIGHT] = comb.root_weights
        # Kernels take inner products, which conjugate their first factor.
        solver = np.stack([comb.solver.real, -comb.solver.imag], axis=1)
        parts = self._channel_rows, self._channel_rows[state.BASIS :], np.concatenate(solver)
        setup["teeth_row"], setup["solver_row"] = len(parts[0]), len(parts[0]) + len(parts[1])
        setup["n_teeth"], setup["cells_per_tooth"] = len(solver), comb.cells_per_tooth
        self._channel_rows = np.concatenate(parts)

    def expect_loss(self, freq_hz: Floats, width_hz: Floats) -> None:
        """Note the channels' widths, to tell at which depths they matter."""
        spans_m2 = widths_m2(lambda_squared_m2(freq_hz), width_hz)
        self.setup["mean_square_width_m4"] = np.mean(spans_m2**2)

    def _use_rule(self, width_hz: Floats | None, pivot_m2: float) -> None:
        """Prepare the quick way with shapes, unless the channels differ in width."""
        if width_hz is None and not self.options.shape_mask:
            return
        if width_hz is not None:
            if np.ptp(width_hz) > _EQUAL_WIDTHS * width_hz.mean():
                return
            width_hz = np.full(state.RULE_NODES, width_hz.mean())
        rule, setup = design_rule(self.band, self.step_radm2, self.n_cells), self.setup
        self._node_rows = self._rows(rule.lamsq_m2, width_hz, pivot_m2)
        self._node_rows[state.ROOT_WEIGHT] = 1.0
        solver = np.stack([rule.solver.real, rule.solver.imag], axis=1)
        self._rule["solver"][0, : len(solver)] = solver
        setup["rule_teeth"], setup["rule_cells"] = len(solver), rule.cells_per_tooth
        setup["rule_snr"] = rule.most_snr
        setup["steep_index"], setup["steep_snr"] = rule.steep_index, rule.steep_snr

    def _rows(self, lamsq_m2: Floats, width_hz: Floats | None, pivot_m2: float) -> Floats:
        if width_hz is not None and self.options.method != "joint":
            raise InputError("bell2013 does not model the width of a channel; use joint")
        self.setup["pivot_m2"], self.setup["has_widths"] = pivot_m2, width_hz is not None
        slots, n_shapes = self.options.max_components + 1, self.options.shape_mask.bit_count()
        n_basis = 2 * slots + min(n_shapes * slots, state.SLOTS)
        if width_hz is None and n_shapes == 0:
            n_basis = 0
        rows = geometry_rows(lamsq_m2, width_hz, self.band.centre_m2, pivot_m2)
        return np.pad(rows, ((0, state.BASIS + 2 * n_basis - len(rows)), (0, 0)))

    def run(
        self,
        dirty: Complexes,
        rmsf_lags: Complexes,
        clean: Components | None,
        *,
        noise: PerSpectrum,
        beam_fwhm_radm2: PerSpectrum | None,
        pool_group: Ints | None,
        skip: Ints | None,
        out: Fit | None,
        channels: tuple[Complexes, Floats] | None = None,
        cutoff: float = 0.0,
        filled: Container[str] = SPECTRA,
    ) -> Fit:
        """Fit spectra whose shapes the caller has checked."""
        count = len(dirty)
        pol, weights = channels or (_NO_SPECTRA, np.zeros((1, 0)))
        beam = self.band.fwhm_radm2 if beam_fwhm_radm2 is None else beam_fwhm_radm2
        seeds = _NO_SPECTRA if clean is None else clean
        inputs = state.Spectra(
            as_native(dirty, np.complex128),
            as_native(rmsf_lags, np.complex128),
            as_native(pol, np.complex128),
            as_native(weights, np.float64),
        )
        batch = Batch(
            as_native(seeds if self.options.method == "bell2013" else _NO_SPECTRA, np.complex128),
            as_native(seeds if seeds.dtype == bool else (seeds != 0) & ~np.isnan(seeds), bool),
            np.full(count, noise, dtype=np.float64),
            np.full(count, beam, dtype=np.float64),
            np.full(count, np.arange(count) if pool_group is None else pool_group, dtype=np.int64),
            np.full(count, 0 if skip is None else skip, dtype=np.int64),
            self._rules(clean is not None, cutoff),
            self._request(filled),
        )
        memory, rows = self._thread_memory(count)
        if clean is None:
            memory.search.seeds[:] = 1.0
        summary, spectra = UNFITTED.repeat(count).view(SUMMARY), self._spectra(count, out)
        left = np.empty((count, pol.shape[1]), np.complex128)
        tables = state.LeanTables(*self._tables) if self._is_lean else self._tables
        n_rows = _fit_batch(tables, inputs, batch, memory, Output(summary, rows, *spectra, left))
        components = as_bytes(rows[:n_rows]).copy().view(COMPONENT)
        margin = (dirty.shape[1] - self.n_cells) // 2
        on_grid = dirty[:, margin : margin + self.n_cells : self.stride]
        return Fit(summary, components, *spectra, on_grid, left, np.zeros(left.shape, bool))

    def _make_setup(self, stride: int) -> Records:
        band = self.band
        return record(
            state.SETUP,
            start_radm2=self.grid.start_radm2,
            end_radm2=self.grid.end_radm2,
            step_radm2=self.step_radm2,
            per_step_m2=1 / self.step_radm2,
            n_cells=self.n_cells,
            pad=self.pad,
            stride=stride,
            fwhm_radm2=band.fwhm_radm2,
            centre_m2=band.centre_m2,
            lam0sq_m2=band.lam0sq_m2,
            lamsq_max_m2=abs(band.lamsq_max_m2),
            n_channels=band.n_channels,
        )

    def _rules(self, has_clean: bool, cutoff: float) -> Records:
        options = self.options
        return record(
            RULES,
            has_clean=has_clean,
            cutoff=cutoff,
            bell2013=options.method == "bell2013",
            shapes=options.shape_mask,
            combine=options.shape_mask > 0 and not options.resolved,
            cheap_tests=True,
            max_components=options.max_components,
            max_moves=MAX_MOVES,
            false_alarm=chance_to_beat(options),
            use_bic=options.false_alarm is None,
            flux_cut_sigma=options.flux_cut_sigma,
            tolerance=options.tolerance,
        )

    def _request(self, filled: Container[str]) -> Records:
        low_radm2, high_radm2 = self.options.leakage_radm2 or (np.inf, -np.inf)
        return record(
            REQUEST,
            leakage_low_radm2=low_radm2,
            leakage_high_radm2=high_radm2,
            restores="restored" in filled or "model" in filled,
            fills_residual="residual" in filled,
        )

    def _carrier(self, phi_radm2: Floats) -> Complexes:
        return np.exp(2j * phi_radm2 * (self.band.centre_m2 - self.band.lam0sq_m2))

    def _spectra(self, count: int, out: Fit | None) -> tuple[Complexes, Complexes, Complexes]:
        if out is not None and len(out.model) >= count and out.model.shape[1] == self.grid.size:
            return out.restored[:count], out.residual[:count], out.model[:count]
        restored, residual, model = np.empty((3, count, self.grid.size), np.complex128)
        return restored, residual, model

    def _thread_memory(self, count: int) -> tuple[Memory, Records]:
        memory: tuple[Memory, Records] | None = getattr(self._local, "memory", None)
        if memory is None or len(memory[0].first_models) < count:
            rows = np.empty(count * self.options.max_components, COMPONENT)
            memory = self._local.memory = self._make_memory(count), rows
        return memory

    def _make_memory(self, count: int) -> Memory:
        carrier = self._carrier(self.padded_phi_radm2)
        width = carrier.size + -carrier.size % state.SLACK + state.SLACK
        cells = aligned(np.zeros((state.N_CELL_ROWS, width)))
        cells[state.CARRIER : state.CARRIER + 2, : carrier.size] = carrier.real, carrier.imag
        data = state.DataMemory(
            band=record(state.BAND),
            signal=record(state.SIGNAL),
            noise=record(state.NOISE),
            system=record(state.SYSTEM),
            rule=aligned(self._rule),
            cells=cells,
            rmsf=np.zeros((2, 2 * (self.n_lags + state.SLACK) - 1)),
            channels=aligned(self._channel_rows),
            nodes=aligned(self._node_rows),
        )
        return Memory(
            data=data,
            search=search_memory(self.n_cells),
            support=record(state.SUPPORT),
            clusters=record(CLUSTERS),
            members=np.zeros(state.SLOTS, np.int64),
            weights=record(WEIGHTS),
            first_models=np.empty(count, state.MODEL),
            first_noise=np.empty((count, 2)),
        )


class FdfEngine:
    """Fits dirty FDFs as RM-Tools stores them. Safe to share between threads, and to pickle."""

    def __init__(
        self,
        grid: FaradayGrid,
        band: Band,
        options: FitOptions,
        freq_hz: Floats | None = None,
        channel_width_hz: Any = None,
    ):
        """`freq_hz` are the channels behind the band, if they are known, for their widths."""
        samples = band.fwhm_radm2 / grid.step_radm2
        if samples < MIN_SAMPLES_PER_FWHM:
            raise AliasedGridError(
                f"the Faraday grid has {samples:.2f} samples per FWHM, and below "
                f"{MIN_SAMPLES_PER_FWHM:.2f} it is too close to aliased to fit without the "
                "channels; synthesise it again with -s 3 or more"
            )
        self.grid, self.band, self.options = grid, band, options
        self.freq_hz = freq_hz
        self.fitter = fitter = Fitter(grid, band, options)
        asked: Any = options.channel_width_hz if channel_width_hz is None else channel_width_hz
        if freq_hz is None and (np.ndim(asked) or isinstance(asked, str)):
            raise InputError(
                "the RMSF does not show how wide the channels are; give their frequencies "
                "(--freq), or one width in Hz"
            )
        ends_m2 = np.abs([band.lamsq_max_m2, band.lamsq_min_m2])
        listed_hz = (
            np.linspace(*SPEED_OF_LIGHT_MS / np.sqrt(ends_m2)) if freq_hz is None else freq_hz
        )
        width_hz = channel_widths_hz(listed_hz, asked)
        if width_hz is not None or freq_hz is not None:
            fitter.expect_loss(
                listed_hz, usual_spacing_hz(listed_hz) if width_hz is None else width_hz
            )
        if width_hz is not None or options.shape_mask:
            fitter.use_comb(listed_hz, width_hz)

    def fit(
        self,
        dirty: Complexes,
        rmsf_lags: Complexes,
        clean: Components,
        *,
        noise: PerSpectrum = np.nan,
        beam_fwhm_radm2: PerSpectrum | None = None,
        pool_group: Ints | None = None,
        skip: Ints | None = None,
        out: Fit | None = None,
        filled: Container[str] = SPECTRA,
    ) -> Fit:
        """Fit n spectra. A blank or pathological one is flagged, and never raises.

        Args:
            dirty: (n, planes), Σ w p exp(−2iφ(λ² − λ₀²)) / Σ w.
            rmsf_lags: (1 or n, at least planes), the RMSF from zero lag upwards.
            clean: (n, planes) CLEAN components. For `joint`, booleans that mark them will do.
            noise: σ_F, or NaN to measure it from the residual.
            beam_fwhm_radm2: Width of the restoring beam; by default the resolution.
            pool_group: Consecutive spectra with equal values may pool their measured noise.
                Nothing else makes one spectrum's result depend on another.
            skip: Flag bits of spectra to leave as they are.
            out: An earlier result whose spectra may be overwritten.
            filled: The result's spectra that are wanted. The others mean nothing.
        """
        count, size = len(dirty), self.grid.size
        check_shape("dirty FDF", dirty, (count,), size)
        check_shape("CLEAN model", clean, (count,), size)
        check_shape("RMSF", rmsf_lags[..., :size], (1, count), size)
        return self.fitter.run(
            dirty,
            rmsf_lags[:, : size + 1],
            clean,
            noise=noise,
            beam_fwhm_radm2=beam_fwhm_radm2,
            pool_group=pool_group,
            skip=skip,
            out=out,
            filled=filled,
        )


def check_shape(name: str, array: NDArray[Any], counts: tuple[int, ...], length: int) -> None:
    """Refuse an array that kernels, which do not check bounds, would read past."""
    if array.ndim != 2 or len(array) not in counts or array.shape[1] != length:
        raise InputError(f"the {name} has shape {array.shape}, not {(counts[-1], length)}")


def load_kernels() -> None:
    """Compile all the fit's kernels, or load them from the cache."""
    grid, band = FaradayGrid(0.0, 1.0, 3), Band(1.0, 2.0, 1.5, 3)
    blank = np.zeros((1, 3), dtype=np.complex128)
    for method in METHODS:
        fit = FdfEngine(grid, band, FitOptions(method=method)).fit(blank, blank, blank)
    find_outliers(blank, np.ones((1, 3)), fit.summary, np.arange(3.0))
