"""The memory of a chosen model's fit. Python makes it, so this module imports no kernel."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Record, Records, record
from rmtools_mlclean.core.likelihood.state import SLOTS, Data
from rmtools_mlclean.core.model_text import ChosenModel
from rmtools_mlclean.core.shapes import SLAB

N_ANCHORS = SLOTS + 1
# Starts that must fail in a row before a fit is taken for the best, for one component. A slab's
# likelihood has many peaks, and so has that of any shape in a band of several octaves.
_PATIENCE, _PATIENCE_PER_HARD_SHAPE = 2, 24
_MORE_IF_POOR = 6

PLAN = np.dtype(
    [
        ("count", "i8"),
        ("kind", "i8", (SLOTS,)),
        ("patience", "i8"),
        ("poor_patience", "i8"),  # while the residual is above the stated noise
        ("seed", "i8"),  # of the random starts, which are the same for every spectrum
        ("n_anchors", "i8"),
        ("anchors", "f8", (N_ANCHORS,)),  # depths at which there is signal, the strongest first
        ("expected_noise", "f8"),  # NaN to measure it
        ("rival_behind", "f8", (SLOTS,)),  # in χ², of each component's `rival_phi`
    ]
)


class Chosen(NamedTuple):
    """The fit of a chosen model to one spectrum."""

    data: Data
    plan: Record
    support: Record
    model: Record  # the best so far
    trial: Record
    spare: Record


def make_plan(model: ChosenModel, is_wide_band: bool) -> Records:
    kinds = [part.kind for part in model.parts]
    n_hard = sum(kind.bit_count() for kind in kinds if kind & SLAB) + (is_wide_band and any(kinds))
    patience = (_PATIENCE + _PATIENCE_PER_HARD_SHAPE * n_hard) * min(len(kinds), 3) ** 3
    plan = record(PLAN, count=len(kinds), patience=patience)
    plan["poor_patience"] = patience * (_MORE_IF_POOR if n_hard else 1)
    plan["kind"][0, : len(kinds)] = kinds
    return plan
