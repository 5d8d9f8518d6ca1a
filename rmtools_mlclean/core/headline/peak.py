"""The headline: the depth, amplitude and angle of the brightest feature, as the band saw it."""

import math

from rmtools_mlclean.compiling.jit import kernel, optional, short_loops
from rmtools_mlclean.core.arrays import Record, Records
from rmtools_mlclean.core.headline.features import NONE, choose_feature, choose_only, isolate
from rmtools_mlclean.core.headline.mirror import asymmetry, stands_alone
from rmtools_mlclean.core.headline.peak_errors import amp_error, set_peak_errors
from rmtools_mlclean.core.headline.state import Feature
from rmtools_mlclean.core.headline.thresholds import LEAST_DOF, LOWER_SIGMA, MUCH_VAGUER
from rmtools_mlclean.core.headline.weighting import locate
from rmtools_mlclean.core.likelihood.basis import kept_share
from rmtools_mlclean.core.likelihood.evaluators import overlap_with_thin
from rmtools_mlclean.core.likelihood.models import count_parameters, rank_of, seen_power
from rmtools_mlclean.core.likelihood.noise import CLIP_EFFICIENCY, is_excess
from rmtools_mlclean.core.likelihood.residual import subtract_model
from rmtools_mlclean.core.likelihood.sampling import phasor, power, scaled, unit, value_at
from rmtools_mlclean.core.likelihood.shapes import SLAB_WIDTH, THICK
from rmtools_mlclean.core.likelihood.state import PHI, RESIDUAL, Data
from rmtools_mlclean.core.report.clusters import count_members, nth_of_sky, nth_strongest
from rmtools_mlclean.core.report.components import (
    angle_error_deg,
    carrier,
    cover_depth_error,
    set_values,
)
from rmtools_mlclean.core.shapes import SLAB, THIN


@short_loops
def report_headline(
    feature: Feature, support: Record, rows: Records, stated_noise: float, summary: Record
) -> None:
    """Fill the summary's peak and each row's group. This spends the residual."""
    model, clusters = feature.model, feature.clusters
    top = nth_of_sky(clusters, model.count, 0)
    is_single = top >= 0 and count_members(clusters, model.count, top) == 1
    if is_single and _has_one_depth(model, top) and stands_alone(feature.data, model, top):
        choose_only(feature, top)
        _copy_component(feature, rows, top, summary)
    else:
        choose_feature(feature)
        _measure_feature(feature, rows, stated_noise, summary)
    only = _only_member(feature)
    if only != NONE and model.kind[only] & SLAB:
        _allow_for_edges(feature, only, support.chance_of_two[only], summary)
    _allow_for_fringes(feature, support, summary)
    _number_groups(feature, rows)


@short_loops
def _allow_for_fringes(feature: Feature, support: Record, peak: Record) -> None:
    """The feature's depth is as doubtful as that of its brightest member."""
    highest = 0.0
    for index in range(feature.model.count):
        if feature.members[index]:
            highest = max(highest, seen_power(feature.model, index))
    for index in range(feature.model.count):
        if feature.members[index] and seen_power(feature.model, index) == highest:
            peak.rival_phi_radm2 = support.rival_phi[index]
            cover_depth_error(feature.data.setup, support.least_errors[index, PHI], peak)


@kernel
def _has_one_depth(model: Record, index: int) -> bool:
    """Dispersion inside a slab dims its far side, so the band does not see it at its middle."""
    return bool(model.kind[index] & THICK != THICK)


@optional()
def _allow_for_edges(feature: Feature, index: int, chance_of_two: float, peak: Record) -> None:
    """A slab may be two sources, and then the headline belongs at its brighter edge."""
    model = feature.model
    miss_radm2 = model.phi[index] - model.params[index, SLAB_WIDTH] / 2 - peak.phi_radm2
    shift_radm2 = abs(miss_radm2) * math.sqrt(chance_of_two)
    turn_deg = angle_error_deg(shift_radm2, feature.data.setup.centre_m2)
    peak.phi_error_radm2 = math.sqrt(peak.phi_error_radm2**2 + shift_radm2**2)
    peak.angle0_error_deg = math.sqrt(peak.angle0_error_deg**2 + turn_deg**2)


@kernel
def _copy_component(feature: Feature, rows: Records, index: int, peak: Record) -> None:
    """Take the mean amplitude, or for a slab, which changes sign across the band, the RMS."""
    row = rows[rank_of(feature.model, index)]
    if feature.model.kind[index] == THIN:
        _copy_position(row, peak, row.amp)
        peak.amp_error = row.amp_error
        return
    amp, kept = feature.clusters.strength[index], _kept_share(feature.data, row.phi_radm2)
    if not feature.model.kind[index] & SLAB:
        overlap_with_thin(feature.data, feature.model, row.phi_radm2)
        amp = math.sqrt(power(feature.model.amp[index] * feature.data.system.column[index]))
    _copy_position(row, peak, amp / kept)
    peak.amp_error = amp_error(feature, row.phi_radm2, unit(feature.model.amp[index])) / kept


