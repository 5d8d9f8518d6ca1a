"""Cheap tests of whether a shape could pay, made on the residual before any fit."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.covariance import combined_error_per_noise
from rmtools_mlclean.core.likelihood.equations import prepare_fisher
from rmtools_mlclean.core.likelihood.models import count_bits, count_parameters, nearest
from rmtools_mlclean.core.likelihood.residual import update_residual
from rmtools_mlclean.core.likelihood.sampling import (
    dot,
    phasor,
    power,
    scaled,
    spectrum_at,
    unit,
    value_at,
)
from rmtools_mlclean.core.likelihood.shapes import THICK
from rmtools_mlclean.core.likelihood.significance import lamsq_spread_m2
from rmtools_mlclean.core.likelihood.state import POWER, RESIDUAL, Work
from rmtools_mlclean.core.search.rivals import AMBIGUOUS_COST

CROWDED_FWHM = 1.5
_LISTEN_FWHM = 2.0
_LOUD_POWER = 12.0  # in σ_F²
_MOST_EFFORT = 1.8e6  # twice what five blended components with shapes have needed
_INTRICATE = 9
_EDGES_APART_FWHM = 0.9  # a narrower slab's edges are not where a pair would sit
_EDGE_SLACK_RAD = 0.2
_SURE_PENALTIES = 1.6
_IMAGE_SHARE, _IMAGE_SIGMA = 0.6, 2.0
_SAFETY = 1.5  # on a χ² that is found to first order


@kernel
def has_effort_left(work: Work) -> bool:
    """Bound the work on one spectrum. Past the bound, its components can only be dropped."""
    return bool(work.status.effort < _MOST_EFFORT)


@kernel
def is_crowded(setup: Record, model: Record, index: int) -> bool:
    return bool(nearest(model, model.phi[index], index)[1] < CROWDED_FWHM * setup.fwhm_radm2)


@kernel
def is_intricate(model: Record) -> bool:
    """Tell whether a model has so many parameters that a simpler one may hide behind it."""
    return bool(count_parameters(model) >= _INTRICATE)


@short_loops
def is_plain_pair(work: Work) -> bool:
    """Tell whether the model is two points apart, and at most one more that barely pays."""
    model, status, sure = work.model, work.status, 0
    for index in range(model.count):
        gap_fwhm = nearest(model, model.phi[index], index)[1] / work.setup.fwhm_radm2
        if model.kind[index] or gap_fwhm < _EDGES_APART_FWHM:
            return False
        sure += power(model.amp[index]) > _SURE_PENALTIES * status.penalty * status.noise**2
    return bool(model.count == 2 or (model.count == 3 and sure < 3))


@short_loops
def is_tangled(setup: Record, model: Record) -> bool:
    crowded = 0
    for index in range(model.count):
        crowded += is_crowded(setup, model, index)
    return crowded > 0 and is_intricate(model)


@kernel
def _are_plain_points(work: Work, near: int, far: int) -> bool:
    """Tell whether two thin components are too unequal, and too flat, to be a slab's edges.

    Edges fall as 1 / λ². A slab with one more shape can be flat or unequal; both cost too much.
    """
    setup, model, status = work.setup, work.model, work.status
    if model.kind[near] or model.kind[far] or is_crowded(setup, model, near):
        return False
    update_residual(work)
    if is_loud(work, model.phi[near]) or is_loud(work, model.phi[far]):
        return False
    saved = (status.shape_penalty + AMBIGUOUS_COST) * status.noise**2
    amp, rise = math.sqrt(power(model.amp[near])), tilt(work, near)
    fall = amp * lamsq_spread_m2(status) / setup.centre_m2
    excess = amp - math.sqrt(power(model.amp[far]))
    return bool(fall * (fall + 2 * rise) > _SAFETY * saved and excess**2 / 2 > _SAFETY * saved)


@short_loops
def may_be_edges(work: Work, near: int, far: int) -> bool:
    """Tell whether two components could be one slab, whose edges have opposite signs at λ = 0."""
    setup, system, model, status = work.setup, work.system, work.model, work.status
    gap_radm2 = model.phi[far] - model.phi[near]
    if abs(gap_radm2) < _EDGES_APART_FWHM * setup.fwhm_radm2 or is_tangled(setup, model):
        return True
    if _are_plain_points(work, near, far):
        return False
    if (model.kind[near] | model.kind[far]) & THICK or not prepare_fisher(work, model):
        return True
    turn = -model.amp[far] * model.amp[near].conjugate() * phasor(-2 * gap_radm2 * setup.centre_m2)
    for index in range(model.count):
        sign = 1.0 * (index == far) - 1.0 * (index == near)
        system.column[index] = scaled(1j * model.amp[index], sign / power(model.amp[index]))
        system.vectors[0, index] = -2 * sign * setup.centre_m2
    for free in range(model.count, system.n_free):
        system.vectors[0, free] = 0.0
    error_rad = status.noise * combined_error_per_noise(system, model.count)
    saved = status.penalty + status.shape_penalty * (
        count_bits(model.kind[far]) + count_bits(model.kind[near]) - 1
    )
    miss_rad = abs(math.atan2(turn.imag, turn.real))
    return bool(miss_rad < _EDGE_SLACK_RAD + error_rad * math.sqrt(saved))


@short_loops
def is_loud(work: Work, phi_radm2: float) -> bool:
    """Tell whether the residual, which must be fresh, is above the noise near this depth."""
    setup, highest = work.setup, 0.0
    middle = int((phi_radm2 - setup.start_radm2) / setup.step_radm2 + 0.5)
    reach = int(_LISTEN_FWHM * setup.fwhm_radm2 / setup.step_radm2)
    for cell in range(max(middle - reach, 0), min(middle + reach + 1, setup.n_cells)):
        highest = max(highest, work.cells[POWER, cell])
    return bool(highest > _LOUD_POWER * work.status.noise**2)


@kernel
def is_one_sided(work: Work, phi_radm2: float, height: float) -> bool:
    """Tell whether a peak of this power lacks its mirror image about the nearest component.

    What a power law or a Gaussian leaves in the residual has one, and a second source has none.
    """
    setup, model = work.setup, work.model
    mirror_radm2 = 2 * model.phi[nearest(model, phi_radm2, -1)[0]] - phi_radm2
    if work.status.combine or not setup.start_radm2 < mirror_radm2 < setup.end_radm2:
        return False
    image = math.sqrt(power(value_at(work, RESIDUAL, mirror_radm2)))
    return bool(image + _IMAGE_SIGMA * work.status.noise < _IMAGE_SHARE * math.sqrt(height))


@kernel
def tilt(work: Work, index: int) -> float:
    """Return how much a thin component's amplitude rises over one standard deviation of λ².

    To first order every shape is such a slope, and a lone component gains its square by one.
    """
    slope = spectrum_at(work, RESIDUAL, work.model.phi[index])[1]
    return dot(unit(work.model.amp[index]), 0.5j * slope) / lamsq_spread_m2(work.status)
