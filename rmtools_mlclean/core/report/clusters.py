"""Chains of blended components, and how much of each the band saw.

A cluster is labelled by its first member. Its members may cancel, so only their sum has a meaning.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Complexes, Ints, Record
from rmtools_mlclean.core.likelihood.models import BLEND_FWHM
from rmtools_mlclean.core.likelihood.sampling import dot, power
from rmtools_mlclean.core.likelihood.significance import lamsq_spread_m2


@kernel
def _stretch(band: Record, gram: Complexes, size: int, index: int) -> float:
    """Return how much wider than the RMSF a component is, if only part of the band sees it."""
    slope_row, total = size + index, gram[index, index].real
    variance_m4 = (gram[slope_row, slope_row].real - power(gram[slope_row, index]) / total) / total
    return 2 * lamsq_spread_m2(band) / math.sqrt(max(variance_m4, 1e-30))


@short_loops
def mark_leakage(request: Record, model: Record, clusters: Record) -> None:
    low_radm2, high_radm2 = request.leakage_low_radm2, request.leakage_high_radm2
    for index in range(model.count):
        clusters.is_leakage[index] = low_radm2 <= model.phi[index] <= high_radm2


@short_loops
def find_clusters(
    setup: Record, band: Record, gram: Complexes, model: Record, clusters: Record
) -> None:
    """Label the components, given their Gram matrix. Leakage, once marked, joins only leakage."""
    size = model.count
    for index in range(size):
        clusters.label[index] = index
        for other in range(index):
            stretch = min(_stretch(band, gram, size, index), _stretch(band, gram, size, other))
            gap_fwhm = abs(model.phi[index] - model.phi[other]) / setup.fwhm_radm2
            is_alike = clusters.is_leakage[index] == clusters.is_leakage[other]
            if is_alike and gap_fwhm < BLEND_FWHM * max(stretch, 1.0):
                _join(clusters.label, index, other)
    _set_strengths(gram, model, clusters)


@short_loops
def _join(label: Ints, last: int, other: int) -> None:
    kept, gone = min(label[last], label[other]), max(label[last], label[other])
    for member in range(last + 1):
        if label[member] == gone:
            label[member] = kept


@short_loops
def _set_strengths(gram: Complexes, model: Record, clusters: Record) -> None:
    label, strength = clusters.label, clusters.strength
    for index in range(model.count):
        strength[index], total = 0.0, gram[index, index].real * power(model.amp[index])
        for other in range(index):
            if label[other] == label[index]:
                total += 2 * dot(model.amp[index], gram[index, other] * model.amp[other])
        strength[label[index]] += total
    for index in range(model.count):
        strength[index] = math.sqrt(max(strength[index], 0.0))


@short_loops
def nth_strongest(clusters: Record, size: int, place: int) -> int:
    """Return the label of the cluster in this place, from 0 and with leakage last, or else -1."""
    labels, strength, leaks = clusters.label, clusters.strength, clusters.is_leakage
    for label in range(size):
        ahead = 0
        for other in range(size):
            tied = strength[other] == strength[label] and other < label
            before = strength[other] > strength[label] or tied
            if leaks[other] != leaks[label]:
                before = leaks[other] < leaks[label]
            ahead += labels[other] == other and before
        if labels[label] == label and ahead == place:
            return label
    return -1


@kernel
def nth_of_sky(clusters: Record, size: int, place: int) -> int:
    """The same without leakage."""
    label = nth_strongest(clusters, size, place)
    return -1 if label < 0 or clusters.is_leakage[label] else label


@short_loops
def count_members(clusters: Record, size: int, label: int) -> int:
    count = 0
    for index in range(size):
        count += clusters.label[index] == label
    return count
