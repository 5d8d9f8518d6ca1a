"""Turn a solution into rows: values at λ₀², errors from the full covariance, and flags."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Floats, Record, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.basis import channel_loss
from rmtools_mlclean.core.likelihood.covariance import combined_error_per_noise
from rmtools_mlclean.core.likelihood.models import (
    BLEND_FWHM,
    count_bits,
    margin_radm2,
    nearest,
    rank_of,
    seen_power,
)
from rmtools_mlclean.core.likelihood.sampling import dot, phasor, power, scaled, unit
from rmtools_mlclean.core.likelihood.shapes import (
    INDEX,
    INNER_VARIANCE,
    SLAB_WIDTH,
    THICK,
    VARIANCE,
    quoted,
    thick_factor,
)
from rmtools_mlclean.core.likelihood.significance import bic_per_parameter, false_alarm
from rmtools_mlclean.core.likelihood.state import AMP0, ANGLE0, FIRST_SHAPE, PHI, Data, Solution
from rmtools_mlclean.core.shapes import POWER_LAW, SLAB, THIN_PARAMETERS

_BLENDED, _NEAR_EDGE = int(Flag.BLENDED), int(Flag.NEAR_EDGE)
_LEAKAGE, _CHANNEL_LOSS = int(Flag.LEAKAGE), int(Flag.CHANNEL_LOSS)

Factors = tuple[float, float, float, float]  # one for each p
_NO_FACTORS = 0.0, 0.0, 0.0, 0.0

_EDGE_FWHM = 2.0  # past the first sidelobe of a source just outside
_SIDELOBE_POWER_SHARE = 0.25
_EDGE_ERROR_SIGMA = 0.03
_LEAST_LOSS = 0.01
_ANY_ANGLE_DEG = 180 / math.sqrt(12)


@kernel
def carrier(setup: Record, phi_radm2: float) -> complex:
    """Return the factor that takes an amplitude from the band's centre to λ₀²."""
    return phasor(2 * phi_radm2 * (setup.lam0sq_m2 - setup.centre_m2))


@kernel
def _half_turn_deg(angle_rad: float) -> float:
    angle_deg = math.degrees(angle_rad)
    angle_deg -= 180 * math.floor(angle_deg / 180)
    return angle_deg if 0 <= angle_deg < 180 else 0.0


@kernel
def set_values(setup: Record, row: Record, phi_radm2: float, amp: complex) -> None:
    """Fill a row's depth, amplitude and angles, given the amplitude at λ₀²."""
    angle_rad = math.atan2(amp.imag, amp.real) / 2
    row.phi_radm2, row.amp, row.q, row.u = phi_radm2, math.sqrt(power(amp)), amp.real, amp.imag
    row.angle_deg = _half_turn_deg(angle_rad)
    row.angle0_deg = _half_turn_deg(angle_rad - phi_radm2 * setup.lam0sq_m2)


@short_loops
def _error(
    solution: Solution, index: int, by_amp: complex, by_phi: float, by_params: Factors
) -> float:
    """Return the error of Re(by_amp* amp) + by_phi φ + Σ by_params p, for one component."""
    system, size = solution.data.system, solution.model.count
    for other in range(size):
        system.column[other] = by_amp if other == index else 0j
    for free in range(system.n_free):
        factor = by_phi if free < size else by_params[system.place[free]]
        system.vectors[0, free] = factor if system.owner[free] == index else 0.0
    return float(solution.data.noise.sigma * combined_error_per_noise(system, size))


@kernel
def _error_at_pivot(solution: Solution, index: int, direction: complex, by_phi: float) -> float:
    """The same for the part along a direction of the value at the pivot, over its Gaussian."""
    amp, pivot_m2 = solution.model.amp[index], solution.data.setup.pivot_m2
    factor, by_width, by_inner = thick_factor(solution.model, index, pivot_m2)
    by_variance = -2 * pivot_m2**2 * dot(direction, amp * factor)
    by_params = 0.0, by_variance, dot(direction, amp * by_width), dot(direction, amp * by_inner)
    return _error(solution, index, direction * factor.conjugate(), by_phi, by_params)


@kernel
def _kept_by_gaussian(setup: Record, model: Record, index: int) -> float:
    return math.exp(-2 * model.params[index, VARIANCE] * setup.pivot_m2**2)


@kernel
def _shape_value(model: Record, index: int, place: int) -> float:
    """Return a shape's parameter as people quote it, or NaN if it is off."""
    is_on = model.kind[index] >> place & 1
    return quoted(place, model.params[index, place]) if is_on else math.nan


