"""The memory of the headline. Python makes it, so this module imports no kernel."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Ints, Record
from rmtools_mlclean.core.likelihood.state import Data

MAX_ORDER, MAX_FITTED_ORDER = 96, 12
_TERMS, _FITTED_TERMS = 2 * MAX_ORDER + 1, 2 * MAX_FITTED_ORDER + 1

# The weights Â of `matched.py`, as a Fourier series.
WEIGHTS = np.dtype(
    [
        ("count", "i8"),
        ("n_fitted", "i8"),  # of its parameters, beyond the scale, that were fitted to the data
        ("n_lags", "i8"),  # in `rmsf`, and the rows of `lower`: both last as long as the RMSF
        ("n_factorised", "i8"),
        ("terms", "c16", (_TERMS,)),
        ("rmsf", "c16", (3, _TERMS)),  # R and two derivatives, at whole numbers of harmonics
        ("gram", "c16", (_FITTED_TERMS, _FITTED_TERMS)),
        ("lower", "c16", (_FITTED_TERMS, _FITTED_TERMS)),
        ("moments", "f8", (3,)),
        ("errors", "f8", (3,)),
    ]
)


class Feature(NamedTuple):
    """Some clusters of a solution, which are measured together."""

    data: Data
    model: Record
    clusters: Record
    members: Ints  # 1 for each component that is part of it
    others: Record  # a model of the rest
    weights: Record
