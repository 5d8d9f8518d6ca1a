"""The headline: the depth, amplitude and angle of the brightest feature, as the band saw it."""

import math

from rmtools_mlclean.compiling.jit import kernel, optional, short_loops
from rmtools_mlclean.core.arrays import Record, Records
from rmtools_mlclean.core.headline.features import NONE, choose_feature, choose_only, isolate
from rmtools_mlclean.core.headline.mirror import asymmetry, stands_alone
from rmtools_mlclean.core.headline.peak_errors import amp_error, set_peak_errors
from rmtools_mlclean.core.headline.weighting import locate
from rmtools_mlclean.core.likelihood.basis import kept_share
from rmtools_mlclean.core.likelihood.models import count_parameters, rank_of
from rmtools_mlclean.core.likelihood.noise import CLIP_EFFICIENCY, is_excess
from rmtools_mlclean.core.likelihood.residual import subtract_model
from rmtools_mlclean.core.likelihood.sampling import power, scaled, unit, value_at
from rmtools_mlclean.core.likelihood.shapes import DEPTH, THICK
from rmtools_mlclean.core.likelihood.state import RESIDUAL, Work
from rmtools_mlclean.core.report.clusters import count_members, nth_of_sky, nth_strongest
from rmtools_mlclean.core.report.components import carrier, set_values
from rmtools_mlclean.core.search.candidates import probe
from rmtools_mlclean.core.search.rivals import chance_of_two
from rmtools_mlclean.core.shapes import SLAB, THIN

_LEAST_DOF = 6.0
_LOWER_SIGMA = 2.0
_MUCH_VAGUER = 2.0
_ANY_ANGLE_DEG = 180 / math.sqrt(12)


@short_loops
def report_headline(work: Work, rows: Records, stated_noise: float, summary: Record) -> None:
    """Fill the summary's peak and each row's group. This spends the residual."""
    top = nth_of_sky(work, 0)
    is_single = top >= 0 and count_members(work, top) == 1
    if is_single and _has_one_depth(work.model, top) and stands_alone(work, top):
        choose_only(work, top)
        _copy_component(work, rows, top, summary)
    else:
        choose_feature(work)
        _measure_feature(work, rows, stated_noise, summary)
    only = _only_member(work)
    if only != NONE and work.model.kind[only] & SLAB:
        _allow_for_edges(work, only, summary)
    _number_groups(work, rows)
    summary.n_sky = work.model.count
    for index in range(work.model.count):
        summary.n_sky -= work.status.is_leakage[index]


@kernel
def _has_one_depth(model: Record, index: int) -> bool:
    """Dispersion inside a slab dims its far side, so the band does not see it at its middle."""
    return bool(model.kind[index] & THICK != THICK)


@optional()
def _allow_for_edges(work: Work, index: int, peak: Record) -> None:
    """A slab may be two sources, and then the headline belongs at its brighter edge."""
    model = work.model
    miss_radm2 = model.phi[index] - model.width[index, DEPTH] / 2 - peak.phi_radm2
    shift_radm2 = abs(miss_radm2) * math.sqrt(chance_of_two(work, index))
    turn_deg = min(math.degrees(shift_radm2 * work.setup.centre_m2), _ANY_ANGLE_DEG)
    peak.phi_error_radm2 = math.sqrt(peak.phi_error_radm2**2 + shift_radm2**2)
    peak.angle0_error_deg = math.sqrt(peak.angle0_error_deg**2 + turn_deg**2)


@kernel
def _copy_component(work: Work, rows: Records, index: int, peak: Record) -> None:
    """Take the mean amplitude, or for a slab, which changes sign across the band, the RMS."""
    row = rows[rank_of(work.model, index)]
    if work.model.kind[index] == THIN:
        _copy_position(row, peak, row.amp)
        peak.amp_error = row.amp_error
        return
    amp, kept = work.status.strength[index], _kept_share(work, row.phi_radm2)
    if not work.model.kind[index] & SLAB:
        probe(work, row.phi_radm2)
        amp = math.sqrt(power(work.model.amp[index] * work.system.column[index]))
    _copy_position(row, peak, amp / kept)
    peak.amp_error = amp_error(work, row.phi_radm2, unit(work.model.amp[index])) / kept


