"""Every shape's factor, derivatives and bounds. With λ² = L, the whole shape is

    (ν/ν₀)^α · exp(−2σ²L²) · exp(−iΔL) (1 − exp(−S)) / S,     S = 2σᵢ²L² − 2iΔL

Its parameters p are α, σ², Δ and σᵢ², and each is 0 where it is off. A depolarised component can
vanish at L₀, so only the power law is 1 there.
"""

import math

from rmtools_mlclean.compiling.elementary import exponential, rotation
from rmtools_mlclean.compiling.jit import kernel, long_chains, loop_body, short_loops
from rmtools_mlclean.core.arrays import Floats, Record
from rmtools_mlclean.core.likelihood.sampling import scaled
from rmtools_mlclean.core.likelihood.state import (
    LAMSQ,
    LOG_FREQ,
    MILD_FALL,
    MILD_INDEX,
    RULE_WIDTHS_FWHM,
    SLAB_TERMS,
    WIDE_FALL,
)
from rmtools_mlclean.core.shapes import GAUSSIAN, INTERNAL, POWER_LAW, SLAB

INDEX, VARIANCE, SLAB_WIDTH, INNER_VARIANCE = range(
    4
)  # the places of p, and of their bits in a kind
THICK = SLAB | INTERNAL

_FIRST_SIGMA_FWHM = 0.1
_LEAST_DAMPING = 1e-6  # keeps S from 0, where the formula loses its digits


@loop_body
def _slab(turn: float, damping: float) -> tuple[complex, complex]:
    """Return exp(−y) sinh(z) / z, and exp(−y) times the slope of sinh(z) / z, at z = y − ix.

    Here x = ΔL and y = σᵢ²L², and the first is the last factor of the formula.
    """
    damping = max(damping, _LEAST_DAMPING)
    cos, sin = rotation(turn)
    far = exponential(-2 * damping)
    inverse = scaled(complex(damping, turn), 1 / (damping * damping + turn * turn))
    value = complex(0.5 * (1 - far) * cos, -0.5 * (1 + far) * sin) * inverse
    return value, (complex(0.5 * (1 + far) * cos, -0.5 * (1 - far) * sin) - value) * inverse


@kernel
def thick_factor(model: Record, index: int, lamsq_m2: float) -> tuple[complex, complex, complex]:
    """Return the slab's factor, and its derivatives by Δ and σᵢ²."""
    if not model.kind[index] & THICK:
        return 1 + 0j, 0j, 0j
    width, variance = model.params[index, SLAB_WIDTH], model.params[index, INNER_VARIANCE]
    value, slope = _slab(width * lamsq_m2, variance * lamsq_m2**2)
    return value, scaled(-1j * slope, lamsq_m2), scaled(slope - value, lamsq_m2**2)


@kernel
def shape_factor(setup: Record, model: Record, index: int, offset_m2: float) -> complex:
    """Return a component's shape at any b."""
    lamsq_m2 = setup.centre_m2 + offset_m2
    exponent = -2 * model.params[index, VARIANCE] * lamsq_m2**2
    if model.kind[index] & POWER_LAW:
        exponent -= 0.5 * model.params[index, INDEX] * math.log(lamsq_m2 / setup.pivot_m2)
    return scaled(thick_factor(model, index, lamsq_m2)[0], math.exp(exponent))


@long_chains
def apply_shape(channels: Floats, model: Record, index: int, sample: int, row: int) -> None:
    """Multiply a complex row by a component's shape, and keep what `fill_slope` needs."""
    lamsq, real, imag = channels[LAMSQ + sample], channels[row], channels[row + 1]
    if model.kind[index] & (POWER_LAW | GAUSSIAN):
        log_freq = channels[LOG_FREQ + sample]
        alpha, variance = model.params[index, INDEX], model.params[index, VARIANCE]
        for at in range(real.size):
            factor = exponential(alpha * log_freq[at] - 2 * variance * lamsq[at] ** 2)
            real[at] *= factor
            imag[at] *= factor
    if model.kind[index] & THICK:
        width, variance = model.params[index, SLAB_WIDTH], model.params[index, INNER_VARIANCE]
        slope_real, slope_imag = channels[SLAB_TERMS], channels[SLAB_TERMS + 1]
        for at in range(real.size):
            value, slope = _slab(width * lamsq[at], variance * lamsq[at] ** 2)
            before = complex(real[at], imag[at])
            value, slope = before * value, before * slope
            real[at], imag[at] = value.real, value.imag
            slope_real[at], slope_imag[at] = slope.real, slope.imag


