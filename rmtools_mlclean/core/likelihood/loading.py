"""Bring one spectrum, its RMSF and its channels into working memory, without the carrier."""

import math

import numpy as np

from rmtools_mlclean.compiling.jit import by_reference, inlined, kernel
from rmtools_mlclean.compiling.quads import QUAD, load, store
from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.likelihood.fringes import find_fringes
from rmtools_mlclean.core.likelihood.quadrature import OF_DIRTY, OF_RMSF, forget_weights
from rmtools_mlclean.core.likelihood.sampling import extrapolate, power, rmsf_at
from rmtools_mlclean.core.likelihood.state import (
    CARRIER,
    DATA,
    DIRTY,
    POWER,
    RESIDUAL,
    ROOT_WEIGHT,
    SLACK,
    Data,
    DataMemory,
    Spectra,
    Tables,
)

# Float32 channels hold a peak to about this fraction, RM-Tools' single-precision transform to this,
# and float32 frequencies its phase to this per radian.
_CHANNEL_PRECISION = 2e-6
_FDF_PRECISION = 3e-5
_PHASE_PRECISION = 2e-7
_CELL_BITS = 2**28 - 1


@inlined
def open_data(tables: Tables, memory: DataMemory) -> Data:
    """Gather a thread's memory, for as long as the calling kernel runs."""
    members = Data(
        tables.setup[0], memory.band[0], memory.signal[0], memory.noise[0], memory.system[0],
        memory.rule[0], tables.limits[0], memory.cells, memory.rmsf, tables.taps, memory.channels,
        memory.nodes,
    )  # fmt: skip
    data: Data = by_reference(members, tables)
    return data


@kernel
def load_spectrum(data: Data, tables: Tables, spectra: Spectra, index: int) -> bool:
    """Load a dirty FDF and any channels, after their RMSF. Return whether they hold data."""
    if not _load_dirty(data, tables, spectra.dirty[index]):
        return False
    if data.setup.has_channels:
        weights = spectra.weights[min(index, spectra.weights.shape[0] - 1)]
        _load_channels(data, spectra.pol[index], weights)
    return bool(data.signal.n_channels > 2)


@kernel
def load_rmsf(data: Data, tables: Tables, lags: Complexes) -> bool:
    """Mirror and extend an RMSF given from zero lag upwards. Return whether it is usable."""
    real, imag = data.rmsf[0], data.rmsf[1]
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
    if count + data.setup.pad <= n_lags:
        extrapolate(data.rmsf, tables.extrapolator, zero + count - 1, 1)
    real[zero], imag[zero] = 1.0, 0.0
    for lag in range(1, n_lags):
        real[zero - lag], imag[zero - lag] = real[zero + lag], -imag[zero + lag]
    return _describe_rmsf(data)


@kernel
def _describe_rmsf(data: Data) -> bool:
    band, n_cells = data.band, data.setup.n_cells
    _, slope, bend = rmsf_at(data, 0.0)
    forget_weights(data.rule, OF_RMSF)
    band.mean_offset_m2 = -slope.imag / 2
    band.mean_square_m4 = -bend.real / 4
    band.grid_loss = power(rmsf_at(data, data.setup.step_radm2 / 2)[0])
    find_fringes(data)
    # Noise is correlated by R, which sets the scatter of its mean power over the grid.
    zero = data.rmsf.shape[1] // 2
    real, imag = data.rmsf[0, zero:], data.rmsf[1, zero:]
    overlap = 0.0
    for lag in range(n_cells):
        overlap += (n_cells - lag) * (real[lag] ** 2 + imag[lag] ** 2)
    band.n_independent = n_cells * (n_cells / (2 * overlap - n_cells))
    return bool(band.mean_square_m4 - band.mean_offset_m2**2 > 1e-6 * band.mean_square_m4)


@kernel
def _load_dirty(data: Data, tables: Tables, dirty: Complexes) -> bool:
    setup, cells = data.setup, data.cells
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
    reset_residual(data)
    update_power(data)
    top = strongest_cell(cells[POWER, : setup.n_cells])
    data.signal.peak = math.sqrt(cells[POWER, top])
    phase = abs(setup.start_radm2 + top * setup.step_radm2) * setup.lamsq_max_m2
    precision = _CHANNEL_PRECISION if setup.has_channels else _FDF_PRECISION
    data.noise.floor = data.signal.peak * (precision + _PHASE_PRECISION * phase)
    data.signal.n_channels, data.signal.weights_noise = setup.n_channels, math.nan
    data.noise.is_excess, data.system.effort = False, 0.0
    forget_weights(data.rule, OF_DIRTY)
    return True


@kernel
def _load_channels(data: Data, pol: Complexes, weights: Floats) -> None:
    """Store the channels times the roots of their weights."""
    channels = data.channels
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
    data.signal.n_channels, data.signal.channel_power = count, channel_power
    data.signal.weights_noise = 1 / math.sqrt(total)


@kernel
def reset_residual(data: Data) -> None:
    cells = data.cells
    for cell in range(0, cells.shape[1], QUAD):
        store(cells[RESIDUAL], cell, load(cells[DIRTY], cell))
        store(cells[RESIDUAL + 1], cell, load(cells[DIRTY + 1], cell))


@kernel
def update_power(data: Data) -> None:
    """Store the residual's power, indexed from the grid's first cell rather than the pad's."""
    pad, cells = data.setup.pad, data.cells
    for cell in range(0, data.setup.n_cells, QUAD):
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
