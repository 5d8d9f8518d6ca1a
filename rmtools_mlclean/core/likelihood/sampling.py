"""Read a band-limited function between its samples."""

import math

from rmtools_mlclean.compiling.jit import kernel, loop_body, short_body, short_loops
from rmtools_mlclean.compiling.quads import QUAD, Quad, complex_sum, load, spread, store
from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.likelihood.state import PHASES, SCRATCH, SHIFT, SLACK, Data

_USUAL_TAPS = 12  # at five samples to a FWHM


@kernel
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def dot(first: complex, second: complex) -> float:
    """Return Re(first* second)."""
    return first.real * second.real + first.imag * second.imag


@kernel
def scaled(value: complex, factor: float) -> complex:
    """Multiply by a real number without promoting it to a complex one."""
    return complex(value.real * factor, value.imag * factor)


@kernel
def unit(value: complex) -> complex:
    return scaled(value, 1 / math.sqrt(power(value)))


@kernel
def phasor(angle_rad: float) -> complex:
    return complex(math.cos(angle_rad), math.sin(angle_rad))


@loop_body
def _locate(taps: Floats, position: float) -> tuple[int, int, float]:
    """Return the first sample under the taps, the nearest tabulated offset, and the remainder."""
    nearest = int(position * PHASES + 0.5)
    first = nearest // PHASES + 1 - taps.shape[2] // 2
    return first, nearest % PHASES, position - nearest * (1 / PHASES)


@loop_body
def _weights(table: Floats, tap: int, rest: float) -> tuple[Quad, Quad, Quad]:
    """Carry four taps for the value and two derivatives past their offset, by Taylor's series."""
    value, slope, bend = load(table[0], tap), load(table[1], tap), load(table[2], tap)
    step, half, third = spread(rest), spread(rest / 2), spread(rest * (1 / 3))
    twist = load(table[3], tap)
    return (
        value + step * (slope + half * (bend + third * twist)),
        slope + step * (bend + half * twist),
        bend + step * twist,
    )


@short_body
def _interpolate(
    data: Data, real: Floats, imag: Floats, position: float
) -> tuple[complex, complex, complex]:
    """Return the value and two derivatives of a complex row at a fractional index."""
    first, phase, rest = _locate(data.taps, position)
    re0 = re1 = re2 = im0 = im1 = im2 = spread(0.0)
    for tap in range(0, data.taps.shape[2], QUAD):
        value, slope, bend = _weights(data.taps[phase], tap, rest)
        re, im = load(real, first + tap), load(imag, first + tap)
        re0, re1, re2 = re0 + value * re, re1 + slope * re, re2 + bend * re
        im0, im1, im2 = im0 + value * im, im1 + slope * im, im2 + bend * im
    per_step = data.setup.per_step_m2
    return (
        complex_sum(re0, im0),
        scaled(complex_sum(re1, im1), per_step),
        scaled(complex_sum(re2, im2), per_step * per_step),
    )


@loop_body
def _interpolate_cells(data: Data, row: int, phi_radm2: float) -> tuple[complex, complex, complex]:
    position = (phi_radm2 - data.setup.start_radm2) * data.setup.per_step_m2 + data.setup.pad
    return _interpolate(data, data.cells[row], data.cells[row + 1], position)


@kernel
def spectrum_at(data: Data, row: int, phi_radm2: float) -> tuple[complex, complex, complex]:
    """Interpolate the dirty or the residual spectrum at a depth on the grid."""
    return _interpolate_cells(data, row, phi_radm2)


@kernel
def value_at(data: Data, row: int, phi_radm2: float) -> complex:
    """The same without the derivatives, which the compiler then leaves out."""
    return _interpolate_cells(data, row, phi_radm2)[0]


@kernel
def rmsf_at(data: Data, lag_radm2: float) -> tuple[complex, complex, complex]:
    position = lag_radm2 * data.setup.per_step_m2 + data.rmsf.shape[1] // 2
    return _interpolate(data, data.rmsf[0], data.rmsf[1], position)


@loop_body
def _convolve(samples: Floats, first: int, taps: Floats, n_taps: int, out: Floats) -> None:
    """Fill four quads of `out`. Taps that are a quad apart meet the same samples, in turn."""
    sum0 = sum1 = sum2 = sum3 = spread(0.0)
    for lane in range(QUAD):
        at = first + lane
        near0, near1 = load(samples, at), load(samples, at + QUAD)
        near2 = load(samples, at + 2 * QUAD)
        for quad in range(n_taps // QUAD):
            weight = spread(taps[QUAD * quad + lane])
            near3 = load(samples, at + QUAD * (quad + 3))
            sum0, sum1 = sum0 + weight * near0, sum1 + weight * near1
            sum2, sum3 = sum2 + weight * near2, sum3 + weight * near3
            near0, near1, near2 = near1, near2, near3
    store(out, 0, sum0)
    store(out, QUAD, sum1)
    store(out, 2 * QUAD, sum2)
    store(out, 3 * QUAD, sum3)


@kernel
def resample(data: Data, real: Floats, imag: Floats, position: float, count: int) -> None:
    """Fill the SCRATCH rows with a complex row at `position`, `position` + 1, and so on."""
    first, phase, rest = _locate(data.taps, position)
    taps = data.cells[SHIFT, : data.taps.shape[2]]
    for tap in range(0, taps.size, QUAD):
        store(taps, tap, _weights(data.taps[phase], tap, rest)[0])
    for part in range(2):
        samples, out = imag if part else real, data.cells[SCRATCH + part]
        for cell in range(0, count, SLACK):
            if taps.size == _USUAL_TAPS:  # as a constant, it lets the loops unroll
                _convolve(samples, first + cell, taps, _USUAL_TAPS, out[cell:])
            else:
                _convolve(samples, first + cell, taps, taps.size, out[cell:])


@short_loops
def extrapolate(rows: Floats, extrapolator: Floats, last: int, direction: int) -> None:
    """Continue a complex row past the index `last`, upwards or downwards."""
    weights, count = extrapolator[1 if direction > 0 else 0], extrapolator.shape[2]
    first = last + 1 - count if direction > 0 else last
    for beyond in range(weights.shape[0]):
        real = imag = spread(0.0)
        for at in range(0, count - count % QUAD, QUAD):
            weight = load(weights[beyond], at)
            real += weight * load(rows[0], first + at)
            imag += weight * load(rows[1], first + at)
        value, cell = complex_sum(real, imag), last + direction * (beyond + 1)
        for at in range(count - count % QUAD, count):
            value += scaled(complex(rows[0, first + at], rows[1, first + at]), weights[beyond, at])
        rows[0, cell], rows[1, cell] = value.real, value.imag
