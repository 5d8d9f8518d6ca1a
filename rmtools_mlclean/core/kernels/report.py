"""Turn the final model into rows: values at λ₀², errors from the full covariance, and flags."""

import math

from rmtools_mlclean.core.arrays import Floats, Record, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.kernels.covariance import amp_error_per_noise, error_per_noise
from rmtools_mlclean.core.kernels.guards import (
    BLEND_FWHM,
    TOUCHING_FWHM,
    TOUCHING_SHARE,
    brightest,
    width_range,
)
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.mirror import margin_radm2
from rmtools_mlclean.core.kernels.models import nearest
from rmtools_mlclean.core.kernels.sampling import phasor, power, scaled
from rmtools_mlclean.core.kernels.significance import THIN_PARAMETERS, false_alarm
from rmtools_mlclean.core.kernels.state import Work
from rmtools_mlclean.core.results import GAUSSIAN, POWER_LAW, THIN

_BLENDED, _AT_LIMIT, _NEAR_EDGE = int(Flag.BLENDED), int(Flag.AT_LIMIT), int(Flag.NEAR_EDGE)
_AMBIGUOUS_SHAPE = int(Flag.AMBIGUOUS_SHAPE)

_EDGE_FWHM = 2.0  # past the first sidelobe of a source just outside
_SIDELOBE_POWER_SHARE = 0.25
_EDGE_ERROR_SIGMA = 0.03
_AMBIGUOUS_BIC = 2.0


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


@kernel
def _error(work: Work, index: int, by_amp: complex, free: int, by_free: float) -> float:
    error = error_per_noise(work.system, work.model.count, index, by_amp, free, by_free)
    return float(work.status.noise * error)


@kernel
def _set_errors(work: Work, index: int, row: Record) -> None:
    setup, amp = work.setup, work.model.amp[index]
    by_angle = scaled(1j * amp, 0.5 / power(amp))
    row.phi_error_radm2 = _error(work, index, 0j, index, 1.0)
    row.amp_error = work.status.noise * amp_error_per_noise(work.system, work.model, index)
    lever_m2 = setup.lam0sq_m2 - setup.centre_m2
    row.angle_error_deg = math.degrees(_error(work, index, by_angle, index, lever_m2))
    row.angle0_error_deg = math.degrees(_error(work, index, by_angle, index, -setup.centre_m2))


@kernel
def _set_shape(work: Work, index: int, row: Record) -> None:
    shape, width = work.model.kind[index], work.model.width[index]
    row["shape"] = shape
    row.sigma_phi_radm2 = row.sigma_phi_error_radm2 = row.alpha = row.alpha_error = math.nan
    for free in range(work.model.count, work.system.n_free):
        if work.system.owner[free] == index:
            error = _error(work, index, 0j, free, 1.0)
            if shape == GAUSSIAN:
                row.sigma_phi_radm2 = math.sqrt(width)
                row.sigma_phi_error_radm2 = error / (2 * math.sqrt(width))
            elif shape == POWER_LAW:
                row.alpha, row.alpha_error = width, error


@kernel
def _is_near_edge(work: Work, edge_error: Floats, index: int) -> bool:
    setup, status, model = work.setup, work.status, work.model
    # A component at an end may stand for a brighter source beyond it, and this be its sidelobe.
    for other in range(model.count):
        as_bright = power(model.amp[other]) >= _SIDELOBE_POWER_SHARE * power(model.amp[index])
        if as_bright and margin_radm2(setup, model.phi[other]) < _EDGE_FWHM * setup.fwhm_radm2:
            return True
    # Without channels, the interpolator lacks the samples beyond the end.
    cell = int(margin_radm2(setup, model.phi[index]) / setup.step_radm2)
    if setup.has_channels or cell >= edge_error.size:
        return False
    return bool(edge_error[cell] * status.peak > _EDGE_ERROR_SIGMA * status.noise)


@kernel
def _component_flags(work: Work, edge_error: Floats, index: int) -> int:
    setup, model = work.setup, work.model
    flags = _NEAR_EDGE if _is_near_edge(work, edge_error, index) else 0
    gap_fwhm = nearest(model, model.phi[index], index)[1] / setup.fwhm_radm2
    if gap_fwhm < BLEND_FWHM:
        flags |= _BLENDED
    top, share = brightest(work.status, model)
    if gap_fwhm < TOUCHING_FWHM or (index == top and share > TOUCHING_SHARE):
        flags |= _AT_LIMIT
    if model.kind[index] != THIN:
        low, high = width_range(setup, model.kind[index])
        if not low < model.width[index] < high:
            flags |= _AT_LIMIT
        if work.status.rival[index] < _AMBIGUOUS_BIC * work.status.noise**2:
            flags |= _AMBIGUOUS_SHAPE
    return flags


@kernel
def rank_of(model: Record, index: int) -> int:
    rank, own = 0, power(model.amp[index])
    for other in range(model.count):
        rank += power(model.amp[other]) > own or (power(model.amp[other]) == own and other < index)
    return rank


@kernel
def report_components(work: Work, edge_error: Floats, spectrum: int, rows: Records) -> int:
    """Fill a row per component, brightest first, and return all their flags together.

    The system must hold the model's Fisher matrix. Each row inherits the spectrum's own flags.
    """
    setup, status, model = work.setup, work.status, work.model
    flags = 0
    for index in range(model.count):
        rank, phi = rank_of(model, index), model.phi[index]
        row = rows[rank]
        row.spectrum, row.rank = spectrum, rank
        set_values(setup, row, phi, model.amp[index] * carrier(setup, phi))
        _set_errors(work, index, row)
        _set_shape(work, index, row)
        drop = status.rise[index] / status.noise**2
        if model.kind[index] != THIN:
            drop -= status.shape_penalty
        row.snr = row.amp / status.noise
        row.delta_bic = drop - THIN_PARAMETERS * status.shape_penalty
        row.false_alarm = false_alarm(setup, status, drop, status.noise_dof)
        row["flags"] = status.bits | _component_flags(work, edge_error, index)
        flags |= row["flags"]
    return flags
