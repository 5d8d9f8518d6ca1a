"""What both engines are built on: the kernels' tables and memory, and the fused call."""

from __future__ import annotations

import threading

import numpy as np

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import (
    Complexes,
    Floats,
    Records,
    aligned,
    as_bytes,
    as_items,
    as_native,
    record,
)
from rmtools_mlclean.core.channel_widths import usual_spacing_hz, widths_at
from rmtools_mlclean.core.chosen.state import make_plan
from rmtools_mlclean.core.engine.bounds import chosen_limits, is_wide, shape_bounds
from rmtools_mlclean.core.engine.channel_rows import channel_rows, widths_m2
from rmtools_mlclean.core.engine.comb import design_comb
from rmtools_mlclean.core.engine.interpolator import design_interpolator
from rmtools_mlclean.core.engine.quadrature import design_rule
from rmtools_mlclean.core.engine.state import Batch, Found, Memory, Output
from rmtools_mlclean.core.geometry import (
    Band,
    FaradayGrid,
    lambda_squared_m2,
)
from rmtools_mlclean.core.headline.state import WEIGHTS
from rmtools_mlclean.core.likelihood import state
from rmtools_mlclean.core.model_text import parse_model
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.options import FitOptions, ThoroughOptions, chance_to_beat
from rmtools_mlclean.core.report.state import CLUSTERS, REQUEST
from rmtools_mlclean.core.results import COMPONENT, SUMMARY, UNFITTED, Fit, Wanted
from rmtools_mlclean.core.search.state import RULES, search_memory
from rmtools_mlclean.core.search.thresholds import MAX_MOVES
from rmtools_mlclean.errors import InputError

_FEW_CHANNELS = 48  # are as quick to sum as the rule's nodes
_EQUAL_WIDTHS = 1e-3

NO_SPECTRA = np.zeros((1, 0), dtype=np.complex128)
_fit_chosen = EntryPoint("rmtools_mlclean.core.engine.chosen_batch", "fit_chosen_batch")
load_first = EntryPoint("rmtools_mlclean.core.likelihood.entries", "load_first")
_fit_batch = EntryPoint("rmtools_mlclean.core.engine.batch", "fit_batch")


