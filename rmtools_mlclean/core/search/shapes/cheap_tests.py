"""Cheap tests of whether a shape could pay, made on the residual before any fit.

Without `rules.cheap_tests` none of them rules a move out, which shows what they lose.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.covariance import combined_error_per_noise
from rmtools_mlclean.core.likelihood.equations import prepare_fisher
from rmtools_mlclean.core.likelihood.models import count_bits, count_parameters, nearest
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
from rmtools_mlclean.core.likelihood.state import POWER, RESIDUAL, Data
from rmtools_mlclean.core.search.prices import least_gain
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.thresholds import (
    AMBIGUOUS_COST,
    CROWDED_FWHM,
    EDGE_SLACK_RAD,
    EDGES_APART_FWHM,
    FIRST_ORDER_SAFETY,
    IMAGE_SHARE,
    IMAGE_SIGMA,
    INTRICATE_PARAMETERS,
    LISTEN_FWHM,
    LOUD_POWER,
    SPLIT_SHARE,
    SURE_PRICES,
)
from rmtools_mlclean.core.search.trials import update_residual


@kernel
def is_crowded(setup: Record, model: Record, index: int) -> bool:
    return bool(nearest(model, model.phi[index], index)[1] < CROWDED_FWHM * setup.fwhm_radm2)


@kernel
def is_intricate(model: Record) -> bool:
    """Tell whether a model has so many parameters that a simpler one may hide behind it."""
    return bool(count_parameters(model) >= INTRICATE_PARAMETERS)


@short_loops
def is_plain_pair(search: Search) -> bool:
    """Tell whether the model is two points apart, and at most one more that barely pays."""
    model, sure = search.model, 0
    for index in range(model.count):
        gap_fwhm = nearest(model, model.phi[index], index)[1] / search.data.setup.fwhm_radm2
        if model.kind[index] or gap_fwhm < EDGES_APART_FWHM:
            return False
        sure += power(model.amp[index]) > SURE_PRICES * least_gain(search.prices)
    return bool(search.rules.cheap_tests and (model.count == 2 or (model.count == 3 and sure < 3)))


@short_loops
def is_tangled(setup: Record, model: Record) -> bool:
    crowded = 0
    for index in range(model.count):
        crowded += is_crowded(setup, model, index)
    return crowded > 0 and is_intricate(model)


@kernel
def _are_plain_points(search: Search, near: int, far: int) -> bool:
    """Tell whether two thin components are too unequal, and too flat, to be a slab's edges.

    Edges fall as 1 / λ². A slab with one more shape can be flat or unequal; both cost too much.
    """
    setup, model = search.data.setup, search.model
    if model.kind[near] or model.kind[far] or is_crowded(setup, model, near):
        return False
    update_residual(search)
    if is_loud(search.data, model.phi[near]) or is_loud(search.data, model.phi[far]):
        return False
    saved = (search.prices.shape_parameter + AMBIGUOUS_COST) * search.prices.variance
    amp, rise = math.sqrt(power(model.amp[near])), tilt(search.data, model, near)
    fall = amp * lamsq_spread_m2(search.data.band) / setup.centre_m2
    excess = amp - math.sqrt(power(model.amp[far]))
    return bool(
        fall * (fall + 2 * rise) > FIRST_ORDER_SAFETY * saved
        and excess**2 / 2 > FIRST_ORDER_SAFETY * saved
    )


@short_loops
def may_be_edges(search: Search, near: int, far: int) -> bool:
    """Tell whether two components could be one slab, whose edges have opposite signs at λ = 0."""
    setup, system, model = search.data.setup, search.data.system, search.model
    gap_radm2 = model.phi[far] - model.phi[near]
    if not search.rules.cheap_tests:
        return True
    if abs(gap_radm2) < EDGES_APART_FWHM * setup.fwhm_radm2 or is_tangled(setup, model):
        return True
    if _are_plain_points(search, near, far):
        return False
    if (model.kind[near] | model.kind[far]) & THICK or not prepare_fisher(search.data, model):
        return True
    turn = -model.amp[far] * model.amp[near].conjugate() * phasor(-2 * gap_radm2 * setup.centre_m2)
    for index in range(model.count):
        sign = 1.0 * (index == far) - 1.0 * (index == near)
        system.column[index] = scaled(1j * model.amp[index], sign / power(model.amp[index]))
        system.vectors[0, index] = -2 * sign * setup.centre_m2
    for free in range(model.count, system.n_free):
        system.vectors[0, free] = 0.0
    error_rad = search.data.noise.sigma * combined_error_per_noise(system, model.count)
    saved = search.prices.component + search.prices.shape_parameter * (
        count_bits(model.kind[far]) + count_bits(model.kind[near]) - 1
    )
    miss_rad = abs(math.atan2(turn.imag, turn.real))
    return bool(miss_rad < EDGE_SLACK_RAD + error_rad * math.sqrt(saved))


@short_loops
def is_loud(data: Data, phi_radm2: float) -> bool:
    """Tell whether the residual, which must be fresh, is above the noise near this depth."""
    setup, highest = data.setup, 0.0
    middle = int((phi_radm2 - setup.start_radm2) / setup.step_radm2 + 0.5)
    reach = int(LISTEN_FWHM * setup.fwhm_radm2 / setup.step_radm2)
    for cell in range(max(middle - reach, 0), min(middle + reach + 1, setup.n_cells)):
        highest = max(highest, data.cells[POWER, cell])
    return bool(highest > LOUD_POWER * data.noise.sigma**2)


@kernel
def is_one_sided(search: Search, phi_radm2: float, height: float) -> bool:
    """Tell whether a peak of this power lacks its mirror image about the nearest component.

    What a power law or a Gaussian leaves in the residual has one, and a second source has none.
    """
    setup, model = search.data.setup, search.model
    mirror_radm2 = 2 * model.phi[nearest(model, phi_radm2, -1)[0]] - phi_radm2
    is_inside = setup.start_radm2 < mirror_radm2 < setup.end_radm2
    if search.stage.combine or not (is_inside and search.rules.cheap_tests):
        return False
    image = math.sqrt(power(value_at(search.data, RESIDUAL, mirror_radm2)))
    return bool(image + IMAGE_SIGMA * search.data.noise.sigma < IMAGE_SHARE * math.sqrt(height))


@kernel
def is_surely_one(search: Search, index: int) -> bool:
    """Two points for a lone, smooth component can gain no more than a point beside it would."""
    kind = search.model.kind[index]
    price = (
        search.prices.component - count_bits(kind) * search.prices.shape_parameter - AMBIGUOUS_COST
    )
    is_lone = not (kind & THICK or is_crowded(search.data.setup, search.model, index))
    is_hopeless = search.candidates.best_score < SPLIT_SHARE * price * search.prices.variance
    return bool(search.rules.cheap_tests and is_lone and is_hopeless)


@kernel
def tilt(data: Data, model: Record, index: int) -> float:
    """Return how much a thin component's amplitude rises over one standard deviation of λ².

    To first order every shape is such a slope, and a lone component gains its square by one.
    """
    slope = spectrum_at(data, RESIDUAL, model.phi[index])[1]
    return dot(unit(model.amp[index]), 0.5j * slope) / lamsq_spread_m2(data.band)
