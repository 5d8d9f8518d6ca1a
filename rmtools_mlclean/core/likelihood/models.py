"""Edit a list of components, and price it."""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.sampling import power
from rmtools_mlclean.core.likelihood.shapes import DEPTH, INDEX, THICK
from rmtools_mlclean.core.likelihood.significance import THIN_PARAMETERS
from rmtools_mlclean.core.shapes import N_SHAPES, POWER_LAW, SLAB, THIN

_TIE_PRICE = 3.0
_ONE_PEAK_FWHM, _TWO_PEAKS_FWHM = 0.5, 1.2


@short_loops
def _copy_component(source: Record, index: int, target: Record, slot: int) -> None:
    target.phi[slot], target.amp[slot] = source.phi[index], source.amp[index]
    target.kind[slot], target.scale[slot] = source.kind[index], source.scale[index]
    for place in range(N_SHAPES):
        target.width[slot, place] = source.width[index, place]


@short_loops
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


@short_loops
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
    most, own_radm2 = 0.0, abs(model.width[index, DEPTH])
    for other in range(index):
        if model.kind[index] & model.kind[other] & SLAB:
            theirs_radm2 = abs(model.width[other, DEPTH])
            shared_radm2 = (own_radm2 + theirs_radm2) / 2 - abs(model.phi[index] - model.phi[other])
            most = max(most, min(shared_radm2 / min(own_radm2, theirs_radm2), 1.0))
    return most


@kernel
def _edge_price(status: Record, model: Record, index: int) -> float:
    """Return what a slab pays beyond the BIC, as far as its edges are resolved.

    Its far edge is a second depth, so it must beat the same false alarms as a second component.
    Ties go to two points before a slab whose power law imitates them, alone or with internal
    dispersion, and to slabs side by side before slabs that overlap.
    """
    width_fwhm = abs(model.width[index, DEPTH]) / status.fwhm_radm2
    resolved = _share((width_fwhm - _ONE_PEAK_FWHM) / (_TWO_PEAKS_FWHM - _ONE_PEAK_FWHM))
    # Its edges fall as 1 / λ², so an index of −2 makes them two flat points.
    steepness = _share(-1 - model.width[index, INDEX])
    imitates = 1.0 if model.kind[index] == POWER_LAW | THICK else steepness
    ties = imitates + slab_overlap(model, index)
    return float(resolved * (status.search_penalty + _TIE_PRICE * ties))


@kernel
def _share(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@short_loops
def penalties(status: Record, model: Record) -> float:
    total = model.count * status.penalty
    for index in range(model.count):
        if model.kind[index] != THIN:
            total += count_bits(model.kind[index]) * status.shape_penalty
        if model.kind[index] & SLAB:
            total += _edge_price(status, model, index)
    return float(total)


@kernel
def cost(status: Record, model: Record) -> float:
    """Return χ² plus the penalties, relative to the empty model."""
    return float(penalties(status, model) - model.gain / status.noise**2)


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
