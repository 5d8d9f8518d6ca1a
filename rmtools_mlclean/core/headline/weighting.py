"""Choose the weights Â of `matched`, and find the feature's depth with them."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.headline.matched import (
    climb,
    lagged,
    leverage,
    spacing_radm2,
    tooth,
    use_plain_weights,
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
from rmtools_mlclean.core.likelihood.state import FITTED_COMB_ORDER, MAX_COMB_ORDER, RESIDUAL, Work

_RIDGE = 1e-3
_ORDER_PENALTY = 6.0  # in χ², for two more parameters
_STEADY_FWHM = 0.02
_SURE_SHARE, _MOST_SPURIOUS = 0.15, 0.5  # of the curvature, that noise could give
_TOOTH_PRICE, _WINDOW_PRICE = 2.0, 6.0
_GIVE_UP_SHARE = 0.85
_WINDOWS = (10.0, 0.25, 0.14, 0.08, 0.045, 0.025, 0.014, 0.008)  # σ, in spans of the band
_WINDOW_REACH = 1.6  # in 1 / σ, where the teeth have fallen under 1 %
_LEAST_REACH = 1.3  # and to 3 %
_ROOM_SHARE = 0.7
_DOUBT = 2.0  # errors of the curvature


@kernel
def locate(work: Work, phi_radm2: float, value: complex) -> tuple[float, complex]:
    """Move from the plain peak to that of H, and leave its weights in the comb."""
    found_radm2 = phi_radm2
    for _ in range(3):
        before_radm2 = found_radm2
        _fit_weights(work, found_radm2, unit(value))
        found_radm2, value = climb(work, found_radm2)
        if abs(found_radm2 - before_radm2) < _STEADY_FWHM * work.setup.fwhm_radm2:
            break
    _, mean_m2, curvature, doubt, spurious = leverage(work, found_radm2)
    unsure = (spurious + _DOUBT * doubt) / curvature
    if unsure < _SURE_SHARE:
        return found_radm2, value
    # Each fitted tooth takes up some noise.
    fitted = _significance(work, value) - _TOOTH_PRICE * work.comb.n_fitted
    there_radm2, there = _locate_in_window(work, phi_radm2, mean_m2)
    if unsure > _MOST_SPURIOUS or _significance(work, there) > fitted:
        return there_radm2, there
    _fit_weights(work, found_radm2, unit(value))
    return climb(work, found_radm2)


@kernel
def _significance(work: Work, value: complex) -> float:
    """Return the squared S/N of a peak of H whose `leverage` was the last one found."""
    return float(power(value) / (work.comb.moments[0] * work.status.noise**2))


@kernel
def _locate_in_window(work: Work, phi_radm2: float, mean_m2: float) -> tuple[float, complex]:
    """Weight a faint, narrow burst by a Gaussian, or the noise far from it would set the depth.

    The window that shows the burst most clearly is the one most like it.
    """
    best, highest = (_WINDOWS[0], mean_m2, phi_radm2), -math.inf
    for width in _WINDOWS:
        for _ in range(2):
            _use_window(work, phi_radm2, mean_m2, width)
            value, seen_m2, _, _, _ = leverage(work, phi_radm2)
            clarity = _significance(work, value) - (_WINDOW_PRICE if width < _WINDOWS[0] else 0.0)
            if clarity > highest:
                best, highest = (width, mean_m2, phi_radm2), clarity
            phi_radm2, mean_m2 = climb(work, phi_radm2)[0], seen_m2
        if clarity < _GIVE_UP_SHARE * highest:
            break
    _use_window(work, best[2], best[1], best[0])
    phi_radm2, value = climb(work, best[2])
    leverage(work, phi_radm2)
    return phi_radm2, value


@kernel
def _prepare_teeth(work: Work, phi_radm2: float, order: int) -> int:
    """Tabulate R for as many of these teeth as the grid has room for, and return their number."""
    use_plain_weights(work)
    table, spacing = work.comb.rmsf, spacing_radm2(work)
    room = int(margin_radm2(work.setup, phi_radm2) / spacing) - 1
    size = 2 * max(min(room, order, MAX_COMB_ORDER), 0) + 1
    for lag in range(max(work.comb.n_lags, 1), size):
        table[0, lag], table[1, lag], table[2, lag] = rmsf_at(work, lag * spacing)
    work.comb.n_lags = max(work.comb.n_lags, size)
    return size


@kernel
def _factorise_teeth(comb: Record, size: int) -> bool:
    """Factorise the teeth's overlaps, unless an earlier spectrum has done so for as many."""
    if size > comb.n_factorised:
        for row in range(size):
            for column in range(row):
                comb.gram[row, column] = lagged(comb, 0, tooth(row) - tooth(column))
            comb.gram[row, row] = 1 + _RIDGE
        if factorise_gram(comb.gram, comb.lower, size):
            comb.n_factorised = size
    return bool(size <= comb.n_factorised)


@kernel
def _fit_weights(work: Work, phi_radm2: float, direction: complex) -> None:
    """Fit Â to the mirrored part of the feature, with as many teeth as the data support."""
    comb, spacing = work.comb, spacing_radm2(work)
    size = _prepare_teeth(work, phi_radm2, FITTED_COMB_ORDER)
    for row in range(size):
        value = value_at(work, RESIDUAL, phi_radm2 + tooth(row) * spacing)
        comb.teeth[row] = value * direction.conjugate()
        if row > 0 and row % 2 == 0:
            comb.teeth[row - 1] = scaled(comb.teeth[row - 1] + comb.teeth[row].conjugate(), 0.5)
            comb.teeth[row] = comb.teeth[row - 1].conjugate()
    if not _factorise_teeth(comb, size):
        use_plain_weights(work)
        return
    whiten(comb.lower, size, comb.teeth)
    comb.count, gain = 1, 0.0
    for row in range(2, size, 2):
        gain += (power(comb.teeth[row - 1]) + power(comb.teeth[row])) / work.status.noise**2
        gain -= _ORDER_PENALTY
        if gain > 0:
            comb.count, gain = row + 1, 0.0
    comb.n_fitted = comb.count - 1
    unwhiten(comb.lower, comb.count, comb.teeth)


@kernel
def _use_window(work: Work, phi_radm2: float, mean_m2: float, width: float) -> None:
    """Make Â a Gaussian about this b."""
    comb, spacing = work.comb, spacing_radm2(work)
    sigma_m2 = 2 * width * (work.setup.lamsq_max_m2 - work.setup.centre_m2)
    # The peak needs room to move, as well as the teeth.
    room_radm2 = min(_WINDOW_REACH / sigma_m2, _ROOM_SHARE * margin_radm2(work.setup, phi_radm2))
    comb.count = _prepare_teeth(work, phi_radm2, int(room_radm2 / spacing + 0.5))
    comb.n_fitted = 0
    # A window that is cut short would ring across the band, and let its noise set the depth.
    sigma_m2 = max(sigma_m2, _LEAST_REACH / ((comb.count // 2 + 1) * spacing))
    for row in range(comb.count):
        shift_radm2 = tooth(row) * spacing
        size = math.exp(-2 * (shift_radm2 * sigma_m2) ** 2)
        comb.teeth[row] = scaled(phasor(-2 * shift_radm2 * mean_m2), size)