@kernel
def describe(setup: Record, model: Record, index: int, row: Record) -> None:
    """Fill a component's values: at λ₀², before any rotation, and those of its shapes."""
    phi, amp, kind = model.phi[index], model.amp[index], model.kind[index]
    value = amp * thick_factor(model, index, setup.pivot_m2)[0]
    set_values(setup, row, phi, value * carrier(setup, phi))
    # A wide Gaussian can leave exactly nothing there, so it comes in after the angles.
    left = _kept_by_gaussian(setup, model, index)
    row.amp, row.q, row.u = left * row.amp, left * row.q, left * row.u
    if kind & THICK:
        row.angle0_deg = _half_turn_deg(math.atan2(amp.imag, amp.real) / 2 - phi * setup.centre_m2)
    row["shape"], row.part = kind, model.part[index]
    row.alpha = _shape_value(model, index, INDEX)
    row.sigma_phi_radm2 = _shape_value(model, index, VARIANCE)
    row.width_phi_radm2 = _shape_value(model, index, SLAB_WIDTH)
    row.sigma_internal_radm2 = _shape_value(model, index, INNER_VARIANCE)
    row.phi_near_radm2 = phi - model.params[index, SLAB_WIDTH] / 2
    row.amp0 = math.sqrt(power(amp)) if kind > POWER_LAW else row.amp


@kernel
def _set_errors(solution: Solution, index: int, row: Record) -> None:
    """Fill the errors of the depth, and of the amplitude and the angles."""
    setup, model, amp = solution.data.setup, solution.model, solution.model.amp[index]
    value = amp * thick_factor(model, index, setup.pivot_m2)[0]
    row.phi_error_radm2 = _error(solution, index, 0j, 1.0, _NO_FACTORS)
    left = _kept_by_gaussian(setup, model, index)
    row.amp_error = left * _error_at_pivot(solution, index, unit(value), 0.0)
    by_angle, lever_m2 = scaled(1j * value, 0.5 / power(value)), setup.lam0sq_m2 - setup.centre_m2
    row.angle_error_deg = math.degrees(_error_at_pivot(solution, index, by_angle, lever_m2))
    by_angle = scaled(1j * amp, 0.5 / power(amp))
    row.angle0_error_deg = math.degrees(
        _error(solution, index, by_angle, -setup.centre_m2, _NO_FACTORS)
    )


@kernel
def cover_depth_error(setup: Record, error_radm2: float, row: Record) -> None:
    """Raise a depth's error to at least this, and its angles' to what that would turn them."""
    to_end_m2, to_zero_m2 = setup.lamsq_max_m2 - setup.centre_m2, setup.centre_m2
    row.phi_error_radm2 = max(row.phi_error_radm2, error_radm2)
    row.angle_error_deg = max(row.angle_error_deg, angle_error_deg(error_radm2, to_end_m2))
    row.angle0_error_deg = max(row.angle0_error_deg, angle_error_deg(error_radm2, to_zero_m2))


@kernel
def angle_error_deg(error_radm2: float, lever_m2: float) -> float:
    return min(math.degrees(error_radm2 * lever_m2), _ANY_ANGLE_DEG)


@kernel
def _shape_error(solution: Solution, index: int, place: int) -> float:
    if not solution.model.kind[index] >> place & 1:
        return math.nan
    by_params = 1.0 * (place == 0), 1.0 * (place == 1), 1.0 * (place == 2), 1.0 * (place == 3)
    error = _error(solution, index, 0j, 0.0, by_params)
    if place in (VARIANCE, INNER_VARIANCE):  # near 0, the root of the error is the error
        error /= max(2 * math.sqrt(solution.model.params[index, place]), math.sqrt(error))
    return _within(solution.support, index, FIRST_SHAPE + place, error)


@kernel
def _within(support: Record, index: int, column: int, error: float) -> float:
    return float(
        min(max(error, support.least_errors[index, column]), support.most_errors[index, column])
    )