class Fitter:
    """The kernels' tables and per-thread memory for one grid, band and set of options.

    It fits on `grid` with each cell cut in `stride`. Threads may share it.
    """

    def __init__(
        self,
        grid: FaradayGrid,
        band: Band,
        options: FitOptions,
        stride: int = 1,
        has_channels: bool = False,
    ):
        self.grid, self.band, self.options = grid, band, options
        self.stride, self.step_radm2 = stride, grid.step_radm2 / stride
        self.n_cells = (grid.size - 1) * stride + 1
        interpolator = design_interpolator(self.step_radm2 * band.span_m2, self.n_cells)
        self.pad = interpolator.pad
        self.n_lags = self.n_cells + 2 * self.pad + 1
        self.setup = self._make_setup(stride, has_channels)
        self._channel_rows: Floats = np.zeros((state.BASIS, 0))
        self._node_rows: Floats = np.zeros((state.BASIS, 0))
        self._rule = np.zeros(1, state.RULE)
        lag_carrier = self._carrier(self.step_radm2 * np.arange(self.n_lags))
        self.tables = state.Tables(
            self.setup,
            record(state.LIMITS),
            interpolator.taps,
            interpolator.extrapolator,
            interpolator.edge_error,
            lag_carrier,
        )
        self._local = threading.local()
        self._model = model = None if options.model is None else parse_model(options.model)
        # A chosen model takes the place of what the search for thin components has found.
        self._searched_shapes = 0 if model else options.shape_mask
        limits = chosen_limits(model, self.setup[0]) if model else self.tables.limits
        self.model_tables = self.tables._replace(limits=limits)

    @property
    def padded_phi_radm2(self) -> Floats:
        cells = np.arange(-self.pad, self.n_cells + self.pad)
        return self.grid.start_radm2 + self.step_radm2 * cells

    @property
    def _is_lean(self) -> bool:
        return self.options.method == "joint" and not (
            self._searched_shapes or self.setup["has_widths"][0]
        )

    def use_channels(self, lamsq_m2: Floats, width_hz: Floats | None, pivot_m2: float) -> None:
        """Evaluate shapes on these channels, and average over their width if it is given."""
        self._channel_rows = self._rows(lamsq_m2, width_hz, pivot_m2)
        if lamsq_m2.size > _FEW_CHANNELS:
            self._use_rule(width_hz, pivot_m2)

    def use_comb(self, freq_hz: Floats, width_hz: Floats | None, pivot_m2: float) -> None:
        """Evaluate shapes from the FDF. Any widths are those of the channels at `freq_hz`."""
        band, setup = self.band, self.setup
        comb = design_comb(band, self.step_radm2, self.n_cells)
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

    def expect_loss(self, freq_hz: Floats, width_hz: Floats | None) -> None:
        """Note the channels' widths, to tell at which depths they matter."""
        width_hz = usual_spacing_hz(freq_hz) if width_hz is None else width_hz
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
        return channel_rows(lamsq_m2, width_hz, self.band.centre_m2, pivot_m2, n_basis)

    def run(
        self, spectra: state.Spectra, observation: Observation, wanted: Wanted, cutoff: float = 0.0
    ) -> Fit:
        """Search and report these spectra, of which the observation says the rest."""
        count, clean, dirty = len(observation), observation.clean, spectra.dirty
        beam, groups = observation.beam_fwhm_radm2, observation.noise.neighbours
        seeds = NO_SPECTRA if clean is None else clean
        batch = Batch(
            as_native(seeds if self.options.method == "bell2013" else NO_SPECTRA, np.complex128),
            as_native(seeds if seeds.dtype == bool else (seeds != 0) & ~np.isnan(seeds), bool),
            observation.expected_noise(),
            np.full(count, self.band.fwhm_radm2 if beam is None else beam, dtype=np.float64),
            np.full(count, np.arange(count) if groups is None else groups, dtype=np.int64),
            np.full(count, 0 if observation.skip is None else observation.skip, dtype=np.int64),
            np.where(observation.knows_stokes_i, self.options.priors.index_scale, np.inf),
            self._rules(clean is not None, cutoff),
            self._request(wanted),
            np.empty(0, COMPONENT) if wanted.model is None else wanted.model,
        )
        memory, rows = self._thread_memory(count)
        if clean is None:
            memory.search.seeds[:] = 1.0
        summary, planes = UNFITTED.repeat(count).view(SUMMARY), self._spectra(count, wanted.reuse)
        left = np.empty((count, spectra.pol.shape[1]), np.complex128)
        tables = state.LeanTables(*self.tables) if self._is_lean else self.tables
        arguments = spectra, batch, memory, Output(summary, rows, *planes, left)
        components = as_bytes(rows[: _fit_batch(tables, *arguments)]).copy().view(COMPONENT)
        if self._model and components.size:
            found = Found(
                summary.copy(), components, make_plan(self._model, self.setup["is_wide_band"][0])
            )
            as_items(summary)[summary["n_components"] > 0] = UNFITTED
            n_rows = _fit_chosen(self.model_tables, *arguments, found)
            components = as_bytes(rows[:n_rows]).copy().view(COMPONENT)
        margin = (dirty.shape[1] - self.n_cells) // 2
        on_grid = dirty[:, margin : margin + self.n_cells : self.stride]
        outliers, posteriors = np.zeros(left.shape, bool), np.empty(count, object)
        return Fit(summary, components, *planes, on_grid, left, outliers, posteriors)

    def _make_setup(self, stride: int, has_channels: bool) -> Records:
        band = self.band
        low, high, reach = shape_bounds(band, has_channels)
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
            has_channels=has_channels,
            is_wide_band=has_channels and is_wide(band),
            low=low,
            high=high,
            reach=reach,
        )

    def _rules(self, has_clean: bool, cutoff: float) -> Records:
        options = self.options
        return record(
            RULES,
            has_clean=has_clean,
            cutoff=cutoff,
            bell2013=options.method == "bell2013",
            shapes=self._searched_shapes,
            combine=self._searched_shapes > 0 and not options.resolved,
            cheap_tests=not isinstance(options, ThoroughOptions),
            max_components=options.max_components,
            max_moves=MAX_MOVES,
            false_alarm=chance_to_beat(options),
            use_bic=options.false_alarm is None,
            flux_cut_sigma=options.flux_cut_sigma,
            tolerance=options.tolerance,
        )

    def _request(self, wanted: Wanted) -> Records:
        filled = wanted.spectra
        low_radm2, high_radm2 = self.options.leakage_radm2 or (np.inf, -np.inf)
        return record(
            REQUEST,
            leakage_low_radm2=low_radm2,
            leakage_high_radm2=high_radm2,
            restores="restored" in filled or "model" in filled,
            fills_residual="residual" in filled,
            only_depths=self._model is not None,
            has_model=wanted.model is not None,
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

    def data_memory(self) -> state.DataMemory:
        """Return new room for one spectrum and the equations of one model."""
        carrier = self._carrier(self.padded_phi_radm2)
        width = carrier.size + -carrier.size % state.SLACK + state.SLACK
        cells = aligned(np.zeros((state.N_CELL_ROWS, width)))
        cells[state.CARRIER : state.CARRIER + 2, : carrier.size] = carrier.real, carrier.imag
        return state.DataMemory(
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

    def loaded(self, spectra: state.Spectra) -> state.DataMemory:
        """Return this thread's memory, which holds the first spectrum until its next fit."""
        memory = self._thread_memory(1)[0].data
        load_first(self.tables, memory, spectra)
        return memory

    def _make_memory(self, count: int) -> Memory:
        return Memory(
            data=self.data_memory(),
            search=search_memory(self.n_cells),
            support=record(state.SUPPORT),
            clusters=record(CLUSTERS),
            members=np.zeros(state.SLOTS, np.int64),
            weights=record(WEIGHTS),
            first_models=np.empty(count, state.MODEL),
            first_noise=np.empty((count, 2)),
        )
