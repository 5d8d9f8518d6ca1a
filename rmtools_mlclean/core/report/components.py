"""Turn the final model into rows: values at λ₀², errors from the full covariance, and flags."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Floats, Record, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.basis import channel_loss
from rmtools_mlclean.core.likelihood.covariance import combined_error_per_noise
from rmtools_mlclean.core.likelihood.models import (
    count_bits,
    margin_radm2,
    nearest,
    rank_of,
    seen_power,
)
from rmtools_mlclean.core.likelihood.sampling import dot, phasor, power, scaled, unit
from rmtools_mlclean.core.likelihood.shapes import (
    DEPTH,
    INDEX,
    INNER_VARIANCE,
    THICK,
    VARIANCE,
    thick_factor,
    width_range,
)
from rmtools_mlclean.core.likelihood.significance import THIN_PARAMETERS, false_alarm
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.search.guards import (
    BLEND_FWHM,
    TOUCHING_FWHM,
    TOUCHING_SHARE,
    brightest,
)
from rmtools_mlclean.core.search.rivals import is_ambiguous
from rmtools_mlclean.core.shapes import N_SHAPES, POWER_LAW

_BLENDED, _AT_LIMIT, _NEAR_EDGE = int(Flag.BLENDED), int(Flag.AT_LIMIT), int(Flag.NEAR_EDGE)
_AMBIGUOUS_SHAPE, _LEAKAGE = int(Flag.AMBIGUOUS_SHAPE), int(Flag.LEAKAGE)
_CHANNEL_LOSS = int(Flag.CHANNEL_LOSS)

Factors = tuple[float, float, float, float]  # one for each p
_NO_FACTORS = 0.0, 0.0, 0.0, 0.0

_EDGE_FWHM = 2.0  # past the first sidelobe of a source just outside
_SIDELOBE_POWER_SHARE = 0.25
_EDGE_ERROR_SIGMA = 0.03
_LEAST_LOSS = 0.01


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
def _error(work: Work, index: int, by_amp: complex, by_phi: float, by_width: Factors) -> float:
    """Return the error of Re(by_amp* amp) + by_phi φ + Σ by_width p, for one component."""
    system, size = work.system, work.model.count
    for other in range(size):
        system.column[other] = by_amp if other == index else 0j
    for free in range(system.n_free):
        factor = by_phi if free < size else by_width[system.place[free]]
        system.vectors[0, free] = factor if system.owner[free] == index else 0.0
    return float(work.status.noise * combined_error_per_noise(system, size))


@kernel
def _error_at_pivot(work: Work, index: int, direction: complex, by_phi: float) -> float:
    """The same for the part along a direction of the component's value where shapes are 1."""
    amp = work.model.amp[index]
    factor, by_depth, by_variance = thick_factor(work.model, index, work.setup.pivot_m2)
    by_width = 0.0, 0.0, dot(direction, amp * by_depth), dot(direction, amp * by_variance)
    return _error(work, index, direction * factor.conjugate(), by_phi, by_width)


@kernel
def _set_measurement(work: Work, index: int, row: Record) -> None:
    """Fill the values at λ₀², and the angle that the source has before any rotation."""
    setup, phi, amp = work.setup, work.model.phi[index], work.model.amp[index]
    value = amp * thick_factor(work.model, index, setup.pivot_m2)[0]
    set_values(setup, row, phi, value * carrier(setup, phi))
    row.phi_error_radm2 = _error(work, index, 0j, 1.0, _NO_FACTORS)
    row.amp_error = _error_at_pivot(work, index, unit(value), 0.0)
    by_angle, lever_m2 = scaled(1j * value, 0.5 / power(value)), setup.lam0sq_m2 - setup.centre_m2
    row.angle_error_deg = math.degrees(_error_at_pivot(work, index, by_angle, lever_m2))
    if work.model.kind[index] & THICK:
        row.angle0_deg = _half_turn_deg(math.atan2(amp.imag, amp.real) / 2 - phi * setup.centre_m2)
    by_angle = scaled(1j * amp, 0.5 / power(amp))
    row.angle0_error_deg = math.degrees(
        _error(work, index, by_angle, -setup.centre_m2, _NO_FACTORS)
    )


@kernel
def _width(work: Work, index: int, place: int) -> tuple[float, float]:
    """Return a shape's parameter as people quote it and its error, or NaN if it is off."""
    if not work.model.kind[index] >> place & 1:
        return math.nan, math.nan
    value = work.model.width[index, place]
    by_width = 1.0 * (place == 0), 1.0 * (place == 1), 1.0 * (place == 2), 1.0 * (place == 3)
    error = _error(work, index, 0j, 0.0, by_width)
    if place in (VARIANCE, INNER_VARIANCE):
        return math.sqrt(value), error / (2 * math.sqrt(value))
    return value, error


