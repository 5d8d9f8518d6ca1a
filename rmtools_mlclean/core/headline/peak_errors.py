"""The errors of a peak of `matched`'s H, from the noise and from the components taken out."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.headline.matched import (
    leverage,
    spacing_radm2,
    tooth,
    use_plain_weights,
    weighted_at,
)
from rmtools_mlclean.core.likelihood.covariance import combined_error_per_noise
from rmtools_mlclean.core.likelihood.models import margin_radm2
from rmtools_mlclean.core.likelihood.sampling import (
    dot,
    power,
    rmsf_at,
    unit,
)
from rmtools_mlclean.core.likelihood.state import Work

_LEAST_CURVATURE = 0.3  # of what is measured, once the noise's share is taken off
_SHARPENING = 2.0
_SURE_CURVATURE = 5.0  # times its error
_PLATEAU_SIGMA = 3.0


@kernel
def _error_from_others(
    work: Work, phi_radm2: float, direction: complex, constant: float, per_m2: float
) -> float:
    """Return the error over σ_F that subtracting the other components brings to a sum.

    The sum is Re(direction* Σ w Â (constant + per_m2 × b) exp(−2iφb) × data).
    """
    system, model, comb = work.system, work.model, work.comb
    for free in range(system.n_free):
        system.vectors[0, free] = 0.0
    for index in range(model.count):
        overlap = change = 0j
        for row in range(0 if work.status.in_feature[index] else comb.count):
            lag_radm2 = phi_radm2 + tooth(row) * spacing_radm2(work) - model.phi[index]
            value, slope, bend = rmsf_at(work, lag_radm2)
            overlap += comb.teeth[row].conjugate() * (constant * value + 0.5j * per_m2 * slope)
            change -= comb.teeth[row].conjugate() * (constant * slope + 0.5j * per_m2 * bend)
        system.column[index] = direction * overlap.conjugate()
        system.vectors[0, index] = dot(direction, model.amp[index] * change)
    return combined_error_per_noise(system, model.count)


@kernel
def _plateau_radm2(work: Work, phi_radm2: float, height: float) -> float:
    """Return how far from its peak H stays within the noise of it.

    On a feature too broad for its curvature to be measured, the peak is only a ripple of noise.
    """
    step_radm2, furthest = work.setup.fwhm_radm2 / 2, 0
    level = height - _PLATEAU_SIGMA * work.status.noise * math.sqrt(work.comb.moments[0])
    reach_radm2 = work.comb.count // 2 * spacing_radm2(work)
    for side in (-1, 1):
        steps, there = 0, height
        while there > height / 2:
            steps += 1
            at_radm2 = phi_radm2 + side * steps * step_radm2
            if margin_radm2(work.setup, at_radm2) < 0:
                break
            # Where the teeth leave the grid, nothing says that H has fallen.
            if margin_radm2(work.setup, at_radm2) > reach_radm2:
                there = math.sqrt(power(weighted_at(work, at_radm2)[0]))
            furthest = max(furthest, steps if there > level else 0)
    return float(furthest * step_radm2)


@kernel
def set_peak_errors(work: Work, phi_radm2: float, peak: Record) -> None:
    """Fill the errors of the depth and the angles at a peak of H."""
    setup = work.setup
    value, mean_m2, curvature, doubt, spurious = leverage(work, phi_radm2)
    vague_radm2 = 0.0
    if work.model.count > 0 and curvature - spurious < _SURE_CURVATURE * doubt:
        vague_radm2 = _plateau_radm2(work, phi_radm2, math.sqrt(power(value))) / 2
    # A peak is found where noise has sharpened it.
    sure = curvature - spurious - _SHARPENING * doubt**2 / curvature
    curvature = max(sure, _LEAST_CURVATURE * curvature)
    plain, first, second = work.comb.moments[0], work.comb.moments[1], work.comb.moments[2]
    errors = work.comb.errors
    # The depth, and the phase at λ₀² and at λ² = 0, are each such a sum over the noise.
    for which in range(3):
        lever_m2 = (setup.lam0sq_m2 if which == 1 else 0.0) - setup.centre_m2 - mean_m2
        per_m2 = (lever_m2 if which else 1.0) / (2 * curvature)
        constant = (0.5 / math.sqrt(power(value)) if which else 0.0) - per_m2 * mean_m2
        own = constant**2 * plain + 2 * constant * per_m2 * first + per_m2**2 * second
        others = _error_from_others(work, phi_radm2, 1j * unit(value), constant, per_m2)
        least = vague_radm2 * (abs(lever_m2) if which else 1.0)
        errors[which] = max(work.status.noise * math.sqrt(own + others**2), least)
    peak.phi_error_radm2 = min(errors[0], setup.end_radm2 - setup.start_radm2)
    peak.angle_error_deg, peak.angle0_error_deg = math.degrees(errors[1]), math.degrees(errors[2])


@kernel
def amp_error(work: Work, phi_radm2: float, direction: complex) -> float:
    """Return the error of the feature's mean amplitude. This puts the plain weights back."""
    use_plain_weights(work)
    others = _error_from_others(work, phi_radm2, direction, 1.0, 0.0)
    return float(work.status.noise * math.sqrt(1 + others**2))
