"""Edit a list of components, and price it."""

import math

from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.results import THIN


@kernel
def _copy_component(source: Record, index: int, target: Record, slot: int) -> None:
    target.phi[slot], target.amp[slot] = source.phi[index], source.amp[index]
    target.kind[slot], target.width[slot] = source.kind[index], source.width[index]


@kernel
def copy_model(source: Record, target: Record) -> None:
    target.count, target.gain, target.converged = source.count, source.gain, source.converged
    for index in range(source.count):
        _copy_component(source, index, target, index)


@kernel
def empty_model(status: Record, model: Record) -> None:
    model.count, model.gain, model.converged, status.residual_fresh = 0, 0.0, 1, 0


@kernel
def append_thin(model: Record, phi_radm2: float) -> None:
    slot = model.count
    model.phi[slot], model.amp[slot] = phi_radm2, 0j
    model.kind[slot], model.width[slot] = THIN, 0.0
    model.count += 1


@kernel
def remove(model: Record, index: int) -> None:
    """Remove a component; those before it keep their places."""
    model.count -= 1
    _copy_component(model, model.count, model, index)


@kernel
def count_resolved(model: Record) -> int:
    count = 0
    for index in range(model.count):
        count += model.kind[index] != THIN
    return count


@kernel
def nearest(model: Record, phi_radm2: float, ignored: int) -> tuple[int, float]:
    """Return the component closest to a depth, other than `ignored`, and its distance."""
    closest, distance = -1, math.inf
    for index in range(model.count):
        if index != ignored and abs(model.phi[index] - phi_radm2) < distance:
            closest, distance = index, abs(model.phi[index] - phi_radm2)
    return closest, distance


@kernel
def cost(status: Record, model: Record) -> float:
    """Return χ² plus the penalties, relative to the empty model."""
    penalties = model.count * status.penalty + count_resolved(model) * status.shape_penalty
    return float(penalties - model.gain / status.noise**2)
