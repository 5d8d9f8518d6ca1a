"""The errors of a peak of `matched`'s H, from the noise and from the components taken out."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.headline.features import subtract_others
from rmtools_mlclean.core.headline.matched import (
    harmonic,
    leverage,
    spacing_radm2,
    use_plain_weights,
    weighted_at,
)
from rmtools_mlclean.core.headline.state import Feature
from rmtools_mlclean.core.headline.thresholds import (
    LEAST_CURVATURE,
    PLATEAU_SIGMA,
    SHARPENING,
    SURE_CURVATURE,
)
from rmtools_mlclean.core.likelihood.covariance import combined_error_per_noise
from rmtools_mlclean.core.likelihood.models import empty_model, margin_radm2
from rmtools_mlclean.core.likelihood.residual import subtract_model
from rmtools_mlclean.core.likelihood.sampling import (
    dot,
    power,
    rmsf_at,
    unit,
)
from rmtools_mlclean.core.likelihood.state import Data


@kernel
def _error_from_others(
    feature: Feature, phi_radm2: float, direction: complex, constant: float, per_m2: float
) -> float:
    """Return the error over σ_F that subtracting the other components brings to a sum.

    The sum is Re(direction* Σ w Â (constant + per_m2 × b) exp(−2iφb) × data).
    """
    data, system, model, weights = feature.data, feature.data.system, feature.model, feature.weights
    for free in range(system.n_free):
        system.vectors[0, free] = 0.0
    for index in range(model.count):
        overlap = change = 0j
        for row in range(0 if feature.members[index] else weights.count):
            lag_radm2 = phi_radm2 + harmonic(row) * spacing_radm2(data.setup) - model.phi[index]
            value, slope, bend = rmsf_at(data, lag_radm2)
            overlap += weights.terms[row].conjugate() * (constant * value + 0.5j * per_m2 * slope)
            change -= weights.terms[row].conjugate() * (constant * slope + 0.5j * per_m2 * bend)
        system.column[index] = direction * overlap.conjugate()
        system.vectors[0, index] = dot(direction, model.amp[index] * change)
    return combined_error_per_noise(system, model.count)


@kernel
def _plateau_radm2(data: Data, weights: Record, phi_radm2: float, height: float) -> float:
    """Return how far from its peak H stays within the noise of it.

    On a feature too broad for its curvature to be measured, the peak is only a ripple of noise.
    """
    step_radm2, furthest = data.setup.fwhm_radm2 / 2, 0
    level = height - PLATEAU_SIGMA * data.noise.sigma * math.sqrt(weights.moments[0])
    reach_radm2 = weights.count // 2 * spacing_radm2(data.setup)
    for side in (-1, 1):
        steps, there = 0, height
        while there > height / 2:
            steps += 1
            at_radm2 = phi_radm2 + side * steps * step_radm2
            if margin_radm2(data.setup, at_radm2) < 0:
                break
            # Where the terms leave the grid, nothing says that H has fallen.
            if margin_radm2(data.setup, at_radm2) > reach_radm2:
                there = math.sqrt(power(weighted_at(data, weights, at_radm2)[0]))
            furthest = max(furthest, steps if there > level else 0)
    return float(furthest * step_radm2)


@kernel
def _widest_plateau_radm2(feature: Feature, phi_radm2: float, height: float) -> float:
    """The others may be parts of a broad feature, and then taking them out cuts its plateau."""
    data, weights = feature.data, feature.weights
    own_radm2 = _plateau_radm2(data, weights, phi_radm2, height)
    if own_radm2 == 0 or feature.others.count == 0:
        return own_radm2
    empty_model(feature.others)
    subtract_model(data, feature.others)
    height = math.sqrt(power(weighted_at(data, weights, phi_radm2)[0]))
    whole_radm2 = _plateau_radm2(data, weights, phi_radm2, height)
    subtract_others(feature)
    return max(own_radm2, whole_radm2)


@kernel
def set_peak_errors(feature: Feature, phi_radm2: float, peak: Record) -> None:
    """Fill the errors of the depth and the angles at a peak of H."""
    data, setup, weights = feature.data, feature.data.setup, feature.weights
    value, mean_m2, curvature, doubt, spurious = leverage(data, weights, phi_radm2)
    vague_radm2 = 0.0
    if feature.model.count > 0 and curvature - spurious < SURE_CURVATURE * doubt:
        vague_radm2 = _widest_plateau_radm2(feature, phi_radm2, math.sqrt(power(value))) / 2
    sure = curvature - spurious - SHARPENING * doubt**2 / curvature
    curvature = max(sure, LEAST_CURVATURE * curvature)
    plain, first, second = weights.moments[0], weights.moments[1], weights.moments[2]
    errors = weights.errors
    # The depth, and the phase at λ₀² and at λ² = 0, are each such a sum over the noise.
    for which in range(3):
        lever_m2 = (setup.lam0sq_m2 if which == 1 else 0.0) - setup.centre_m2 - mean_m2
        per_m2 = (lever_m2 if which else 1.0) / (2 * curvature)
        constant = (0.5 / math.sqrt(power(value)) if which else 0.0) - per_m2 * mean_m2
        own = constant**2 * plain + 2 * constant * per_m2 * first + per_m2**2 * second
        others = _error_from_others(feature, phi_radm2, 1j * unit(value), constant, per_m2)
        least = vague_radm2 * (abs(lever_m2) if which else 1.0)
        errors[which] = max(data.noise.sigma * math.sqrt(own + others**2), least)
    peak.phi_error_radm2 = min(errors[0], setup.end_radm2 - setup.start_radm2)
    peak.angle_error_deg, peak.angle0_error_deg = math.degrees(errors[1]), math.degrees(errors[2])


@kernel
def amp_error(feature: Feature, phi_radm2: float, direction: complex) -> float:
    """Return the error of the feature's mean amplitude. This puts the plain weights back."""
    use_plain_weights(feature.data.band, feature.weights)
    others = _error_from_others(feature, phi_radm2, direction, 1.0, 0.0)
    return float(feature.data.noise.sigma * math.sqrt(1 + others**2))
