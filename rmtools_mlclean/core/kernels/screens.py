"""Cheap tests of whether a shape could pay, made on the residual before any fit."""

from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.models import nearest
from rmtools_mlclean.core.kernels.sampling import dot, spectrum_at, unit
from rmtools_mlclean.core.kernels.significance import lamsq_spread_m2
from rmtools_mlclean.core.kernels.state import POWER, RESIDUAL, Work

CROWDED_FWHM = 1.5
_LISTEN_FWHM = 2.0
_LOUD_POWER = 12.0  # in σ_F²
_MOST_EFFORT = 3e7


@kernel
def has_effort_left(work: Work) -> bool:
    """Bound the work on one spectrum. Past the bound, its components keep the shapes they have."""
    return bool(work.status.effort < _MOST_EFFORT)


@kernel
def is_crowded(setup: Record, model: Record, index: int) -> bool:
    return bool(nearest(model, model.phi[index], index)[1] < CROWDED_FWHM * setup.fwhm_radm2)


@kernel
def any_is_crowded(setup: Record, model: Record) -> bool:
    count = 0
    for index in range(model.count):
        count += is_crowded(setup, model, index)
    return count > 0


@kernel
def is_loud(work: Work, phi_radm2: float) -> bool:
    """Tell whether the residual, which must be fresh, is above the noise near this depth."""
    setup, highest = work.setup, 0.0
    middle = int((phi_radm2 - setup.start_radm2) / setup.step_radm2 + 0.5)
    reach = int(_LISTEN_FWHM * setup.fwhm_radm2 / setup.step_radm2)
    for cell in range(max(middle - reach, 0), min(middle + reach + 1, setup.n_cells)):
        highest = max(highest, work.cells[POWER, cell])
    return bool(highest > _LOUD_POWER * work.status.noise**2)


@kernel
def tilt_gain(work: Work, index: int) -> float:
    """Return the gain from letting a lone thin component's amplitude slope across the band.

    To first order every shape is such a slope, and the residual's derivative measures it.
    """
    slope = spectrum_at(work, RESIDUAL, work.model.phi[index])[1]
    return (dot(unit(work.model.amp[index]), 0.5j * slope) / lamsq_spread_m2(work.status)) ** 2
