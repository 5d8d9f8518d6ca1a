"""Set up the chain for one spectrum, and run it until the draws suffice."""

from __future__ import annotations

import math

import numpy as np

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import (
    Complexes,
    Floats,
    Record,
    Records,
    aligned,
    as_items,
    record,
)
from rmtools_mlclean.core.channel_widths import widths_at
from rmtools_mlclean.core.engine.channel_rows import channel_rows
from rmtools_mlclean.core.engine.choice import Engine
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood import state
from rmtools_mlclean.core.observation import Axes, Observation
from rmtools_mlclean.core.posterior.condense import FDF_PRECISION, NODE_BLOCK, condense
from rmtools_mlclean.core.posterior.draws import Draws
from rmtools_mlclean.core.posterior.leakage import Leakage
from rmtools_mlclean.core.posterior.setting import noise_of, prior_of, window_of
from rmtools_mlclean.core.posterior.state import N_WALKERS, RUN, WALKER, Chain
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.core.shapes import GAUSSIAN, THIN

N_DRAWS, _MORE_IF_CHOSEN = 256, 4  # one model's draws are cheap, and its intervals are compared
_FIRST_MOVES = 12  # between draws; each further round doubles the run
_N_DISCARDED = 32  # draws, while the chain settles
_LEAP_SHARE, _FIRST_LEAP_SHARE = 0.1, 0.4
_PLAIN_LEAP_SHARE = 0.03  # a lone point or Gaussian has few other descriptions, and near ones
# Loss within channels is slow to model, and the kernels do so from 0.02σ of the peak. Draws
# scatter too much to need that.
_WIDTH_LENIENCE = 15.0
# Independent draws: so many give a 1σ interval to about a sixth, and so few are flagged.
_ENOUGH_DRAWS, _FEW_DRAWS = 40, 24
_MOST_WORK = 2e7  # moves × channels × (components + 1), which is about a second

_run_chain = EntryPoint("rmtools_mlclean.core.posterior.chain", "run_chain")
_sum_rows = EntryPoint("rmtools_mlclean.core.posterior.features", "sum_rows")
_locate_features = EntryPoint("rmtools_mlclean.core.posterior.features", "locate_features")


