"""Evaluate components on the channels, which resolved shapes need."""

import math

from rmtools_mlclean.core.arrays import Complexes, Floats, Record
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.state import (
    BASIS,
    DATA,
    OFFSET,
    PROBE,
    RESIDUAL,
    ROOT_WEIGHT,
    TURN,
    Work,
)
from rmtools_mlclean.core.results import GAUSSIAN, THIN


@kernel
def _rotation(angle: float) -> tuple[float, float]:
    """Return the cosine and sine to 1e-14. Unlike the C library's, this vectorises."""
    turns = angle * (0.5 / math.pi)
    quarter = (turns - math.floor(turns + 0.5)) * (math.pi / 2)
    square = quarter * quarter
    cos, sin = 1.0, 1.0
    for order in (16, 14, 12, 10, 8, 6, 4, 2):
        cos = 1 - cos * square * (1 / (order * (order - 1)))
        sin = 1 - sin * square * (1 / (order * (order + 1)))
    sin *= quarter
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos * cos - sin * sin, 2 * cos * sin


@kernel
def _fill_component(channels: Floats, row: int, phi_radm2: float, shape: int, width: float) -> None:
    offset, root = channels[OFFSET], channels[ROOT_WEIGHT]
    real, imag = channels[row], channels[row + 1]
    for channel in range(offset.size):
        cos, sin = _rotation(2 * phi_radm2 * offset[channel])
        real[channel], imag[channel] = root[channel] * cos, root[channel] * sin
    if shape != THIN:
        exponent = channels[OFFSET + shape]
        for channel in range(offset.size):
            factor = math.exp(width * exponent[channel])
            real[channel] *= factor
            imag[channel] *= factor


@kernel
def shape_factor(setup: Record, shape: int, width: float, offset_m2: float) -> float:
    """Return a shape's value at any b."""
    if shape == THIN:
        return 1.0
    lamsq_m2 = setup.centre_m2 + offset_m2
    if shape == GAUSSIAN:
        return math.exp(-2 * width * (lamsq_m2**2 - setup.pivot_m2**2))
    return math.exp(-0.5 * width * math.log(lamsq_m2 / setup.pivot_m2))


@kernel
def seen_part(channels: Floats, index: int) -> tuple[float, float]:
    """Return the share of the weight, and the number of channels, that see a component.

    It is the component of this index in the last model that was filled.
    """
    real, imag = channels[BASIS + 2 * index], channels[BASIS + 2 * index + 1]
    total = by_weight = by_count = 0.0
    for channel in range(real.size):
        seen = real[channel] ** 2 + imag[channel] ** 2
        total += seen
        by_count += seen**2
        by_weight += seen**2 / max(channels[ROOT_WEIGHT, channel] ** 2, 1e-300)
    return total**2 / by_weight, total**2 / by_count


@kernel
def _fill_product(out: Floats, first: Floats, second: Floats, factor: float) -> None:
    for channel in range(out.size):
        out[channel] = factor * first[channel] * second[channel]


@kernel
def _inner(channels: Floats, first: int, second: int) -> complex:
    re1, im1 = channels[first], channels[first + 1]
    re2, im2 = channels[second], channels[second + 1]
    real = imag = 0.0
    for channel in range(re1.size):
        real += re1[channel] * re2[channel] + im1[channel] * im2[channel]
        imag += re1[channel] * im2[channel] - im1[channel] * re2[channel]
    return complex(real, imag)


@kernel
def fill_from_channels(channels: Floats, system: Record, model: Record) -> None:
    """Fill the Gram matrix and the projections of any model."""
    size = model.count
    for index in range(size):
        row = BASIS + 2 * index
        _fill_component(channels, row, model.phi[index], model.kind[index], model.width[index])
    for free in range(system.n_free):
        own, row = BASIS + 2 * system.owner[free], BASIS + 2 * (size + free)
        if free < size:
            _fill_product(channels[row], channels[OFFSET], channels[own + 1], -2.0)
            _fill_product(channels[row + 1], channels[OFFSET], channels[own], 2.0)
        else:
            exponent = channels[OFFSET + model.kind[system.owner[free]]]
            _fill_product(channels[row], exponent, channels[own], 1.0)
            _fill_product(channels[row + 1], exponent, channels[own + 1], 1.0)
    for row in range(size + system.n_free):
        system.projection[row] = _inner(channels, BASIS + 2 * row, DATA)
        for other in range(row + 1):
            system.gram[row, other] = _inner(channels, BASIS + 2 * row, BASIS + 2 * other)


@kernel
def probe_on_channels(channels: Floats, system: Record, size: int, phi_radm2: float) -> None:
    """Fill `column` with the overlap of each row of the last model with a thin component."""
    _fill_component(channels, PROBE, phi_radm2, THIN, 0.0)
    for row in range(size + system.n_free):
        system.column[row] = _inner(channels, BASIS + 2 * row, PROBE)


@kernel
def channel_residual(channels: Floats, model: Record) -> float:
    """Leave the data minus the model in the PROBE rows, and return its power."""
    real, imag = channels[PROBE], channels[PROBE + 1]
    for channel in range(real.size):
        real[channel], imag[channel] = channels[DATA, channel], channels[DATA + 1, channel]
    for index in range(model.count):
        _fill_component(channels, TURN, model.phi[index], model.kind[index], model.width[index])
        amp = model.amp[index]
        for channel in range(real.size):
            value = amp * complex(channels[TURN, channel], channels[TURN + 1, channel])
            real[channel] -= value.real
            imag[channel] -= value.imag
    return _inner(channels, PROBE, PROBE).real


@kernel
def write_channel_residual(channels: Floats, model: Record, pol: Complexes, out: Complexes) -> None:
    """Give the data minus the model, also in channels with no weight. This unloads the weights."""
    for channel in range(pol.size):
        channels[ROOT_WEIGHT, channel] = 1.0
        channels[DATA, channel], channels[DATA + 1, channel] = pol[channel].real, pol[channel].imag
    channel_residual(channels, model)
    for channel in range(pol.size):
        out[channel] = complex(channels[PROBE, channel], channels[PROBE + 1, channel])


@kernel
def synthesise_residual(work: Work, model: Record) -> None:
    """Transform the channels' residual onto the grid, turning it by one cell at a time."""
    setup, channels = work.setup, work.channels
    channel_residual(channels, model)
    real, imag = channels[PROBE], channels[PROBE + 1]
    cos, sin = channels[TURN], channels[TURN + 1]
    first_radm2 = setup.start_radm2 - setup.pad * setup.step_radm2
    for channel in range(real.size):
        offset, root = channels[OFFSET, channel], channels[ROOT_WEIGHT, channel]
        along, across = _rotation(-2 * first_radm2 * offset)
        value = complex(real[channel], imag[channel]) * complex(root * along, root * across)
        real[channel], imag[channel] = value.real, value.imag
        cos[channel], sin[channel] = _rotation(-2 * setup.step_radm2 * offset)
    for cell in range(work.cells.shape[1]):
        total_real = total_imag = 0.0
        for channel in range(real.size):
            re, im = real[channel], imag[channel]
            total_real += re
            total_imag += im
            real[channel] = re * cos[channel] - im * sin[channel]
            imag[channel] = re * sin[channel] + im * cos[channel]
        work.cells[RESIDUAL, cell], work.cells[RESIDUAL + 1, cell] = total_real, total_imag
