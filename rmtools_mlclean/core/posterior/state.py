"""The memory of the sampler. Python makes it, so this module imports no kernel."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Record, Records
from rmtools_mlclean.core.likelihood.state import SLOTS, Data
from rmtools_mlclean.core.shapes import ALL_SHAPES, N_SHAPES

NOTHING, EVERY = -1, -2  # in place of the one component that a move has changed

# `core/priors.py`, worked out for one spectrum.
PRIOR = np.dtype(
    [
        ("least_count", "i8"),
        ("most_count", "i8"),
        ("odds_per_component", "f8"),
        ("kind_chances", "f8", (ALL_SHAPES + 1,)),
        ("first_radm2", "f8"),  # the depths that the condensed channels serve
        ("last_radm2", "f8"),
        ("separation_radm2", "f8"),
        ("close_share", "f8"),
        ("index_scale", "f8"),
        ("low", "f8", (N_SHAPES,)),  # of each width's p
        ("log_range", "f8", (N_SHAPES,)),  # the logarithm of its upper limit over that
        ("least_tau", "f8"),
        ("most_tau", "f8"),
        ("tau_log_range", "f8"),
    ]
)

RUN = np.dtype(
    [
        ("seed", "u8"),
        ("noise_dof", "f8"),
        ("first_gain", "f8"),  # of the search's model
        ("is_settling", "i8"),
        ("leap_share", "f8"),  # of the moves
        ("n_moves", "i8"),  # before each draw
        ("leakage_row", "i8"),  # in `Data.channels`
        ("walker_row", "i8"),
        ("current", "i8"),  # the walker that holds the state
    ]
)

# Walkers 0 and 1 take turns to hold the chain's state and its trial. A leap needs two more.
BEFORE_LEAP, WAY_BACK, N_WALKERS = 2, 3, 4

# What goes with a MODEL to make a walker.
WALKER = np.dtype(
    [
        ("tau", "f8", (SLOTS,)),  # the prior width of each part of an RMS amplitude, over σ_F
        ("changed", "i8"),
        ("n_kept", "i8"),  # the components that a leap does not replace, which come first; or -1
        ("log_prior", "f8"),
        ("log_occam", "f8"),  # what the amplitudes' freedom costs
        ("projection", "c16", (SLOTS,)),
        ("power", "f8", (SLOTS,)),  # the diagonal of the Gram matrix
        ("matrix", "c16", (SLOTS, SLOTS)),  # A, as its lower triangle
    ]
)


class Chain(NamedTuple):
    """What Python keeps of a run between its calls."""

    prior: Records
    run: Records
    models: Records
    walkers: Records
    leakage_shares: Floats  # of a model along each row of leakage, that the leakage takes up


class Sampler(NamedTuple):
    """The same, with the spectrum, as kernels take it."""

    data: Data
    prior: Record
    run: Record
    models: Records
    walkers: Records
    leakage_shares: Floats
