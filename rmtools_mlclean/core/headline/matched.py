"""The dirty spectrum of a feature under weights that follow its amplitude across the band.

With any real weighting Â(b), the peak of H(φ) = ⟨Â g(φ), data⟩ lies at the feature's depth, and it
is sharpest if Â is the true amplitude. Â is a comb, Σ cₖ exp(2ikhb), so that every sum
over channels is a sum over values of F or R. The feature's F is in the RESIDUAL rows.
"""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.sampling import dot, power, scaled, spectrum_at
from rmtools_mlclean.core.likelihood.state import RESIDUAL, Work

_TOOTH_FWHM = 0.6  # so that the comb repeats only well outside the band
_KURTOSIS = 2.5
_SPURIOUS_VARIANCE = 3.6  # twice the kurtosis of an even spread


@kernel
def tooth(place: int) -> int:
    """Return k for the teeth in the order 0, 1, −1, 2, −2 and so on."""
    return (place + 1) // 2 if place % 2 else -(place // 2)


@kernel
def use_plain_weights(work: Work) -> None:
    """Make H the feature's own dirty spectrum."""
    comb, status = work.comb, work.status
    comb.count, comb.n_fitted, comb.teeth[0] = 1, 0, 1.0
    comb.rmsf[0, 0], comb.rmsf[1, 0] = 1.0, complex(0.0, -2 * status.mean_offset_m2)
    comb.rmsf[2, 0] = -4 * status.mean_square_m4


@kernel
def spacing_radm2(work: Work) -> float:
    return float(_TOOTH_FWHM * work.setup.fwhm_radm2)


@kernel
def lagged(comb: Record, order: int, lag: int) -> complex:
    """Return a derivative of R at a whole number of teeth."""
    if lag >= 0:
        return complex(comb.rmsf[order, lag])
    return scaled(comb.rmsf[order, -lag].conjugate(), -1.0 if order == 1 else 1.0)


@kernel
def weighted_at(work: Work, phi_radm2: float) -> tuple[complex, complex, complex]:
    """Return H and its two derivatives."""
    comb = work.comb
    value = slope = bend = 0j
    for row in range(comb.count):
        there = spectrum_at(work, RESIDUAL, phi_radm2 + tooth(row) * spacing_radm2(work))
        weight = comb.teeth[row].conjugate()
        value, slope, bend = (
            value + weight * there[0],
            slope + weight * there[1],
            bend + weight * there[2],
        )
    return value, slope, bend


@kernel
def climb(work: Work, phi_radm2: float) -> tuple[float, complex]:
    """Return the depth and value of the peak of H above a starting depth."""
    setup = work.setup
    reach = work.comb.count // 2 * spacing_radm2(work)
    longest = 0.2 * max(setup.fwhm_radm2, reach / 4)
    value, slope, bend = weighted_at(work, phi_radm2)
    for _ in range(40):
        rise, stiffness = dot(value, slope), -dot(value, bend) - power(slope)
        shift = math.copysign(longest, rise)
        if abs(rise) < stiffness * longest:
            shift = rise / stiffness
        moved = min(max(phi_radm2 + shift, setup.start_radm2 + reach), setup.end_radm2 - reach)
        if not abs(moved - phi_radm2) > 1e-3 * longest * work.status.noise / work.status.peak:
            break
        there = weighted_at(work, moved)
        if power(there[0]) > power(value):
            phi_radm2, (value, slope, bend) = moved, there
        else:
            longest = abs(shift) / 2
    return phi_radm2, value


@kernel
def _set_weight_moments(comb: Record) -> tuple[float, float, float]:
    """Store and return Σ w Â², Σ w Â² b and Σ w Â² b²."""
    plain = first = second = 0.0
    for row in range(comb.count):
        for column in range(comb.count):
            pair, lag = (
                comb.teeth[row] * comb.teeth[column].conjugate(),
                tooth(row) - tooth(column),
            )
            plain += dot(pair, lagged(comb, 0, lag))
            first += dot(pair, 0.5j * lagged(comb, 1, lag))
            second -= dot(pair, lagged(comb, 2, lag)) / 4
    comb.moments[0], comb.moments[1], comb.moments[2] = plain, first, second
    return plain, first, second


@kernel
def leverage(work: Work, phi_radm2: float) -> tuple[complex, float, float, float, float]:
    """Return H, the mean b under the weights w Â A, and three measures of the peak's sharpness.

    They are Σ w Â A (b − mean)², its error, and the part of it that is only noise fitted by Â.
    """
    status = work.status
    value, slope, bend = weighted_at(work, phi_radm2)
    height = math.sqrt(power(value))
    mean_m2 = dot(value, 0.5j * slope) / power(value)
    lever_m4 = status.mean_square_m4 - 2 * mean_m2 * status.mean_offset_m2 + mean_m2**2
    curvature = max(
        -dot(value, bend) / (4 * height) - height * mean_m2**2, 1e-9 * height * lever_m4
    )
    plain, first, second = _set_weight_moments(work.comb)
    moment = second - 2 * mean_m2 * first + mean_m2**2 * plain
    # Weights that reach across the band have a fourth moment up to the band's own.
    fourth = moment * (
        lever_m4 if work.comb.n_fitted else min(_KURTOSIS * moment / plain, 2 * lever_m4)
    )
    # Fitted teeth take up noise evenly in λ², however the channels crowd.
    even_m4 = mean_m2**2 + (work.setup.lamsq_max_m2 - work.setup.centre_m2) ** 2 / 3
    spurious = work.comb.n_fitted * status.noise**2 * even_m4
    variance = status.noise**2 * fourth + _SPURIOUS_VARIANCE * spurious * status.noise**2 * even_m4
    return value, mean_m2, curvature, math.sqrt(variance), spurious
