"""Edit a list of components, and price it."""

import math

from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.sampling import power
from rmtools_mlclean.core.shapes import N_SHAPES, THIN


@kernel
def _copy_component(source: Record, index: int, target: Record, slot: int) -> None:
    target.phi[slot], target.amp[slot] = source.phi[index], source.amp[index]
    target.kind[slot], target.scale[slot] = source.kind[index], source.scale[index]
    for place in range(N_SHAPES):
        target.width[slot, place] = source.width[index, place]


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
    make_thin(model, slot)
    model.count += 1


@kernel
def append_copy(model: Record, index: int) -> None:
    _copy_component(model, index, model, model.count)
    model.count += 1


@kernel
def make_thin(model: Record, index: int) -> None:
    model.kind[index], model.scale[index] = THIN, 1.0
    for place in range(N_SHAPES):
        model.width[index, place] = 0.0


@kernel
def seen_power(model: Record, index: int) -> float:
    """Return a component's squared amplitude at λ₀², or over the band if that could vanish."""
    return float(power(model.amp[index]) * model.scale[index] ** 2)


@kernel
def remove(model: Record, index: int) -> None:
    """Remove a component; those before it keep their places."""
    model.count -= 1
    _copy_component(model, model.count, model, index)


@kernel
def count_bits(kind: int) -> int:
    count = 0
    for place in range(N_SHAPES):
        count += kind >> place & 1
    return count


@kernel
def count_shapes(model: Record) -> int:
    """Return the number of the model's shape parameters."""
    count = 0
    for index in range(model.count):
        count += count_bits(model.kind[index])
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
def penalties(status: Record, model: Record) -> float:
    return float(model.count * status.penalty + count_shapes(model) * status.shape_penalty)


@kernel
def cost(status: Record, model: Record) -> float:
    """Return χ² plus the penalties, relative to the empty model."""
    return float(penalties(status, model) - model.gain / status.noise**2)


@kernel
def rank_of(model: Record, index: int) -> int:
    """Return a component's place in order of brightness."""
    rank, own = 0, seen_power(model, index)
    for other in range(model.count):
        theirs = seen_power(model, other)
        rank += theirs > own or (theirs == own and other < index)
    return rank
