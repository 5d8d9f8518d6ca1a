"""A model's equations and residual from the channels, which shapes and channel widths need."""

from rmtools_mlclean.compiling.elementary import rotation
from rmtools_mlclean.compiling.jit import kernel, optional
from rmtools_mlclean.core.arrays import Complexes, Floats, Record
from rmtools_mlclean.core.likelihood.basis import (
    NO_SLOPES,
    basis_rows,
    fill_component,
    fill_turn,
    inner,
    needs_rows,
)
from rmtools_mlclean.core.likelihood.state import (
    BASIS,
    DATA,
    OFFSET,
    RESIDUAL,
    ROOT_WEIGHT,
    TEST_ROW,
    TURN,
    Data,
)


@kernel
def fill_from_channels(data: Data, model: Record) -> None:
    """Fill the Gram matrix and the projections of any model."""
    system, channels, size = data.system, data.channels, model.count
    count = channels.shape[1]
    for index in range(size):
        fill_component(data, channels, model, index, 0.0, basis_rows(system, size, index))
    for row in range(size + system.n_free):
        system.projection[row] = inner(channels, BASIS + 2 * row, DATA, count)
    fill_gram(channels, size + system.n_free, system.gram)


@kernel
def fill_gram(channels: Floats, n_rows: int, gram: Complexes) -> None:
    count = channels.shape[1]
    for row in range(n_rows):
        for other in range(row + 1):
            gram[row, other] = inner(channels, BASIS + 2 * row, BASIS + 2 * other, count)


@optional()
def overlap_on_channels(data: Data, size: int, phi_radm2: float) -> None:
    """Fill `column` with the overlap of each row of the last model with a thin component."""
    channels = data.channels
    fill_turn(channels, OFFSET, phi_radm2, TEST_ROW)
    for row in range(size + data.system.n_free):
        data.system.column[row] = inner(channels, BASIS + 2 * row, TEST_ROW, channels.shape[1])


@kernel
def channel_residual(data: Data, model: Record) -> float:
    """Leave the data minus the model in the TEST_ROW rows, and return its power."""
    channels = data.channels
    real, imag = channels[TEST_ROW], channels[TEST_ROW + 1]
    along, across = channels[TURN], channels[TURN + 1]
    for channel in range(real.size):
        real[channel], imag[channel] = channels[DATA, channel], channels[DATA + 1, channel]
    for index in range(model.count):
        if needs_rows(data, model):
            fill_component(data, channels, model, index, 0.0, (TURN, NO_SLOPES, NO_SLOPES))
        else:
            fill_turn(channels, OFFSET, model.phi[index], TURN)
        amp = model.amp[index]
        for channel in range(real.size):
            value = amp * complex(along[channel], across[channel])
            real[channel] -= value.real
            imag[channel] -= value.imag
    return inner(channels, TEST_ROW, TEST_ROW, real.size).real


@kernel
def write_channel_residual(data: Data, model: Record, pol: Complexes, out: Complexes) -> None:
    """Give the data minus the model, also in channels with no weight. This unloads the weights."""
    channels = data.channels
    for channel in range(pol.size):
        channels[ROOT_WEIGHT, channel] = 1.0
        channels[DATA, channel], channels[DATA + 1, channel] = pol[channel].real, pol[channel].imag
    channel_residual(data, model)
    for channel in range(pol.size):
        out[channel] = complex(channels[TEST_ROW, channel], channels[TEST_ROW + 1, channel])


@optional()
def synthesise_residual(data: Data, model: Record) -> None:
    """Transform the channels' residual onto the grid, turning it by one cell at a time."""
    setup, channels = data.setup, data.channels
    channel_residual(data, model)
    real, imag = channels[TEST_ROW], channels[TEST_ROW + 1]
    cos, sin = channels[TURN], channels[TURN + 1]
    first_radm2 = setup.start_radm2 - setup.pad * setup.step_radm2
    for channel in range(real.size):
        offset, root = channels[OFFSET, channel], channels[ROOT_WEIGHT, channel]
        along, across = rotation(-2 * first_radm2 * offset)
        value = complex(real[channel], imag[channel]) * complex(root * along, root * across)
        real[channel], imag[channel] = value.real, value.imag
        cos[channel], sin[channel] = rotation(-2 * setup.step_radm2 * offset)
    for cell in range(setup.n_cells + 2 * setup.pad):
        total_real = total_imag = 0.0
        for channel in range(real.size):
            re, im = real[channel], imag[channel]
            total_real += re
            total_imag += im
            real[channel] = re * cos[channel] - im * sin[channel]
            imag[channel] = re * sin[channel] + im * cos[channel]
        data.cells[RESIDUAL, cell], data.cells[RESIDUAL + 1, cell] = total_real, total_imag
