"""Choose the weights Â of `matched`, and find the feature's depth with them."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.headline.matched import (
    climb,
    harmonic,
    lagged,
    leverage,
    spacing_radm2,
    use_plain_weights,
)
from rmtools_mlclean.core.headline.state import MAX_FITTED_ORDER, MAX_ORDER
from rmtools_mlclean.core.headline.thresholds import (
    DOUBT_SIGMA,
    GIVE_UP_SHARE,
    LEAST_REACH,
    MOST_SPURIOUS,
    ORDER_PRICE,
    RIDGE,
    ROOM_SHARE,
    STEADY_FWHM,
    SURE_SHARE,
    TERM_PRICE,
    WINDOW_PRICE,
    WINDOW_REACH,
    WINDOWS,
)
from rmtools_mlclean.core.likelihood.equations import factorise_gram, unwhiten, whiten
from rmtools_mlclean.core.likelihood.models import margin_radm2
from rmtools_mlclean.core.likelihood.sampling import (
    phasor,
    power,
    rmsf_at,
    scaled,
    unit,
    value_at,
)
from rmtools_mlclean.core.likelihood.state import RESIDUAL, Data


@kernel
def locate(data: Data, weights: Record, phi_radm2: float, value: complex) -> tuple[float, complex]:
    """Move from the plain peak to that of H, and leave its weights in place."""
    found_radm2 = phi_radm2
    for _ in range(3):
        before_radm2 = found_radm2
        _fit_weights(data, weights, found_radm2, unit(value))
        found_radm2, value = climb(data, weights, found_radm2)
        if abs(found_radm2 - before_radm2) < STEADY_FWHM * data.setup.fwhm_radm2:
            break
    _, mean_m2, curvature, doubt, spurious = leverage(data, weights, found_radm2)
    unsure = (spurious + DOUBT_SIGMA * doubt) / curvature
    if unsure < SURE_SHARE:
        return found_radm2, value
    # Each fitted term takes up some noise.
    fitted = _significance(data, weights, value) - TERM_PRICE * weights.n_fitted
    there_radm2, there = _locate_in_window(data, weights, phi_radm2, mean_m2)
    if unsure > MOST_SPURIOUS or _significance(data, weights, there) > fitted:
        return there_radm2, there
    _fit_weights(data, weights, found_radm2, unit(value))
    return climb(data, weights, found_radm2)


@kernel
def _significance(data: Data, weights: Record, value: complex) -> float:
    """Return the squared S/N of a peak of H whose `leverage` was the last one found."""
    return float(power(value) / (weights.moments[0] * data.noise.sigma**2))


@kernel
def _locate_in_window(
    data: Data, weights: Record, phi_radm2: float, mean_m2: float
) -> tuple[float, complex]:
    """Weight a faint, narrow burst by a Gaussian, or the noise far from it would set the depth.

    The window that shows the burst most clearly is the one most like it.
    """
    best, highest = (WINDOWS[0], mean_m2, phi_radm2), -math.inf
    for width in WINDOWS:
        for _ in range(2):
            _use_window(data, weights, phi_radm2, mean_m2, width)
            value, seen_m2, _, _, _ = leverage(data, weights, phi_radm2)
            clarity = _significance(data, weights, value) - (
                WINDOW_PRICE if width < WINDOWS[0] else 0.0
            )
            if clarity > highest:
                best, highest = (width, mean_m2, phi_radm2), clarity
            phi_radm2, mean_m2 = climb(data, weights, phi_radm2)[0], seen_m2
        if clarity < GIVE_UP_SHARE * highest:
            break
    _use_window(data, weights, best[2], best[1], best[0])
    phi_radm2, value = climb(data, weights, best[2])
    leverage(data, weights, phi_radm2)
    return phi_radm2, value


@kernel
def _prepare_terms(data: Data, weights: Record, phi_radm2: float, order: int) -> int:
    """Tabulate R for as many of these terms as the grid has room for, and return their number."""
    use_plain_weights(data.band, weights)
    table, spacing = weights.rmsf, spacing_radm2(data.setup)
    room = int(margin_radm2(data.setup, phi_radm2) / spacing) - 1
    size = 2 * max(min(room, order, MAX_ORDER), 0) + 1
    for lag in range(max(weights.n_lags, 1), size):
        table[0, lag], table[1, lag], table[2, lag] = rmsf_at(data, lag * spacing)
    weights.n_lags = max(weights.n_lags, size)
    return size


@kernel
def _factorise_terms(weights: Record, size: int) -> bool:
    """Factorise the terms's overlaps, unless an earlier spectrum has done so for as many."""
    if size > weights.n_factorised:
        for row in range(size):
            for column in range(row):
                weights.gram[row, column] = lagged(weights, 0, harmonic(row) - harmonic(column))
            weights.gram[row, row] = 1 + RIDGE
        if factorise_gram(weights.gram, weights.lower, size):
            weights.n_factorised = size
    return bool(size <= weights.n_factorised)


@kernel
def _fit_weights(data: Data, weights: Record, phi_radm2: float, direction: complex) -> None:
    """Fit Â to the mirrored part of the feature, with as many terms as the data support."""
    spacing = spacing_radm2(data.setup)
    size = _prepare_terms(data, weights, phi_radm2, MAX_FITTED_ORDER)
    for row in range(size):
        value = value_at(data, RESIDUAL, phi_radm2 + harmonic(row) * spacing)
        weights.terms[row] = value * direction.conjugate()
        if row > 0 and row % 2 == 0:
            weights.terms[row - 1] = scaled(
                weights.terms[row - 1] + weights.terms[row].conjugate(), 0.5
            )
            weights.terms[row] = weights.terms[row - 1].conjugate()
    if not _factorise_terms(weights, size):
        use_plain_weights(data.band, weights)
        return
    whiten(weights.lower, size, weights.terms)
    weights.count, gain = 1, 0.0
    for row in range(2, size, 2):
        gain += (power(weights.terms[row - 1]) + power(weights.terms[row])) / data.noise.sigma**2
        gain -= ORDER_PRICE
        if gain > 0:
            weights.count, gain = row + 1, 0.0
    weights.n_fitted = weights.count - 1
    unwhiten(weights.lower, weights.count, weights.terms)


@kernel
def _use_window(
    data: Data, weights: Record, phi_radm2: float, mean_m2: float, width: float
) -> None:
    """Make Â a Gaussian about this b."""
    spacing = spacing_radm2(data.setup)
    sigma_m2 = 2 * width * (data.setup.lamsq_max_m2 - data.setup.centre_m2)
    room_radm2 = min(WINDOW_REACH / sigma_m2, ROOM_SHARE * margin_radm2(data.setup, phi_radm2))
    weights.count = _prepare_terms(data, weights, phi_radm2, int(room_radm2 / spacing + 0.5))
    weights.n_fitted = 0
    # A window that is cut short would ring across the band, and let its noise set the depth.
    sigma_m2 = max(sigma_m2, LEAST_REACH / ((weights.count // 2 + 1) * spacing))
    for row in range(weights.count):
        shift_radm2 = harmonic(row) * spacing
        size = math.exp(-2 * (shift_radm2 * sigma_m2) ** 2)
        weights.terms[row] = scaled(phasor(-2 * shift_radm2 * mean_m2), size)
