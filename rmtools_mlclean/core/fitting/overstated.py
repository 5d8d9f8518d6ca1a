"""Notice a stated noise that is far above the residual's: it hides components."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import Band, FaradayGrid
from rmtools_mlclean.core.results import Fit, add_flag

OVERSTATED_RATIO = 2.0
_LOG_CHANCE = -14.0  # of a right noise being flagged: about one in a million


def flag_overstated(fit: Fit, stated: float | Floats, grid: FaradayGrid, band: Band) -> None:
    """Flag the spectra that are quieter than their σ_F, which is NaN where none was stated."""
    summary = fit.summary
    low = OVERSTATED_RATIO * summary["measured_noise"] < stated
    if not low.any():
        return
    # A spectrum has about one complex value in each FWHM; sidelobes and clipping cost half.
    cells = (grid.end_radm2 - grid.start_radm2) / band.fwhm_radm2
    dof = np.minimum(cells, summary["n_channels"]) - 3 * summary["n_components"]
    with np.errstate(all="ignore"):
        ratio = (summary["measured_noise"] / stated) ** 2
        log_chance = dof / 2 * (np.log(ratio) + 1 - ratio)  # Chernoff's bound on χ²
    add_flag(fit, low & (log_chance < _LOG_CHANCE), Flag.NOISE_OVERSTATED)
