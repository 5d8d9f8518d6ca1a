"""Chains of blended components, and how much of each the band saw.

A cluster is labelled by its first member. Its members may cancel, so only their sum has a meaning.
"""

import math

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.likelihood.sampling import dot, power
from rmtools_mlclean.core.likelihood.significance import lamsq_spread_m2
from rmtools_mlclean.core.likelihood.state import Work
from rmtools_mlclean.core.report.components import is_leakage
from rmtools_mlclean.core.search.guards import BLEND_FWHM


@kernel
def _stretch(work: Work, index: int) -> float:
    """Return how much wider than the RMSF a component is, if only part of the band sees it."""
    gram, slope_row = work.system.gram, work.model.count + index
    total = gram[index, index].real
    variance_m4 = (gram[slope_row, slope_row].real - power(gram[slope_row, index]) / total) / total
    return 2 * lamsq_spread_m2(work.status) / math.sqrt(max(variance_m4, 1e-30))


@kernel
def _are_blended(work: Work, index: int, other: int) -> bool:
    if work.status.is_leakage[index] != work.status.is_leakage[other]:
        return False
    gap_fwhm = abs(work.model.phi[index] - work.model.phi[other]) / work.setup.fwhm_radm2
    return bool(gap_fwhm < BLEND_FWHM * max(min(_stretch(work, index), _stretch(work, other)), 1.0))


@short_loops
def find_clusters(work: Work) -> None:
    """Fill `cluster`, and `strength` at each label with its RMS amplitude over the band.

    The system must hold the model's equations.
    """
    model, gram = work.model, work.system.gram
    cluster, strength = work.status.cluster, work.status.strength
    for index in range(model.count):
        cluster[index], strength[index] = index, 0.0
        work.status.is_leakage[index] = is_leakage(work.setup, model.phi[index])
        for other in range(index):
            if _are_blended(work, index, other):
                kept = min(cluster[index], cluster[other])
                gone = max(cluster[index], cluster[other])
                for member in range(index + 1):
                    if cluster[member] == gone:
                        cluster[member] = kept
    for index in range(model.count):
        total = gram[index, index].real * power(model.amp[index])
        for other in range(index):
            if cluster[other] == cluster[index]:
                total += 2 * dot(model.amp[index], gram[index, other] * model.amp[other])
        strength[cluster[index]] += total
    for index in range(model.count):
        strength[index] = math.sqrt(max(strength[index], 0.0))


@short_loops
def nth_strongest(work: Work, place: int) -> int:
    """Return the label of the cluster in this place, from 0 and with leakage last, or else -1."""
    cluster, strength, leaks = work.status.cluster, work.status.strength, work.status.is_leakage
    for label in range(work.model.count):
        ahead = 0
        for other in range(work.model.count):
            tied = strength[other] == strength[label] and other < label
            before = strength[other] > strength[label] or tied
            if leaks[other] != leaks[label]:
                before = leaks[other] < leaks[label]
            ahead += cluster[other] == other and before
        if cluster[label] == label and ahead == place:
            return label
    return -1


@kernel
def nth_of_sky(work: Work, place: int) -> int:
    """The same without leakage."""
    label = nth_strongest(work, place)
    return -1 if label < 0 or work.status.is_leakage[label] else label


@short_loops
def count_members(work: Work, label: int) -> int:
    count = 0
    for index in range(work.model.count):
        count += work.status.cluster[index] == label
    return count
