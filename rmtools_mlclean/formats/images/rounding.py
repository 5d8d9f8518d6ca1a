"""Finding the zeros again in an image that was rounded, by fpack or to scaled integers.

Zero marks blank data and empty CLEAN cells. Rounding moves it by up to half a step, and the noise
of a Stokes cube often comes as near: one value in ten, after `fpack -q 4`.
"""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats

BLANK_RUN = 16  # values in a line; noise hardly ever stays within half a step for so long
_HALF_STEP = 0.501  # with room for the error of single precision
_NOT_ZERO_STEPS = 1e-3


def restore_zeros(values: Floats, step: Floats | float, *, is_noisy: bool) -> Floats:
    """Set what was blank to exactly 0. In a noisy image that takes a run, and nothing else is 0."""
    is_zero = np.abs(values) <= _HALF_STEP * step
    if is_noisy:
        is_zero = _in_runs(is_zero)
        values = np.where(values == 0, _NOT_ZERO_STEPS * step, values)
    return np.where(is_zero, 0, values)


def _in_runs(marked: Bools) -> Bools:
    """Keep the marks that lie in a line of `BLANK_RUN`, along any axis."""
    # Each shift doubles the length that has been checked.
    shifts = [2**power for power in range(BLANK_RUN.bit_length() - 1)]
    kept = np.zeros_like(marked)
    for axis in np.flatnonzero(np.array(marked.shape) >= BLANK_RUN):
        starts = marked.swapaxes(0, axis)
        for shift in shifts:
            starts = starts[shift:] & starts[:-shift]
        runs = np.zeros_like(marked).swapaxes(0, axis)
        runs[: len(starts)] = starts
        for shift in shifts:
            runs[shift:] |= runs[:-shift]
        kept |= runs.swapaxes(0, axis)
    return kept
