"""The dirty spectrum of a feature under weights that follow its amplitude across the band.

With any real weighting Â(b), the peak of H(φ) = ⟨Â g(φ), data⟩ lies at the feature's depth, and it
is sharpest if Â is the true amplitude. Â is a series, Σ cₖ exp(2ikhb), so that every sum
over channels is a sum over values of F or R. The feature's F is in the RESIDUAL rows.
"""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.headline.thresholds import HARMONIC_FWHM, KURTOSIS, SPURIOUS_VARIANCE
from rmtools_mlclean.core.likelihood.sampling import dot, power, scaled, spectrum_at
from rmtools_mlclean.core.likelihood.state import RESIDUAL, Data


@kernel
def harmonic(place: int) -> int:
    """Return k for the terms in the order 0, 1, −1, 2, −2 and so on."""
    return (place + 1) // 2 if place % 2 else -(place // 2)


@kernel
def use_plain_weights(band: Record, weights: Record) -> None:
    """Make H the feature's own dirty spectrum."""
    weights.count, weights.n_fitted, weights.terms[0] = 1, 0, 1.0
    weights.rmsf[0, 0], weights.rmsf[1, 0] = 1.0, complex(0.0, -2 * band.mean_offset_m2)
    weights.rmsf[2, 0] = -4 * band.mean_square_m4


@kernel
def spacing_radm2(setup: Record) -> float:
    return float(HARMONIC_FWHM * setup.fwhm_radm2)


@kernel
def lagged(weights: Record, order: int, lag: int) -> complex:
    """Return a derivative of R at a whole number of harmonics."""
    if lag >= 0:
        return complex(weights.rmsf[order, lag])
    return scaled(weights.rmsf[order, -lag].conjugate(), -1.0 if order == 1 else 1.0)


@kernel
def weighted_at(data: Data, weights: Record, phi_radm2: float) -> tuple[complex, complex, complex]:
    """Return H and its two derivatives."""
    value = slope = bend = 0j
    for row in range(weights.count):
        there = spectrum_at(data, RESIDUAL, phi_radm2 + harmonic(row) * spacing_radm2(data.setup))
        weight = weights.terms[row].conjugate()
        value, slope, bend = (
            value + weight * there[0],
            slope + weight * there[1],
            bend + weight * there[2],
        )
    return value, slope, bend


@kernel
def climb(data: Data, weights: Record, phi_radm2: float) -> tuple[float, complex]:
    """Return the depth and value of the peak of H above a starting depth."""
    setup = data.setup
    reach = weights.count // 2 * spacing_radm2(data.setup)
    longest = 0.2 * max(setup.fwhm_radm2, reach / 4)
    value, slope, bend = weighted_at(data, weights, phi_radm2)
    for _ in range(40):
        rise, stiffness = dot(value, slope), -dot(value, bend) - power(slope)
        shift = math.copysign(longest, rise)
        if abs(rise) < stiffness * longest:
            shift = rise / stiffness
        moved = min(max(phi_radm2 + shift, setup.start_radm2 + reach), setup.end_radm2 - reach)
        if not abs(moved - phi_radm2) > 1e-3 * longest * data.noise.sigma / data.signal.peak:
            break
        there = weighted_at(data, weights, moved)
        if power(there[0]) > power(value):
            phi_radm2, (value, slope, bend) = moved, there
        else:
            longest = abs(shift) / 2
    return phi_radm2, value


@kernel
def _set_weight_moments(weights: Record) -> tuple[float, float, float]:
    """Store and return Σ w Â², Σ w Â² b and Σ w Â² b²."""
    plain = first = second = 0.0
    for row in range(weights.count):
        for column in range(weights.count):
            pair, lag = (
                weights.terms[row] * weights.terms[column].conjugate(),
                harmonic(row) - harmonic(column),
            )
            plain += dot(pair, lagged(weights, 0, lag))
            first += dot(pair, 0.5j * lagged(weights, 1, lag))
            second -= dot(pair, lagged(weights, 2, lag)) / 4
    weights.moments[0], weights.moments[1], weights.moments[2] = plain, first, second
    return plain, first, second


@kernel
def leverage(
    data: Data, weights: Record, phi_radm2: float
) -> tuple[complex, float, float, float, float]:
    """Return H, the mean b under the weights w Â A, and three measures of the peak's sharpness.

    They are Σ w Â A (b − mean)², its error, and the part of it that is only noise fitted by Â.
    """
    value, slope, bend = weighted_at(data, weights, phi_radm2)
    height = math.sqrt(power(value))
    mean_m2 = dot(value, 0.5j * slope) / power(value)
    lever_m4 = data.band.mean_square_m4 - 2 * mean_m2 * data.band.mean_offset_m2 + mean_m2**2
    curvature = max(
        -dot(value, bend) / (4 * height) - height * mean_m2**2, 1e-9 * height * lever_m4
    )
    plain, first, second = _set_weight_moments(weights)
    moment = second - 2 * mean_m2 * first + mean_m2**2 * plain
    # Weights that reach across the band have a fourth moment up to the band's own.
    fourth = moment * (
        lever_m4 if weights.n_fitted else min(KURTOSIS * moment / plain, 2 * lever_m4)
    )
    # Fitted terms take up noise evenly in λ², however the channels crowd.
    even_m4 = mean_m2**2 + (data.setup.lamsq_max_m2 - data.setup.centre_m2) ** 2 / 3
    spurious = weights.n_fitted * data.noise.sigma**2 * even_m4
    variance = (
        data.noise.sigma**2 * fourth + SPURIOUS_VARIANCE * spurious * data.noise.sigma**2 * even_m4
    )
    return value, mean_m2, curvature, math.sqrt(variance), spurious
