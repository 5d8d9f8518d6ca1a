"""The fit of one loaded spectrum, from detection to its summary."""

import math

from rmtools_mlclean.core.arrays import Complexes, Record
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.kernels import bell2013
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.joint import grow_from_seeds, search
from rmtools_mlclean.core.kernels.loading import strongest_cell
from rmtools_mlclean.core.kernels.models import count_resolved
from rmtools_mlclean.core.kernels.noise import (
    channel_misfit,
    choose_noise,
    is_excess,
    measure_noise,
)
from rmtools_mlclean.core.kernels.significance import THIN_PARAMETERS, set_noise
from rmtools_mlclean.core.kernels.state import POWER, Work

_NOT_CONVERGED, _POOR_FIT = int(Flag.NOT_CONVERGED), int(Flag.POOR_FIT)
_UNCLEANED_PEAK = int(Flag.UNCLEANED_PEAK)

_MAX_NOISE_ROUNDS = 12
_NOISE_TOLERANCE = 0.01
_UNCLEANED_SNR = 8.0


@kernel
def first_look(work: Work, detected: bool) -> tuple[float, float]:
    """Remove the obvious sources, and return the noise that is left and its degrees of freedom."""
    if detected and grow_from_seeds(work, True):
        settle(work, math.nan, 0.0, False, 0)
    dof = measure_noise(work)
    return max(work.status.measured_noise, work.status.noise_floor), dof


@kernel
def settle(work: Work, expected: float, expected_dof: float, paper: bool, count: int) -> None:
    """Search and measure the noise in turn, until each agrees with the other.

    With `paper`, the search is bell2013's on its list of `count` components.
    """
    status = work.status
    for round_number in range(_MAX_NOISE_ROUNDS):
        if paper:
            count = bell2013.refine(work, count)
        else:
            search(work)
        searched = status.noise
        noise, dof = choose_noise(work, expected, expected_dof)
        set_noise(work.setup, status, noise, dof)
        # After a few rounds only a rise counts, or a marginal component could come and go.
        change = status.noise / searched - 1
        if (abs(change) if round_number < 3 else change) < _NOISE_TOLERANCE:
            return
    work.model.converged = 0


@kernel
def fit_spectrum(
    work: Work, clean: Complexes, detected: bool, expected: float, expected_dof: float
) -> None:
    """Fit the loaded spectrum, starting from the noise in `status` and from the model in hand."""
    setup, status = work.setup, work.status
    least = setup.cutoff if setup.cutoff > 0 else -setup.cutoff * status.noise
    if not detected or status.peak < least:
        work.model.count, work.model.gain = 0, 0.0
        noise, dof = choose_noise(work, expected, expected_dof)
        set_noise(setup, status, noise, dof)
        return
    count = 0
    if setup.bell2013:
        count = bell2013.condense(work, clean)
    elif expected_dof == math.inf:
        grow_from_seeds(work, False)
    settle(work, expected, expected_dof, setup.bell2013 != 0, count)


@kernel
def summarise(work: Work, channel_noise: float, summary: Record) -> None:
    """Fill what describes the fit as a whole, and add its flags to `status`."""
    status, model = work.status, work.model
    parameters = THIN_PARAMETERS * model.count + count_resolved(model)
    summary.n_components, summary.n_channels = model.count, status.n_channels
    summary.noise, summary.measured_noise = status.noise, status.measured_noise
    summary.delta_bic = model.gain / status.noise**2 - parameters * status.shape_penalty
    summary.chi_sq = math.nan
    if work.setup.has_channels:
        misfit, dof = channel_misfit(work)
        summary.chi_sq = misfit / channel_noise**2
        if is_excess(summary.chi_sq / dof, dof):
            status.bits |= _POOR_FIT
    if not model.converged:
        status.bits |= _NOT_CONVERGED
    if model.count == 0 or work.setup.bell2013:
        powers = work.cells[POWER, : work.setup.n_cells]
        if powers[strongest_cell(powers)] > (_UNCLEANED_SNR * status.noise) ** 2:
            status.bits |= _UNCLEANED_PEAK