@kernel
def _kept_share(data: Data, phi_radm2: float) -> float:
    return max(abs(kept_share(data.channels, phi_radm2)), 0.01) if data.setup.has_widths else 1.0


@kernel
def _copy_position(row: Record, peak: Record, amp: float) -> None:
    """Take a component's depth and angle, with their errors."""
    peak.phi_radm2, peak.phi_error_radm2, peak.amp = row.phi_radm2, row.phi_error_radm2, amp
    turn = phasor(2 * math.radians(row.angle_deg))
    peak.q, peak.u = amp * turn.real, amp * turn.imag
    peak.angle_deg, peak.angle_error_deg = row.angle_deg, row.angle_error_deg
    peak.angle0_deg, peak.angle0_error_deg = row.angle0_deg, row.angle0_error_deg


@short_loops
def _only_member(feature: Feature) -> int:
    only = NONE
    for index in range(feature.model.count):
        if feature.members[index]:
            if only != NONE:
                return NONE
            only = index
    return only


@kernel
def _measure_feature(feature: Feature, rows: Records, stated_noise: float, peak: Record) -> None:
    only = _only_member(feature)
    if only != NONE and not _has_one_depth(feature.model, only):
        only = NONE
    if only != NONE and feature.model.kind[only] & SLAB:
        _copy_component(feature, rows, only, peak)
        return
    phi, value = isolate(feature)
    if feature.model.count > 0:
        phi, value = locate(feature.data, feature.weights, phi, value)
    direction = unit(value)
    own_radm2 = phi if only == NONE else feature.model.phi[only]
    kept = _kept_share(feature.data, phi)
    amp = math.sqrt(power(value_at(feature.data, RESIDUAL, own_radm2))) / kept
    set_values(
        feature.data.setup, peak, phi, scaled(direction, amp) * carrier(feature.data.setup, phi)
    )
    set_peak_errors(feature, phi, peak)
    peak.amp_error = amp_error(feature, phi, direction) / kept
    share = (
        _noise_across(feature.data, feature.model, phi, direction, stated_noise)
        / feature.data.noise.sigma
    )
    if share == 1 and only != NONE:
        row = rows[rank_of(feature.model, only)]
        # A shape that follows one scintle knows the depth less well than the whole band does.
        if not row.phi_error_radm2 > MUCH_VAGUER * peak.phi_error_radm2:
            _copy_position(row, peak, amp)
        if feature.model.kind[only] == THIN:
            peak.amp_error = row.amp_error
    peak.across_share = share
    peak.phi_error_radm2 *= share
    peak.angle_error_deg *= share
    peak.angle0_error_deg *= share


@kernel
def _noise_across(
    data: Data, model: Record, phi_radm2: float, direction: complex, stated: float
) -> float:
    """Return the noise at right angles to the feature, which alone can move its depth.

    Changes of amplitude that the model could not follow raise the measured noise, but not this.
    """
    if data.noise.dof == math.inf or model.count == 0:
        return float(data.noise.sigma)
    _, noise, dof = asymmetry(data, phi_radm2, direction, 0.0)
    # A lopsided feature spoils that measure, and a lopsided model of an even one spoils this.
    left = dof - CLIP_EFFICIENCY * count_parameters(model) / 2
    if left >= LEAST_DOF:
        subtract_model(data, model)
        noise = min(noise, asymmetry(data, phi_radm2, direction, 0.0)[1] * math.sqrt(dof / left))
    noise = max(noise, data.noise.floor)
    if dof < LEAST_DOF or math.log(data.noise.sigma / noise) < LOWER_SIGMA / math.sqrt(2 * dof):
        return float(data.noise.sigma)
    if stated > 0 and not is_excess((noise / stated) ** 2, dof):
        return max(stated, data.noise.floor)
    return noise


@short_loops
def _number_groups(feature: Feature, rows: Records) -> None:
    """Give the feature 0, and the other clusters 1, 2 and so on from the strongest."""
    number = 0
    for place in range(feature.model.count):
        label = nth_strongest(feature.clusters, feature.model.count, place)
        if label < 0:
            break
        number += not feature.members[label]
        for index in range(feature.model.count):
            if feature.clusters.label[index] == label:
                rows[rank_of(feature.model, index)].group = 0 if feature.members[label] else number
