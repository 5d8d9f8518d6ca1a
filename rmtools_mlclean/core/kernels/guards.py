"""Limits that keep thin components from imitating a resolved source with a cancelling pair."""

from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.sampling import power
from rmtools_mlclean.core.results import GAUSSIAN

# A hair over a quarter, so that rounding never leaves a pair inside it.
MIN_SEPARATION_FWHM = 0.25001
TOUCHING_FWHM = 0.25002
BLEND_FWHM = 1.0
MAX_AMP_OVER_PEAK = 3.0
MAX_INDEX = 12.0


@kernel
def amplitudes_allowed(status: Record, model: Record) -> bool:
    largest = 0.0
    for index in range(model.count):
        largest = max(largest, power(model.amp[index]))
    return bool(largest <= (MAX_AMP_OVER_PEAK * status.peak) ** 2)


@kernel
def width_range(setup: Record, shape: int) -> tuple[float, float]:
    """Return the bounds on a resolved shape's parameter."""
    if shape == GAUSSIAN:
        return 0.0, setup.max_variance
    return -MAX_INDEX, MAX_INDEX