@kernel
def _cover_doubts(solution: Solution, index: int, row: Record) -> None:
    """Widen the errors to cover other fits, and narrow them to what the limits allow."""
    support, least = solution.support, solution.support.least_errors[index]
    cover_depth_error(solution.data.setup, least[PHI], row)
    row.phi_error_radm2 = _within(support, index, PHI, row.phi_error_radm2)
    row.phi_near_error_radm2 = max(row.phi_near_error_radm2, least[PHI])
    if not row["shape"] & SLAB:
        row.phi_near_error_radm2 = row.phi_error_radm2
    row.amp_error = max(row.amp_error, least[AMP0] * row.amp / row.amp0)
    row.amp0_error = max(row.amp0_error, least[AMP0])
    row.angle0_error_deg = max(row.angle0_error_deg, math.degrees(least[ANGLE0]))


@kernel
def _set_shape_errors(solution: Solution, index: int, row: Record) -> None:
    row.alpha_error = _shape_error(solution, index, INDEX)
    row.sigma_phi_error_radm2 = _shape_error(solution, index, VARIANCE)
    row.width_phi_error_radm2 = _shape_error(solution, index, SLAB_WIDTH)
    row.sigma_internal_error_radm2 = _shape_error(solution, index, INNER_VARIANCE)
    row.phi_near_error_radm2, row.amp0_error = row.phi_error_radm2, row.amp_error
    if solution.model.kind[index] > POWER_LAW:
        row.phi_near_error_radm2 = _error(solution, index, 0j, 1.0, (0.0, 0.0, -0.5, 0.0))
        row.amp0_error = _error(solution, index, unit(solution.model.amp[index]), 0.0, _NO_FACTORS)


@short_loops
def _is_near_edge(data: Data, model: Record, edge_error: Floats, index: int) -> bool:
    setup = data.setup
    # A component at an end may stand for a brighter source beyond it, and this be its sidelobe.
    for other in range(model.count):
        as_bright = seen_power(model, other) >= _SIDELOBE_POWER_SHARE * seen_power(model, index)
        if as_bright and margin_radm2(setup, model.phi[other]) < _EDGE_FWHM * setup.fwhm_radm2:
            return True
    # Without channels, the interpolator lacks the samples beyond the end.
    cell = int(margin_radm2(setup, model.phi[index]) / setup.step_radm2)
    if setup.has_channels or cell >= edge_error.size:
        return False
    return bool(edge_error[cell] * data.signal.peak > _EDGE_ERROR_SIGMA * data.noise.sigma)


@short_loops
def _component_flags(solution: Solution, edge_error: Floats, index: int) -> int:
    data, model = solution.data, solution.model
    flags: int = solution.support.component_flags[index]
    if _is_near_edge(data, model, edge_error, index):
        flags |= _NEAR_EDGE
    if nearest(model, model.phi[index], index)[1] < BLEND_FWHM * data.setup.fwhm_radm2:
        flags |= _BLENDED
    return flags


@kernel
def _loses_to_channels(setup: Record, row: Record) -> bool:
    loss = 0.0 if setup.has_widths else min(channel_loss(setup, row.phi_radm2), 1.0)
    return bool(loss > _LEAST_LOSS and loss * row.snr > 1)


@kernel
def _set_significance(solution: Solution, index: int, row: Record) -> None:
    data, model, noise = solution.data, solution.model, solution.data.noise
    price = bic_per_parameter(data.signal)
    drop = solution.support.lost_gain[index] / noise.sigma**2
    drop -= count_bits(model.kind[index]) * price
    row.snr = math.sqrt(seen_power(model, index)) / noise.sigma
    row.delta_bic = drop - THIN_PARAMETERS * price
    row.false_alarm = false_alarm(data.setup, data.band, drop, noise.dof)


@short_loops
def report_components(
    solution: Solution, clusters: Record, edge_error: Floats, rows: Records, summary: Record
) -> None:
    """Fill a row per component, brightest first. The rows and the summary share their flags."""
    model, inherited = solution.model, summary["flags"]
    summary.n_sky = model.count
    for index in range(model.count):
        rank = rank_of(model, index)
        row = rows[rank]
        row.rank = rank
        describe(solution.data.setup, model, index, row)
        _set_errors(solution, index, row)
        _set_shape_errors(solution, index, row)
        _set_significance(solution, index, row)
        row.rival_phi_radm2 = solution.support.rival_phi[index]
        _cover_doubts(solution, index, row)
        row["flags"] = inherited | _component_flags(solution, edge_error, index)
        row["flags"] |= _LEAKAGE if clusters.is_leakage[index] else 0
        row["flags"] |= _CHANNEL_LOSS if _loses_to_channels(solution.data.setup, row) else 0
        summary["flags"] |= row["flags"]
        summary.n_sky -= clusters.is_leakage[index]