@kernel
def _kept_share(work: Work, phi_radm2: float) -> float:
    return max(abs(kept_share(work.channels, phi_radm2)), 0.01) if work.setup.has_widths else 1.0


@kernel
def _copy_position(row: Record, peak: Record, amp: float) -> None:
    """Take a component's depth and angle, with their errors."""
    peak.phi_radm2, peak.phi_error_radm2, peak.amp = row.phi_radm2, row.phi_error_radm2, amp
    peak.q, peak.u = row.q * (amp / row.amp), row.u * (amp / row.amp)
    peak.angle_deg, peak.angle_error_deg = row.angle_deg, row.angle_error_deg
    peak.angle0_deg, peak.angle0_error_deg = row.angle0_deg, row.angle0_error_deg


@short_loops
def _only_member(work: Work) -> int:
    only = NONE
    for index in range(work.model.count):
        if work.status.in_feature[index]:
            if only != NONE:
                return NONE
            only = index
    return only


@kernel
def _measure_feature(work: Work, rows: Records, stated_noise: float, peak: Record) -> None:
    only = _only_member(work)
    if only != NONE and not _has_one_depth(work.model, only):
        only = NONE
    if only != NONE and work.model.kind[only] & SLAB:
        _copy_component(work, rows, only, peak)
        return
    phi, value = isolate(work)
    if work.model.count > 0:
        phi, value = locate(work, phi, value)
    direction = unit(value)
    own_radm2 = phi if only == NONE else work.model.phi[only]
    kept = _kept_share(work, phi)
    amp = math.sqrt(power(value_at(work, RESIDUAL, own_radm2))) / kept
    set_values(work.setup, peak, phi, scaled(direction, amp) * carrier(work.setup, phi))
    set_peak_errors(work, phi, peak)
    peak.amp_error = amp_error(work, phi, direction) / kept
    share = _noise_across(work, phi, direction, stated_noise) / work.status.noise
    if share == 1 and only != NONE:
        row = rows[rank_of(work.model, only)]
        # A shape that follows one scintle knows the depth less well than the whole band does.
        if not row.phi_error_radm2 > _MUCH_VAGUER * peak.phi_error_radm2:
            _copy_position(row, peak, amp)
        if work.model.kind[only] == THIN:
            peak.amp_error = row.amp_error
    peak.phi_error_radm2 *= share
    peak.angle_error_deg *= share
    peak.angle0_error_deg *= share


@kernel
def _noise_across(work: Work, phi_radm2: float, direction: complex, stated: float) -> float:
    """Return the noise at right angles to the feature, which alone can move its depth.

    Changes of amplitude that the model could not follow raise the measured noise, but not this.
    """
    status = work.status
    if status.noise_dof == math.inf or work.model.count == 0:
        return float(status.noise)
    _, noise, dof = asymmetry(work, phi_radm2, direction, 0.0)
    # A lopsided feature spoils that measure, and a lopsided model of an even one spoils this.
    left = dof - CLIP_EFFICIENCY * count_parameters(work.model) / 2
    if left >= _LEAST_DOF:
        subtract_model(work, work.model)
        noise = min(noise, asymmetry(work, phi_radm2, direction, 0.0)[1] * math.sqrt(dof / left))
    noise = max(noise, status.noise_floor)
    if dof < _LEAST_DOF or math.log(status.noise / noise) < _LOWER_SIGMA / math.sqrt(2 * dof):
        return float(status.noise)
    if stated > 0 and not is_excess((noise / stated) ** 2, dof):
        return max(stated, status.noise_floor)
    return noise


@short_loops
def _number_groups(work: Work, rows: Records) -> None:
    """Give the feature 0, and the other clusters 1, 2 and so on from the strongest."""
    status, number = work.status, 0
    for place in range(work.model.count):
        label = nth_strongest(work, place)
        if label < 0:
            break
        number += not status.in_feature[label]
        for index in range(work.model.count):
            if status.cluster[index] == label:
                rows[rank_of(work.model, index)].group = 0 if status.in_feature[label] else number
