"""The highest peak of the restored spectrum, which stays steady however a blend is split."""

import math

from rmtools_mlclean.core.arrays import Complexes, Record, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.report import carrier, set_values
from rmtools_mlclean.core.kernels.restoration import profile, profile_at
from rmtools_mlclean.core.kernels.sampling import dot, power, scaled, spectrum_at
from rmtools_mlclean.core.kernels.significance import lamsq_spread_m2
from rmtools_mlclean.core.kernels.state import RESIDUAL, Work

_BLENDED = int(Flag.BLENDED)

_OWN_PEAK_FWHM = 0.25  # a peak this close to an unblended component is that component's


@kernel
def _restored_at(
    work: Work, rows: Records, beam_fwhm_radm2: float, phi_radm2: float
) -> tuple[complex, complex, complex]:
    """Return the restored spectrum and its two derivatives."""
    setup = work.setup
    value, slope, bend = spectrum_at(work, RESIDUAL, phi_radm2)
    turn, phase = complex(0.0, 2 * (setup.lam0sq_m2 - setup.centre_m2)), carrier(setup, phi_radm2)
    bend = (bend + turn * (2 * slope + turn * value)) * phase
    slope = (slope + turn * value) * phase
    value *= phase
    for rank in range(rows.size):
        height, centre, variance = profile(setup, rows[rank], beam_fwhm_radm2)
        part = profile_at(height, centre, variance, phi_radm2)
        rate = scaled(centre - phi_radm2, 1 / variance)
        value += part
        slope += part * rate
        bend += part * (rate * rate - 1 / variance)
    return value, slope, bend


@kernel
def _climb(
    work: Work, rows: Records, beam_fwhm_radm2: float, phi_radm2: float
) -> tuple[float, complex]:
    """Return the depth and value of the restored peak above a starting depth."""
    setup = work.setup
    longest = 0.2 * min(beam_fwhm_radm2, setup.fwhm_radm2)
    value, slope, bend = _restored_at(work, rows, beam_fwhm_radm2, phi_radm2)
    for _ in range(40):
        rise, stiffness = dot(value, slope), -dot(value, bend) - power(slope)
        shift = math.copysign(longest, rise)
        if abs(rise) < stiffness * longest:
            shift = rise / stiffness
        moved = min(max(phi_radm2 + shift, setup.start_radm2), setup.end_radm2)
        if not abs(moved - phi_radm2) > 1e-3 * longest * work.status.noise / work.status.peak:
            break
        there = _restored_at(work, rows, beam_fwhm_radm2, moved)
        if power(there[0]) > power(value):
            phi_radm2, (value, slope, bend) = moved, there
        else:
            longest = abs(shift) / 2
    return phi_radm2, value


@kernel
def _highest_cell(restored: Complexes) -> tuple[int, float]:
    top, highest = 0, 0.0
    for cell in range(restored.size):
        if power(restored[cell]) > highest:
            top, highest = cell, power(restored[cell])
    return top, highest


@kernel
def report_peak(
    work: Work, rows: Records, beam_fwhm_radm2: float, restored: Complexes, summary: Record
) -> None:
    """Climb from each component that could be the highest, and from the highest cell."""
    setup = work.setup
    cell, height = _highest_cell(restored)
    phi, value = math.nan, 0j
    for rank in range(rows.size + 1):
        if rank < rows.size:
            start = rows[rank].phi_radm2
            if rank > 0 and rows[rank].amp ** 2 < 0.5 * power(value):
                continue
        elif height > power(value):
            start = setup.start_radm2 + cell * setup.stride * setup.step_radm2
        else:
            break
        found = _climb(work, rows, beam_fwhm_radm2, min(start, setup.end_radm2))
        if power(found[1]) > power(value):
            phi, value = found
    set_values(setup, summary, phi, value)
    _set_peak_errors(work, rows, summary)


@kernel
def _set_peak_errors(work: Work, rows: Records, peak: Record) -> None:
    """Take the errors of the component under the peak, or else those of a lone source."""
    setup, status = work.setup, work.status
    for rank in range(rows.size):
        row = rows[rank]
        under = abs(row.phi_radm2 - peak.phi_radm2) < _OWN_PEAK_FWHM * setup.fwhm_radm2
        if under and not row["flags"] & _BLENDED:
            peak.phi_error_radm2, peak.amp_error = row.phi_error_radm2, row.amp_error
            peak.angle_error_deg, peak.angle0_error_deg = row.angle_error_deg, row.angle0_error_deg
            return
    mean_m2, angle_error = setup.centre_m2 + status.mean_offset_m2, status.noise / (2 * peak.amp)
    phi_error = angle_error / lamsq_spread_m2(status)
    peak.phi_error_radm2, peak.amp_error = phi_error, status.noise
    turned = phi_error * (mean_m2 - setup.lam0sq_m2)
    peak.angle_error_deg = math.degrees(math.sqrt(angle_error**2 + turned**2))
    peak.angle0_error_deg = math.degrees(math.sqrt(angle_error**2 + (phi_error * mean_m2) ** 2))
