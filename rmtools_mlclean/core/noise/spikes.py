"""Statistics of neighbouring channels, for (spectra, channels) that each have their own gaps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats, Ints
from rmtools_mlclean.core.noise.by_channel import row_medians

SIGMA_PER_MAD = 1.4826
_ABRUPT = 0.5  # of a run's height, in one step
_CLIP_SIGMA = 4.0


class Packed(NamedTuple):
    """An order that moves each spectrum's usable channels to its front, so they are neighbours."""

    order: Ints | None  # None if all are usable
    counts: Ints

    @classmethod
    def of(cls, usable: Bools) -> Packed:
        if usable.all():
            return cls(None, np.full(len(usable), usable.shape[1]))
        starts = usable.shape[1] * np.arange(len(usable))[:, None]
        return cls(starts + np.argsort(~usable, axis=1, kind="stable"), usable.sum(axis=1))

    def pack(self, values: Floats) -> Floats:
        """Return the usable values, followed by NaN."""
        if self.order is None:
            return values
        in_front = np.arange(values.shape[1]) < self.counts[:, None]
        return np.where(in_front, values.take(self.order), np.nan)

    def unpack(self, marked: Bools) -> Bools:
        """Return marks on packed values in the channels' own places."""
        if self.order is None:
            return marked
        result = np.zeros(marked.size, bool)
        result[self.order[marked]] = True
        return result.reshape(marked.shape)


def running_median(packed: Floats, counts: Ints, reach: int) -> Floats:
    """Return the median of each packed value and `reach` others a side, mirrored at the ends."""
    from scipy.ndimage import median_filter

    size, last = packed.shape[1], np.maximum(counts - 1, 0)[:, None]
    places = np.abs(last - np.abs(last - np.abs(np.arange(-reach, size + reach))))
    padded = np.nan_to_num(np.take_along_axis(packed, np.minimum(places, last), axis=1))
    # SciPy is many times quicker on one long row.
    medians = median_filter(padded.ravel(), 2 * reach + 1).reshape(padded.shape)
    return np.asarray(medians[:, reach:-reach])


def running_mean(packed: Floats, reach: int) -> Floats:
    """Return the mean of each packed value and up to `reach` others a side."""
    known, width = ~np.isnan(packed), 2 * reach + 1
    sums = np.zeros((2, len(packed), packed.shape[1] + width))
    sums[0, :, reach + 1 : -reach], sums[1, :, reach + 1 : -reach] = (
        np.where(known, packed, 0),
        known,
    )
    np.cumsum(sums, axis=2, out=sums)
    total, count = sums[..., width:] - sums[..., :-width]
    return np.asarray(total / count)


def abrupt_runs(residual: Floats, level: Floats) -> Bools:
    """Mark runs of packed residuals above `level` that start or end in a jump.

    Interference jumps from one channel to the next, while a burst rises over several.
    """
    marked = np.abs(residual) > level
    rows, channels = np.nonzero(marked)
    if rows.size == 0:
        return marked
    here = residual[rows, channels]
    before = residual[rows, np.maximum(channels - 1, 0)]
    after = residual[rows, np.minimum(channels + 1, residual.shape[1] - 1)]
    is_first = np.diff(rows * (residual.shape[1] + 1) + channels, prepend=-2) > 1
    firsts = np.flatnonzero(is_first)
    jump = np.maximum.reduceat(np.fmax(np.abs(here - before), np.abs(here - after)), firsts)
    abrupt = jump > _ABRUPT * np.maximum.reduceat(np.abs(here), firsts)
    marked[rows, channels] = abrupt[np.cumsum(is_first) - 1]
    return marked


def step_noise(values: Floats, usable: Bools, profile: Floats | None = None) -> Floats:
    """Return each spectrum's noise from its second differences, which no slope raises.

    With a `profile` of the noise across the channels, it is the factor for that.
    """
    packed, variance = Packed.of(usable), np.full(1, 6.0)
    if profile is not None:
        own = profile**2 if usable.all() else packed.pack(np.broadcast_to(profile**2, values.shape))
        variance = own[:, :-2] + 4 * own[:, 1:-1] + own[:, 2:]
    bends = np.abs(np.diff(packed.pack(values), 2, axis=1)) / np.sqrt(variance)
    clipped = bends <= _CLIP_SIGMA * SIGMA_PER_MAD * row_medians(bends)[:, None]
    return np.asarray(
        np.sqrt(np.sum(np.where(clipped, bends, 0) ** 2, axis=1) / clipped.sum(axis=1))
    )
