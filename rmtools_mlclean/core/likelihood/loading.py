"""Bring one spectrum, its RMSF and its channels into working memory, without the carrier."""

import math

import numpy as np

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.compiling.quads import QUAD, load, store
from rmtools_mlclean.core.arrays import Bools, Complexes, Floats
from rmtools_mlclean.core.likelihood.quadrature import OF_DIRTY, OF_RMSF, forget_weights
from rmtools_mlclean.core.likelihood.sampling import extrapolate, power, rmsf_at
from rmtools_mlclean.core.likelihood.state import (
    ALLOWED,
    CARRIER,
    DATA,
    DIRTY,
    POWER,
    RESIDUAL,
    ROOT_WEIGHT,
    SLACK,
    Tables,
    Work,
)
from rmtools_mlclean.core.shapes import GAUSSIAN, POWER_LAW

# Float32 channels hold a peak to about this fraction, RM-Tools' single-precision transform to this,
# and float32 frequencies its phase to this per radian.
_CHANNEL_PRECISION = 2e-6
_FDF_PRECISION = 3e-5
_PHASE_PRECISION = 2e-7
_CELL_BITS = 2**28 - 1


@kernel
def load_rmsf(work: Work, tables: Tables, lags: Complexes) -> bool:
    """Mirror and extend an RMSF given from zero lag upwards. Return whether it is usable."""
    real, imag = work.rmsf[0], work.rmsf[1]
    zero = real.size // 2
    n_lags = zero + 1 - SLACK
    count = min(lags.size, n_lags)
    if not abs(lags[0].real - 1) < 1e-3:
        return False
    total = 0.0
    for lag in range(count):
        value = lags[lag] * tables.lag_carrier[lag]
        real[zero + lag], imag[zero + lag] = value.real, value.imag
        total += power(value)
    if not total <= 1.01 * count:
        return False
    if count + work.setup.pad <= n_lags:
        extrapolate(work.rmsf, tables.extrapolator, zero + count - 1, 1)
    real[zero], imag[zero] = 1.0, 0.0
    for lag in range(1, n_lags):
        real[zero - lag], imag[zero - lag] = real[zero + lag], -imag[zero + lag]
    return _describe_rmsf(work)


@kernel
def _describe_rmsf(work: Work) -> bool:
    status, n_cells = work.status, work.setup.n_cells
    _, slope, bend = rmsf_at(work, 0.0)
    status.n_thresholds = work.comb.n_lags = work.comb.n_factorised = 0
    forget_weights(work.rule, OF_RMSF)
    status.mean_offset_m2 = -slope.imag / 2
    status.mean_square_m4 = -bend.real / 4
    status.grid_loss = power(rmsf_at(work, work.setup.step_radm2 / 2)[0])
    # Noise is correlated by R, which sets the scatter of its mean power over the grid.
    zero = work.rmsf.shape[1] // 2
    real, imag = work.rmsf[0, zero:], work.rmsf[1, zero:]
    overlap = 0.0
    for lag in range(n_cells):
        overlap += (n_cells - lag) * (real[lag] ** 2 + imag[lag] ** 2)
    status.n_independent = n_cells * (n_cells / (2 * overlap - n_cells))
    return bool(status.mean_square_m4 - status.mean_offset_m2**2 > 1e-6 * status.mean_square_m4)


