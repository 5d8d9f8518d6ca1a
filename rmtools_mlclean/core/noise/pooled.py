"""A smooth map of the noise, pooled in two dimensions from the pixels of a lattice.

A short spectrum knows its own noise only roughly. The map is made before any tile is fitted, so
no result depends on the tiling.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.core.geometry import Band, FaradayGrid, range_in_lobes

AMPLE_DOF = 400.0  # a pixel with this many knows its own noise to 3.5 %
_WANTED_DOF, _LEAST_DOF = 1000.0, 200.0  # the fit takes a pooled noise as exact
_CLIP_EFFICIENCY = 0.7
_USUAL_STRIDE, _FEWEST_NODES, _MOST_NODES, _FEWEST_ACROSS = 4, 4096, 2**20, 16
_LEAST_REACH_PIXELS, _MOST_REACH = 4, 8  # nearer pixels share their noise through the beam
FURTHEST_NODES = _MOST_REACH + 3  # from a pixel, of those that its noise depends on
_UNLIKE_SIGMA = 3.5
_STEP = math.log(1.4)  # between nodes; past it, the noise has an edge that they cannot place


def fdf_dof(grid: FaradayGrid, band: Band) -> float:
    """Return about how many degrees of freedom an FDF's residual has, beside one source."""
    n_values = min(range_in_lobes(grid, band), band.n_channels)
    return max(_CLIP_EFFICIENCY * (2 * n_values - 3), 2.0)


@dataclass(frozen=True)
class Lattice:
    """Every `stride`th row and column of an image."""

    shape: tuple[int, int]
    stride: int

    @classmethod
    def over(cls, shape: tuple[int, int]) -> Lattice:
        n_pixels = math.prod(shape)
        stride = min(math.isqrt(n_pixels // _FEWEST_NODES), _USUAL_STRIDE)
        stride = max(stride, math.ceil(math.sqrt(n_pixels / _MOST_NODES)))
        return cls(shape, max(min(stride, shape[1] // _FEWEST_ACROSS), 1))

    def nodes(self, axis: int) -> range:
        return range((self.shape[axis] - 1) % self.stride // 2, self.shape[axis], self.stride)

    def runs(self, longest: int) -> list[range]:
        """Return the nodes in order, as runs of pixels that span at most `longest`."""
        width, columns = self.shape[1], self.nodes(1)
        rows = [
            range(y * width + columns.start, (y + 1) * width, self.stride) for y in self.nodes(0)
        ]
        rows = [range(math.prod(self.shape))] if self.stride == 1 else rows
        count = max(longest // self.stride, 1)
        return [row[at : at + count] for row in rows for at in range(0, len(row), count)]


@dataclass(frozen=True)
class NoiseField:
    """`log_noise` has a value for each node, which is NaN where too few neighbours are like it."""

    lattice: Lattice
    log_noise: Floats

    @classmethod
    def pool(cls, lattice: Lattice, measured: Floats, dof: float) -> NoiseField:
        """Pool each node's own noise, which has `dof` degrees of freedom and may be NaN."""
        shape = len(lattice.nodes(0)), len(lattice.nodes(1))
        with np.errstate(all="ignore"):
            logs = np.where(measured > 0, 2 * np.log(measured), np.nan).reshape(shape)
            pooled = _pooled(logs, dof, _reach(shape, dof, lattice.stride))
        return cls(lattice, (pooled / 2).astype(np.float32))

    def at(self, pixels: range) -> Floats:
        """Return the noise between the nodes, or NaN where a pixel must measure its own."""
        y, x = np.divmod(np.arange(pixels.start, pixels.stop, pixels.step), self.lattice.shape[1])
        (low, high, up), (left, right, across) = self._between(y, 0), self._between(x, 1)
        corners = np.array(
            [self.log_noise[row, end] for row in (low, high) for end in (left, right)]
        )
        edges = corners[::2] + across * (corners[1::2] - corners[::2])
        noise = np.exp(edges[0] + up * (edges[1] - edges[0]))
        return np.where(np.ptp(corners, axis=0) < _STEP, noise, np.nan)

    def _between(self, places: Ints, axis: int) -> tuple[Ints, Ints, Floats]:
        nodes = self.lattice.nodes(axis)
        position = np.clip((places - nodes.start) / nodes.step, 0, len(nodes) - 1)
        before = position.astype(np.int64)
        return before, before + (position > before), position - before


def _reach(shape: tuple[int, int], dof: float, stride: int) -> int:
    """Return how many nodes to take on each side."""
    reaches = range(-(-_LEAST_REACH_PIXELS // stride), _MOST_REACH)
    counts = ((each, np.minimum(shape, 2 * each + 1).prod()) for each in reaches)
    return next((each for each, count in counts if count * dof >= _WANTED_DOF), _MOST_REACH)


def _pooled(logs: Floats, dof: float, reach: int) -> Floats:
    """Return the log of the mean variance of like neighbours, given each node's log variance.

    The local gradient is taken out first, or it would bias the mean at the image's edges.
    """
    tolerance = _UNLIKE_SIGMA * math.sqrt(4 / dof)
    slope_y, slope_x = (_slope(logs, axis, tolerance, reach + 1) for axis in (0, 1))
    ordered = np.sort([near - dy * slope_y - dx * slope_x for dy, dx, near in _around(logs, 1)], 0)
    middle = np.maximum(np.isfinite(ordered).sum(axis=0, keepdims=True) - 1, 0) // 2
    typical = np.take_along_axis(ordered, middle, axis=0)[0]
    total, count = np.zeros((2, *logs.shape))
    for dy, dx, near in _around(logs, reach):
        excess = near - dy * slope_y - dx * slope_x - typical
        is_like = np.abs(excess) < tolerance
        total += np.where(is_like, np.exp(excess), 0)
        count += is_like
    return np.where(count * dof >= _LEAST_DOF, typical + np.log(total / count), np.nan)


def _around(values: Floats, reach: int) -> Iterator[tuple[int, int, Floats]]:
    """Yield each offset within reach, and the values there, which are NaN off the image."""
    padded, (height, width) = np.pad(values, reach, constant_values=np.nan), values.shape
    for y, x in np.ndindex(2 * reach + 1, 2 * reach + 1):
        yield y - reach, x - reach, padded[y : y + height, x : x + width]


def _slope(logs: Floats, axis: int, tolerance: float, reach: int) -> Floats:
    """Return the mean rise from node to node within reach, leaving out sudden steps."""
    rises = np.diff(logs, axis=axis, append=np.nan)
    is_smooth = np.abs(rises) < tolerance
    total, count = (
        _box_sums(each, reach) for each in (np.where(is_smooth, rises, 0), is_smooth + 0.0)
    )
    return np.asarray(total / np.maximum(count, 1))


def _box_sums(values: Floats, reach: int) -> Floats:
    for _ in range(2):
        sums = np.cumsum(np.pad(values, ((reach + 1, reach), (0, 0))), axis=0)
        values = (sums[2 * reach + 1 :] - sums[: len(values)]).T
    return values
