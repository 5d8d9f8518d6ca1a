"""Read a band-limited function between its samples."""

import math

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.state import Work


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


@kernel
def _locate(taps: Floats, position: float) -> tuple[int, int, float]:
    """Return the first sample under the taps, the nearest tabulated offset, and the remainder."""
    cell = int(position)
    phases = taps.shape[0] - 1
    phase = int((position - cell) * phases + 0.5)
    return cell + 1 - taps.shape[2] // 2, phase, position - cell - phase / phases


@kernel
def interpolate(
    samples: Floats, row: int, taps: Floats, position: float, per_step: float
) -> tuple[complex, complex, complex]:
    """Return the value and two derivatives of rows `row` and `row` + 1 at a fractional index."""
    first, phase, rest = _locate(taps, position)
    real, imag, table = samples[row, first:], samples[row + 1, first:], taps[phase]
    re0 = re1 = re2 = re3 = im0 = im1 = im2 = im3 = 0.0
    for tap in range(taps.shape[2]):
        re0 += table[0, tap] * real[tap]
        re1 += table[1, tap] * real[tap]
        re2 += table[2, tap] * real[tap]
        re3 += table[3, tap] * real[tap]
        im0 += table[0, tap] * imag[tap]
        im1 += table[1, tap] * imag[tap]
        im2 += table[2, tap] * imag[tap]
        im3 += table[3, tap] * imag[tap]
    half, third = rest / 2, rest / 3
    value = complex(
        re0 + rest * (re1 + half * (re2 + third * re3)),
        im0 + rest * (im1 + half * (im2 + third * im3)),
    )
    slope = complex(re1 + rest * (re2 + half * re3), im1 + rest * (im2 + half * im3))
    bend = complex(re2 + rest * re3, im2 + rest * im3)
    return value, scaled(slope, per_step), scaled(bend, per_step * per_step)


@kernel
def spectrum_at(work: Work, row: int, phi_radm2: float) -> tuple[complex, complex, complex]:
    """Interpolate the dirty or the residual spectrum at a depth on the grid."""
    per_step = 1 / work.setup.step_radm2
    position = (phi_radm2 - work.setup.start_radm2) * per_step + work.setup.pad
    return interpolate(work.cells, row, work.taps, position, per_step)


@kernel
def rmsf_at(work: Work, lag_radm2: float) -> tuple[complex, complex, complex]:
    per_step = 1 / work.setup.step_radm2
    position = lag_radm2 * per_step + work.rmsf.shape[1] // 2
    return interpolate(work.rmsf, 0, work.taps, position, per_step)


@kernel
def _tap(table: Floats, tap: int, rest: float) -> float:
    inner = table[2, tap] + rest / 3 * table[3, tap]
    return float(table[0, tap] + rest * (table[1, tap] + rest / 2 * inner))


@kernel
def resample(samples: Floats, taps: Floats, position: float, out: Floats) -> None:
    """Fill `out` with `samples` at `position`, `position` + 1, and so on."""
    first, phase, rest = _locate(taps, position)
    table = taps[phase]
    for cell in range(out.size):
        out[cell] = 0.0
    for tap in range(0, taps.shape[2], 4):
        w0, w1 = _tap(table, tap, rest), _tap(table, tap + 1, rest)
        w2, w3 = _tap(table, tap + 2, rest), _tap(table, tap + 3, rest)
        near = samples[first + tap :]
        for cell in range(out.size):
            out[cell] += (
                w0 * near[cell] + w1 * near[cell + 1] + w2 * near[cell + 2] + w3 * near[cell + 3]
            )


@kernel
def extrapolate(samples: Floats, extrapolator: Floats, last: int, direction: int) -> None:
    """Continue `samples` past the index `last`, upwards or downwards."""
    for beyond in range(extrapolator.shape[0]):
        total = 0.0
        for inside in range(extrapolator.shape[1]):
            total += extrapolator[beyond, inside] * samples[last - direction * inside]
        samples[last + direction * (beyond + 1)] = total