@kernel
def _set_shape(work: Work, index: int, row: Record) -> None:
    model, pivot_m4 = work.model, work.setup.pivot_m2**2
    row["shape"] = model.kind[index]
    row.alpha, row.alpha_error = _width(work, index, INDEX)
    row.sigma_phi_radm2, row.sigma_phi_error_radm2 = _width(work, index, VARIANCE)
    row.width_phi_radm2, row.width_phi_error_radm2 = _width(work, index, DEPTH)
    row.sigma_internal_radm2, row.sigma_internal_error_radm2 = _width(work, index, INNER_VARIANCE)
    row.phi_near_radm2, row.phi_near_error_radm2 = row.phi_radm2, row.phi_error_radm2
    row.amp0, row.amp0_error = row.amp, row.amp_error
    if model.kind[index] > POWER_LAW:
        row.phi_near_radm2 -= model.width[index, DEPTH] / 2
        row.phi_near_error_radm2 = _error(work, index, 0j, 1.0, (0.0, 0.0, -0.5, 0.0))
        gain = math.exp(2 * model.width[index, VARIANCE] * pivot_m4)
        row.amp0 = gain * math.sqrt(power(model.amp[index]))
        by_amp, by_variance = scaled(unit(model.amp[index]), gain), 2 * pivot_m4 * row.amp0
        row.amp0_error = _error(work, index, by_amp, 0.0, (0.0, by_variance, 0.0, 0.0))


@short_loops
def _is_near_edge(work: Work, edge_error: Floats, index: int) -> bool:
    setup, status, model = work.setup, work.status, work.model
    # A component at an end may stand for a brighter source beyond it, and this be its sidelobe.
    for other in range(model.count):
        as_bright = seen_power(model, other) >= _SIDELOBE_POWER_SHARE * seen_power(model, index)
        if as_bright and margin_radm2(setup, model.phi[other]) < _EDGE_FWHM * setup.fwhm_radm2:
            return True
    # Without channels, the interpolator lacks the samples beyond the end.
    cell = int(margin_radm2(setup, model.phi[index]) / setup.step_radm2)
    if setup.has_channels or cell >= edge_error.size:
        return False
    return bool(edge_error[cell] * status.peak > _EDGE_ERROR_SIGMA * status.noise)


@short_loops
def _component_flags(work: Work, edge_error: Floats, index: int) -> int:
    setup, model = work.setup, work.model
    flags = _NEAR_EDGE if _is_near_edge(work, edge_error, index) else 0
    gap_fwhm = nearest(model, model.phi[index], index)[1] / setup.fwhm_radm2
    if gap_fwhm < BLEND_FWHM:
        flags |= _BLENDED
    top, share = brightest(work.status, model)
    if gap_fwhm < TOUCHING_FWHM or (index == top and share > TOUCHING_SHARE):
        flags |= _AT_LIMIT
    for place in range(N_SHAPES):
        if model.kind[index] >> place & 1:
            low, high, _ = width_range(setup, model.kind[index], place)
            flags |= 0 if low < model.width[index, place] < high else _AT_LIMIT
    if setup.shapes and is_ambiguous(work, index):
        flags |= _AMBIGUOUS_SHAPE
    return flags | (_LEAKAGE if is_leakage(setup, model.phi[index]) else 0)


@kernel
def is_leakage(setup: Record, phi_radm2: float) -> bool:
    return bool(setup.leakage_low_radm2 <= phi_radm2 <= setup.leakage_high_radm2)


@kernel
def _loses_to_channels(setup: Record, row: Record) -> bool:
    loss = 0.0 if setup.has_widths else min(channel_loss(setup, row.phi_radm2), 1.0)
    return bool(loss > _LEAST_LOSS and loss * row.amp > row.amp_error)


@short_loops
def report_components(work: Work, edge_error: Floats, spectrum: int, rows: Records) -> int:
    """Fill a row per component, brightest first, and return all their flags together.

    The system must hold the model's Fisher matrix. Each row inherits the spectrum's own flags.
    """
    setup, status, model = work.setup, work.status, work.model
    flags = 0
    for index in range(model.count):
        rank = rank_of(model, index)
        row = rows[rank]
        row.spectrum, row.rank = spectrum, rank
        _set_measurement(work, index, row)
        _set_shape(work, index, row)
        drop = status.rise[index] / status.noise**2
        drop -= count_bits(model.kind[index]) * status.shape_penalty
        row.snr = math.sqrt(seen_power(model, index)) / status.noise
        row.delta_bic = drop - THIN_PARAMETERS * status.shape_penalty
        row.false_alarm = false_alarm(setup, status, drop, status.noise_dof)
        row["flags"] = status.bits | _component_flags(work, edge_error, index)
        row["flags"] |= _CHANNEL_LOSS if _loses_to_channels(setup, row) else 0
        flags |= row["flags"]
    return flags
