"""The memory of the search. Python makes it, so this module imports no kernel."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Record, Records
from rmtools_mlclean.core.likelihood.state import MODEL, SLOTS, Data

MAX_PEAKS = 5
MAX_CANDIDATES = MAX_PEAKS + 4 * SLOTS
N_THRESHOLDS, N_STARTS, N_MODELS = 16, 6, 7

# The options, which no kernel changes.
RULES = np.dtype(
    [
        ("has_clean", "i8"),
        ("cutoff", "f8"),  # without CLEAN: flux if positive, σ if negative
        ("bell2013", "i8"),
        ("shapes", "i8"),  # the mask of those allowed
        ("combine", "i8"),  # whether a component may have several
        ("cheap_tests", "i8"),  # whether moves that these rule out are skipped
        ("max_components", "i8"),
        ("max_moves", "i8"),
        ("false_alarm", "f8"),  # the chance that a component must beat, or 0
        ("use_bic", "i8"),  # whether it must pass the BIC
        ("flux_cut_sigma", "f8"),
        ("tolerance", "f8"),
    ]
)

# What a model pays, in χ², at the noise in use.
PRICES = np.dtype(
    [
        ("variance", "f8"),  # σ_F², which takes a gain to χ²
        ("component", "f8"),
        ("shape_parameter", "f8"),
        ("second_depth", "f8"),  # the part of `component` that the BIC does not ask
        ("index_scale", "f8"),  # of the prior; without Stokes I, no index is rare
        ("fwhm_radm2", "f8"),  # by which a slab's edges are two depths
    ]
)

# The false-alarm thresholds that were found for this RMSF, by the noise's degrees of freedom.
KNOWN_THRESHOLDS = np.dtype([("count", "i8"), ("values", "f8", (N_THRESHOLDS, 2))])

# The search first allows simple shapes, one at a time, and then all that the rules allow.
STAGE = np.dtype(
    [
        ("shapes", "i8"),
        ("combine", "i8"),
        ("skips_simple", "i8"),  # whether the first stage has just tried its kinds on this model
        ("stays_thin", "i8", (SLOTS,)),  # what that found without a fit
    ]
)

PROGRESS = np.dtype(
    [
        ("moves", "i8"),
        ("residual_fresh", "i8"),
        ("was_refused", "i8"),  # whether a guard refused a cheaper model, since the last move
        ("is_full", "i8"),  # and whether the limit on components did
    ]
)

# Depths at which one more component might pay.
CANDIDATES = np.dtype(
    [
        ("count", "i8"),
        ("phi", "f8", (MAX_CANDIDATES,)),
        ("score", "f8", (MAX_CANDIDATES,)),
        ("best_score", "f8"),  # the most that one was last expected to gain
    ]
)

# What the last moves that were not made would have lost, for each component.
MARGINS = np.dtype(
    [
        ("lost_gain", "f8", (SLOTS,)),  # without it
        ("reshape_rise", "f8", (SLOTS,)),  # the least rise in cost from other shapes
        ("split_rise", "f8", (SLOTS,)),  # and from splitting it
    ]
)

LIST_PHI, LIST_AMP = 0, 1  # rows of bell2013's list, of which the amplitudes take two


class Search(NamedTuple):
    """The search of one spectrum."""

    data: Data
    rules: Record
    prices: Record
    lenient_prices: Record  # for CLEAN's cells, while the noise is unknown
    thresholds: Record
    stage: Record
    progress: Record
    candidates: Record
    margins: Record
    model: Record
    trial: Record
    best: Record  # of the trials in this move
    base: Record  # that trials are variants of
    held: Record  # the model to beat, while the search starts again
    rival: Record  # the cheapest two that were tried, with different shapes
    next_rival: Record
    seeds: Floats  # 1 in the cells from which a model may grow
    listed: Floats  # bell2013's components
    starts: Floats  # the best of a scan


class SearchMemory(NamedTuple):
    """What one thread keeps a `Search` in."""

    prices: Records
    thresholds: Records
    stage: Records
    progress: Records
    candidates: Records
    margins: Records
    models: Records
    seeds: Floats
    listed: Floats
    starts: Floats


def search_memory(n_cells: int) -> SearchMemory:
    records = (
        np.zeros(1, each) for each in (KNOWN_THRESHOLDS, STAGE, PROGRESS, CANDIDATES, MARGINS)
    )
    arrays = np.zeros(n_cells), np.zeros((3, n_cells)), np.zeros((N_STARTS, 3))
    return SearchMemory._make((np.zeros(2, PRICES), *records, np.zeros(N_MODELS, MODEL), *arrays))
