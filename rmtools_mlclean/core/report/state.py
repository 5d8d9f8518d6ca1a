"""The memory of the reports. Python makes it, so this module imports no kernel."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes
from rmtools_mlclean.core.likelihood.state import SLOTS

N_NODES = 96

# What the caller wants.
REQUEST = np.dtype(
    [
        ("leakage_low_radm2", "f8"),
        ("leakage_high_radm2", "f8"),
        ("restores", "i8"),  # whether the restored and model spectra are wanted
        ("fills_residual", "i8"),
        ("only_depths", "i8"),  # of a detection, since a chosen model will take its place
        ("has_model", "i8"),  # whether the batch has a model to report, if that passes
    ]
)

# Chains of blended components. Each is labelled by its first member.
CLUSTERS = np.dtype(
    [
        ("label", "i8", (SLOTS,)),  # of each component
        ("is_leakage", "i8", (SLOTS,)),
        ("strength", "f8", (SLOTS,)),  # at each label, the RMS amplitude over the band
        ("points", "f8", (2, N_NODES)),  # one of them, as points in depth
    ]
)


class Canvas(NamedTuple):
    """The spectra that components are added to, and how."""

    restored: Complexes
    gridded: Complexes
    beam_fwhm_radm2: float
    noise: float