@kernel
def load_dirty(work: Work, tables: Tables, dirty: Complexes) -> bool:
    """Start a fit with an empty model. Return whether the spectrum holds data."""
    setup, status, cells = work.setup, work.status, work.cells
    first = (setup.n_cells - dirty.size) // 2 + setup.pad
    real, imag = cells[DIRTY, first:], cells[DIRTY + 1, first:]
    cos, sin = cells[CARRIER, first:], cells[CARRIER + 1, first:]
    total = 0.0
    for cell in range(dirty.size):
        value = dirty[cell] * complex(cos[cell], sin[cell])
        real[cell], imag[cell] = value.real, value.imag
        total += power(value)
    if not 0 < total < math.inf:
        return False
    if first > 0:
        extrapolate(cells[DIRTY:], tables.extrapolator, first, -1)
        extrapolate(cells[DIRTY:], tables.extrapolator, first + dirty.size - 1, 1)
    reset_residual(work)
    update_power(work)
    top = strongest_cell(cells[POWER, : setup.n_cells])
    status.peak = math.sqrt(cells[POWER, top])
    phase = abs(setup.start_radm2 + top * setup.step_radm2) * setup.lamsq_max_m2
    precision = _CHANNEL_PRECISION if setup.has_channels else _FDF_PRECISION
    status.noise_floor = status.peak * (precision + _PHASE_PRECISION * phase)
    status.bits, status.moves, status.residual_fresh = 0, 0, 1
    status.n_channels, status.most_components = setup.n_channels, setup.max_components
    # The search begins with the two shapes that have one peak in likelihood, one at a time.
    status.shapes, status.combine, status.effort = setup.shapes & (POWER_LAW | GAUSSIAN), 0, 0.0
    forget_weights(work.rule, OF_DIRTY)
    work.rival.count = work.next_rival.count = 0
    work.rival.gain = work.next_rival.gain = -math.inf
    work.model.count, work.model.gain, work.model.converged = 0, 0.0, 1
    return True


@kernel
def load_clean(work: Work, cleaned: Bools) -> bool:
    """Mark the cells that hold CLEAN components. Return whether there are any."""
    allowed = work.cells[ALLOWED]
    count = 0
    for cell in range(cleaned.size):
        allowed[cell] = cleaned[cell]
        count += cleaned[cell]
    if work.setup.stride > 1:
        for cell in range(work.setup.n_cells - 1, -1, -1):
            allowed[cell] = allowed[(cell + work.setup.stride // 2) // work.setup.stride]
    return count > 0


@kernel
def load_channels(work: Work, pol: Complexes, weights: Floats) -> float:
    """Store the channels times the roots of their weights. Return the σ_F that these imply."""
    channels = work.channels
    total, count, channel_power = 0.0, 0, 0.0
    for channel in range(pol.size):
        total += weights[channel]
        count += weights[channel] > 0
    for channel in range(pol.size):
        root = math.sqrt(weights[channel] / total)
        channels[ROOT_WEIGHT, channel] = root
        channels[DATA, channel] = root * pol[channel].real
        channels[DATA + 1, channel] = root * pol[channel].imag
        channel_power += root * root * power(pol[channel])
    work.status.n_channels, work.status.channel_power = count, channel_power
    return 1 / math.sqrt(total)


@kernel
def reset_residual(work: Work) -> None:
    cells = work.cells
    for cell in range(0, cells.shape[1], QUAD):
        store(cells[RESIDUAL], cell, load(cells[DIRTY], cell))
        store(cells[RESIDUAL + 1], cell, load(cells[DIRTY + 1], cell))


@kernel
def update_power(work: Work) -> None:
    """Store the residual's power, indexed from the grid's first cell rather than the pad's."""
    pad, cells = work.setup.pad, work.cells
    for cell in range(0, work.setup.n_cells, QUAD):
        real, imag = load(cells[RESIDUAL], pad + cell), load(cells[RESIDUAL + 1], pad + cell)
        store(cells[POWER], cell, real * real + imag * imag)


@kernel
def strongest_cell(values: Floats) -> int:
    """Return the first cell with the highest of these powers, to one part in 10⁷.

    Their bits sort as integers do, and the lowest can carry the cell, so one pass vectorises.
    """
    highest = 0
    for cell in range(values.size):
        bits: int = np.float64(values[cell]).view(np.int64)  # type: ignore[assignment]
        highest = max(highest, (bits | _CELL_BITS) - cell)
    return _CELL_BITS - (highest & _CELL_BITS)
