"""What describes a solution as a whole."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.noise import channel_misfit, count_free, is_excess
from rmtools_mlclean.core.likelihood.significance import bic_per_parameter
from rmtools_mlclean.core.likelihood.state import Solution

_EXCESS_NOISE, _POOR_FIT = int(Flag.EXCESS_NOISE), int(Flag.POOR_FIT)


@kernel
def summarise(solution: Solution, stated_noise: float, summary: Record) -> None:
    """Fill the counts, the noise, the χ² and the flags that every row inherits."""
    data, model, noise = solution.data, solution.model, solution.data.noise
    summary.n_components, summary.n_channels = model.count, data.signal.n_channels
    summary.noise, summary.measured_noise = noise.sigma, noise.measured
    summary.measured_dof = noise.measured_dof
    summary.n_parameters = count_free(data, model)
    price = summary.n_parameters * bic_per_parameter(data.signal)
    summary.delta_bic = model.gain / noise.sigma**2 - price
    summary["flags"] = solution.support["flags"] | (_EXCESS_NOISE if noise.is_excess else 0)
    if data.setup.has_channels:
        misfit, dof = channel_misfit(data, model)
        summary.chi_sq = misfit / data.signal.weights_noise**2
        variance, expected = misfit / dof, stated_noise
        if math.isnan(stated_noise):
            expected, dof = noise.sigma, min(dof, noise.dof)
        if is_excess(variance / max(expected, noise.floor) ** 2, dof):
            summary["flags"] |= _POOR_FIT
