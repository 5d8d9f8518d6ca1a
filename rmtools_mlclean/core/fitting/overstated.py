"""Notice a stated noise that is far above the residual's: it hides components."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.results import Fit, add_flag, channel_dof, scatter_over_errors

OVERSTATED_RATIO = 2.0
_LOG_CHANCE = -14.0  # of a right noise being flagged: about one in a million


def flag_overstated(fit: Fit, observation: Observation) -> None:
    """Flag spectra whose residual, as an FDF or on the channels, is far below the stated σ_F."""
    summary, axes, stated = fit.summary, observation.axes, observation.stated_noise()
    if np.isnan(stated).all():
        return
    # An FDF has about one complex value in each FWHM; sidelobes and clipping cost half.
    cells = (axes.grid.end_radm2 - axes.grid.start_radm2) / axes.band.fwhm_radm2
    dof = np.minimum(cells, summary["n_channels"]) - 3 * summary["n_components"]
    is_low = _is_far_below(summary["measured_noise"], stated, dof)
    if axes.has_channels:
        scatter = scatter_over_errors(fit) * observation.weights_noise()
        is_low |= _is_far_below(scatter, stated, channel_dof(fit))
    if is_low.any():
        add_flag(fit, is_low, Flag.NOISE_OVERSTATED)


def _is_far_below(measured: Floats, stated: Floats, dof: Floats) -> Bools:
    with np.errstate(all="ignore"):
        ratio = (measured / stated) ** 2
        log_chance = dof / 2 * (np.log(ratio) + 1 - ratio)  # Chernoff's bound on χ²
        return np.asarray((OVERSTATED_RATIO * measured < stated) & (log_chance < _LOG_CHANCE))