@kernel
def fill_slope(channels: Floats, place: int, sample: int, row: int, to: int) -> None:
    """Fill row `to` with the derivative by one p of the row that `apply_shape` last filled."""
    lamsq, log_freq = channels[LAMSQ + sample], channels[LOG_FREQ + sample]
    for part in range(2):
        value, slope, out = channels[row + part], channels[SLAB_TERMS + part], channels[to + part]
        if place == INDEX:
            for at in range(out.size):
                out[at] = log_freq[at] * value[at]
        elif place == VARIANCE:
            for at in range(out.size):
                out[at] = -2 * lamsq[at] ** 2 * value[at]
        elif place == SLAB_WIDTH:
            turned, sign = channels[SLAB_TERMS + 1 - part], 1.0 - 2 * part
            for at in range(out.size):
                out[at] = sign * lamsq[at] * turned[at]
        else:
            for at in range(out.size):
                out[at] = lamsq[at] ** 2 * (slope[at] - value[at])


@kernel
def parameter_range(setup: Record, kind: int, place: int) -> tuple[float, float, float]:
    """Return the bounds on a p, and the scale on which the fit is not linear in it."""
    # Δ has a sign only where σᵢ dims the far edge.
    low = -setup.high[place] if place == SLAB_WIDTH and kind & INTERNAL else setup.low[place]
    return low, setup.high[place], setup.reach[place]


@kernel
def quoted(place: int, value: float) -> float:
    """Return a p as people quote it: a dispersion, and not its square."""
    return math.sqrt(value) if place in (VARIANCE, INNER_VARIANCE) else value


@short_loops
def rule_snr(setup: Record, model: Record, index: int) -> float:
    """Return the S/N up to which a component changes slowly enough across the band for the rule."""
    params, half_m2 = model.params[index], setup.lamsq_max_m2 - setup.centre_m2
    fall = 8 * setup.centre_m2 * half_m2 * (params[VARIANCE] + params[INNER_VARIANCE] / 4)
    rung = 0
    for width_fwhm in RULE_WIDTHS_FWHM:
        rung += not abs(params[SLAB_WIDTH]) < width_fwhm * setup.fwhm_radm2
    if rung == len(RULE_WIDTHS_FWHM) or not fall < (WIDE_FALL if rung else MILD_FALL):
        return 0.0
    if abs(params[INDEX]) < MILD_INDEX:
        return float(setup.rule_snr[rung])
    return float(setup.steep_snr) if rung == 0 and abs(params[INDEX]) < setup.steep_index else 0.0


@kernel
def first_value(setup: Record, place: int) -> float:
    """Return where the fit of a p starts. A slab's likelihood has many peaks, so Δ is scanned."""
    if place == VARIANCE:
        return float(
            min(
                (_FIRST_SIGMA_FWHM * setup.fwhm_radm2) ** 2, parameter_range(setup, 0, place)[1] / 4
            )
        )
    return 0.5 / setup.centre_m2**2 if place == INNER_VARIANCE else 0.0


@kernel
def seen_shift_radm2(setup: Record, model: Record, index: int) -> float:
    """Return about how far from its middle a slab is seen, when σᵢ dims its far side."""
    damping = 2 * model.params[index, INNER_VARIANCE] * setup.centre_m2**2
    return float(-0.5 * model.params[index, SLAB_WIDTH] * damping / (damping + 4))