class Sampling:
    """One spectrum's chain, which starts from the search's fit of it."""

    def __init__(self, engine: Engine, spectrum: Observation, rows: Records, summary: Record):
        self._fitter = fitter = engine.fitter
        self._rows, self._reported_noise = rows, summary["noise"]
        flux = math.sqrt(np.sum(rows["snr"] ** 2)) * summary["noise"]
        noise, noise_dof = noise_of(spectrum, summary, fitter.options.priors)
        if not spectrum.axes.has_channels:
            noise = max(noise, FDF_PRECISION * flux)
        window = window_of(spectrum.axes, rows)
        self.condensed = condense(spectrum, window)
        size = spectrum.leakage_size(fitter.options)[0]
        self.leakage = Leakage.of(spectrum, size, noise) if size > 0 else None
        # Results then depend on nothing but the spectrum, and not on its unit or its rounding.
        run = record(RUN, noise_dof=noise_dof, seed=round(1e4 * flux / noise) * 2**20 % 2**63)
        channels, leakage_shares = self._lay_out(spectrum.axes, run[0])
        self._memory = fitter.loaded(engine.spectra(spectrum))._replace(channels=channels)
        self._memory.noise["sigma"] = noise
        self._memory.signal["peak"] /= _WIDTH_LENIENCE
        prior = prior_of(fitter, spectrum, window, flux / noise)
        models, walkers = np.zeros(N_WALKERS, state.MODEL), np.zeros(N_WALKERS, WALKER)
        self._chain = Chain(prior, run, models, walkers, leakage_shares)

    def _lay_out(self, axes: Axes, run: Record) -> tuple[Floats, Floats]:
        """Return the kernels' rows, with the data and any leakage, and the leakage's shares."""
        values = self.condensed.values
        leakage_rows: Complexes = np.zeros((0, 0), np.complex128)
        shares: Floats = np.zeros(0)
        if self.leakage:
            values, leakage_rows, shares = self.leakage.discounted(self.condensed)
        most = self._fitter.options.max_components
        run["leakage_row"] = state.BASIS + 2 * (2 * most + state.SLOTS)
        run["walker_row"] = run["leakage_row"] + 2 * shares.size
        channels = self._channel_rows(axes, run["walker_row"] + 2 * most * N_WALKERS)
        _put(channels, state.DATA, values[None])
        _put(channels, run["leakage_row"], leakage_rows)
        return channels, shares

    def _channel_rows(self, axes: Axes, n_rows: int) -> Floats:
        """Fill the last block with channels of no weight."""
        lamsq_m2, roots = self.condensed[:2]
        lamsq_m2 = np.resize(lamsq_m2, roots.size + -roots.size % NODE_BLOCK)
        width_hz = axes.modelled_widths_hz(self._fitter.options)
        if width_hz is not None:
            width_hz = widths_at(lamsq_m2, axes.channels_hz, width_hz)
        n_basis = (n_rows - state.BASIS) // 2
        with np.errstate(invalid="ignore"):
            rows = channel_rows(lamsq_m2, width_hz, axes.band.centre_m2, axes.pivot_m2, n_basis)
        rows[: state.BASIS] = np.nan_to_num(rows[: state.BASIS])
        rows[state.ROOT_WEIGHT, : roots.size] = roots
        return aligned(rows)

    def sample(self) -> tuple[Draws | None, bool]:
        """Return the draws, if the chain could start, and whether they have converged."""
        n_moves = _FIRST_MOVES
        n_draws = N_DRAWS * (_MORE_IF_CHOSEN if self._fitter.options.model else 1)
        if self._advance(_N_DISCARDED, n_moves, self._rows).size == 0:
            return None, False
        rows = self._advance(n_draws, n_moves)
        while True:
            draws = Draws(rows)
            n_independent = draws.independent_count()
            work = 2 * n_draws * n_moves * self._memory.channels.shape[1] * (rows.shape[1] + 1)
            if n_independent >= _ENOUGH_DRAWS or work > _MOST_WORK:
                return draws, n_independent >= _FEW_DRAWS
            n_moves *= 2
            rows = _joined(rows[1::2], self._advance(n_draws // 2, n_moves))

    def _advance(self, n_draws: int, n_moves: int, start: Records | None = None) -> Records:
        fitter, self._chain.run["n_moves"] = self._fitter, n_moves
        rows = np.zeros((fitter.options.max_components, n_draws), COMPONENT)
        self._chain.run["is_settling"] = start is not None
        is_plain = self._rows["shape"].tolist() in ([THIN], [GAUSSIAN])
        leap_share = _PLAIN_LEAP_SHARE if is_plain else _LEAP_SHARE
        self._chain.run["leap_share"] = leap_share if start is None else _FIRST_LEAP_SHARE
        start = self._rows[:0] if start is None else start
        most = _run_chain(fitter.model_tables, self._memory, self._chain, start, rows)
        if most < 0:
            return rows[:0]
        rows = np.ascontiguousarray(as_items(rows[: max(most, 1)]).T).view(COMPONENT)
        rows["snr"] *= self._memory.noise["sigma"][0] / self._reported_noise
        if fitter.options.leakage_radm2:
            (low_radm2, high_radm2), phi_radm2 = fitter.options.leakage_radm2, rows["phi_radm2"]
            rows["flags"][(low_radm2 <= phi_radm2) & (phi_radm2 <= high_radm2)] = Flag.LEAKAGE
        return rows

    def spectra_of(self, rows: Records, count: int) -> Complexes:
        """Return so many sums of rows, by their `spectrum`, on the condensed channels."""
        out = np.zeros((count, self._memory.channels.shape[1]), np.complex128)
        _sum_rows(self._fitter.model_tables, self._memory, np.zeros(1, state.MODEL), rows, out)
        return out

    def peaks_of(self, rows: Records, count: int, near_radm2: float) -> Floats:
        """Return each such sum's depth, angle in mid-band, RMS, and χ² against one depth."""
        peaks = np.full((count, 4), near_radm2)
        _locate_features(self._memory.channels, self.spectra_of(rows, count), peaks)
        peaks[:, 3] /= self._memory.noise["sigma"][0] ** 2
        return peaks


def _put(channels: Floats, first_row: int, values: Complexes) -> None:
    """Store (rows, channels) as real and imaginary rows in turn."""
    rows = channels[first_row : first_row + 2 * len(values), : values.shape[1]]
    rows[::2], rows[1::2] = values.real, values.imag


def _joined(first: Records, second: Records) -> Records:
    rows = np.zeros((len(first) + len(second), max(first.shape[1], second.shape[1])), COMPONENT)
    as_items(rows)[: len(first), : first.shape[1]] = as_items(first)
    as_items(rows)[len(first) :, : second.shape[1]] = as_items(second)
    return rows
