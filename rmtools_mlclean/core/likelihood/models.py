"""Edit and describe a list of components."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.sampling import power
from rmtools_mlclean.core.likelihood.shapes import SLAB_WIDTH
from rmtools_mlclean.core.likelihood.state import N_QUOTED
from rmtools_mlclean.core.shapes import N_SHAPES, SLAB, THIN, THIN_PARAMETERS

BLEND_FWHM = 1.0  # closer components share the RMSF's main lobe, and so their errors


@short_loops
def copy_component(source: Record, index: int, target: Record, slot: int) -> None:
    target.phi[slot], target.amp[slot] = source.phi[index], source.amp[index]
    target.kind[slot], target.scale[slot] = source.kind[index], source.scale[index]
    target.part[slot] = source.part[index]
    for place in range(N_SHAPES):
        target.params[slot, place] = source.params[index, place]


@short_loops
def copy_model(source: Record, target: Record) -> None:
    target.count, target.gain, target.converged = source.count, source.gain, source.converged
    for index in range(source.count):
        copy_component(source, index, target, index)


@kernel
def empty_model(model: Record) -> None:
    model.count, model.gain, model.converged = 0, 0.0, 1


@kernel
def append_thin(model: Record, phi_radm2: float) -> None:
    slot = model.count
    model.phi[slot], model.amp[slot] = phi_radm2, 0j
    make_thin(model, slot)
    model.count += 1


@kernel
def append_copy(model: Record, index: int) -> None:
    copy_component(model, index, model, model.count)
    model.count += 1


@short_loops
def make_thin(model: Record, index: int) -> None:
    model.kind[index], model.scale[index] = THIN, 1.0
    for place in range(N_SHAPES):
        model.params[index, place] = 0.0


@kernel
def seen_power(model: Record, index: int) -> float:
    """Return a component's mean square amplitude over the band, which is how bright it is."""
    return float(power(model.amp[index]) * model.scale[index] ** 2)


@kernel
def remove(model: Record, index: int) -> None:
    """Remove a component; those before it keep their places."""
    model.count -= 1
    copy_component(model, model.count, model, index)


@short_loops
def count_bits(kind: int) -> int:
    count = 0
    for place in range(N_SHAPES):
        count += kind >> place & 1
    return count


@short_loops
def count_shapes(model: Record) -> int:
    """Return the number of the model's shape parameters."""
    count = 0
    for index in range(model.count):
        count += count_bits(model.kind[index])
    return count


@short_loops
def nearest(model: Record, phi_radm2: float, ignored: int) -> tuple[int, float]:
    """Return the component closest to a depth, other than `ignored`, and its distance."""
    closest, distance = -1, math.inf
    for index in range(model.count):
        if index != ignored and abs(model.phi[index] - phi_radm2) < distance:
            closest, distance = index, abs(model.phi[index] - phi_radm2)
    return closest, distance


@kernel
def margin_radm2(setup: Record, phi_radm2: float) -> float:
    """Return the distance to the nearer end of the grid."""
    return float(min(phi_radm2 - setup.start_radm2, setup.end_radm2 - phi_radm2))


@short_loops
def slab_overlap(model: Record, index: int) -> float:
    """Return the most that a slab and one before it overlap, as a share of the narrower."""
    most, own_radm2 = 0.0, abs(model.params[index, SLAB_WIDTH])
    for other in range(index):
        if model.kind[index] & model.kind[other] & SLAB:
            theirs_radm2 = abs(model.params[other, SLAB_WIDTH])
            shared_radm2 = (own_radm2 + theirs_radm2) / 2 - abs(model.phi[index] - model.phi[other])
            most = max(most, min(shared_radm2 / min(own_radm2, theirs_radm2), 1.0))
    return most


@kernel
def count_parameters(model: Record) -> int:
    return int(THIN_PARAMETERS * model.count + count_shapes(model))


@short_loops
def rank_of(model: Record, index: int) -> int:
    """Return a component's place in order of brightness."""
    rank, own = 0, seen_power(model, index)
    for other in range(model.count):
        theirs = seen_power(model, other)
        rank += theirs > own or (theirs == own and other < index)
    return rank


@short_loops
def clear_support(size: int, support: Record) -> None:
    support["flags"] = 0
    for index in range(size):
        support.component_flags[index], support.chance_of_two[index] = 0, 0.0
        support.rival_phi[index] = math.nan
        for column in range(N_QUOTED):
            support.least_errors[index, column], support.most_errors[index, column] = 0.0, math.inf
