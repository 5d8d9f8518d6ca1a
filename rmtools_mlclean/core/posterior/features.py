"""The spectrum of some of each draw's components, and where it peaks as one feature.

A feature of one depth is P = A exp(2iφb) with a real A, so P² turns as exp(4iφb) whatever A is.
"""

import math

from rmtools_mlclean.compiling.elementary import rotation
from rmtools_mlclean.compiling.jit import entry, kernel
from rmtools_mlclean.core.arrays import Complexes, Floats, Records
from rmtools_mlclean.core.likelihood.basis import NO_SLOPES, fill_component
from rmtools_mlclean.core.likelihood.loading import open_data
from rmtools_mlclean.core.likelihood.sampling import dot, power, scaled, unit
from rmtools_mlclean.core.likelihood.state import OFFSET, TURN, DataMemory, Tables
from rmtools_mlclean.core.report.stored_rows import read_rows

_STEPS = 3


@entry
def sum_rows(
    tables: Tables, memory: DataMemory, models: Records, rows: Records, out: Complexes
) -> int:
    """Add each row to its `spectrum` in `out`, on the condensed channels."""
    data, model = open_data(tables, memory), models[0]
    real, imag = data.channels[TURN], data.channels[TURN + 1]
    for number in range(rows.size):
        read_rows(data.setup, rows[number : number + 1], model)
        fill_component(data, data.channels, model, 0, 0.0, (TURN, NO_SLOPES, NO_SLOPES))
        spectrum = out[rows[number].spectrum]
        for at in range(real.size):
            spectrum[at] += model.amp[0] * complex(real[at], imag[at])
    return 0


@entry
def locate_features(channels: Floats, spectra: Complexes, peaks: Floats) -> int:
    """Fill (spectra, 4) with a depth, and then what `_fit_line` says. Each starts as given."""
    for number in range(len(spectra)):
        peak = peaks[number]
        for _ in range(_STEPS):
            line = _fit_line(channels[OFFSET], spectra[number], peak[0])
            shift_radm2, peak[1], peak[2], peak[3] = line
            peak[0] += shift_radm2
    return 0


@kernel
def _fit_line(
    offset_m2: Floats, spectrum: Complexes, phi_radm2: float
) -> tuple[float, float, float, float]:
    """Return the slope and the level at b = 0 of the angle that is left at this depth.

    Then come the RMS amplitude, and the power that no real A can give.
    """
    total = first = second = 0.0
    level = slope = 0j
    for at in range(spectrum.size):
        cos, sin = rotation(-4 * phi_radm2 * offset_m2[at])
        square, weight = spectrum[at] * spectrum[at] * complex(cos, sin), power(spectrum[at])
        level, slope = level + square, slope + scaled(square, offset_m2[at])
        total += weight
        first, second = first + weight * offset_m2[at], second + weight * offset_m2[at] ** 2
    shift_radm2 = dot(1j * unit(level), slope) / (4 * (second - first**2 / total))
    angle_rad = math.atan2(level.imag, level.real) / 4 - shift_radm2 * first / total
    return shift_radm2, angle_rad, math.sqrt(total), (total - math.sqrt(power(level))) / 2
