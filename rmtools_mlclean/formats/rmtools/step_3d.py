"""The true Faraday step of a cube from RM-Tools 1.4.

Its CDELT is the difference of the first two depths in single precision, so the error grows with
the number of planes. A candidate for the true step is believed only within that error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.geometry import FaradayGrid
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.reader import open_images
from rmtools_mlclean.formats.rmtools.names_3d import CubeName
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube

_SCAN_PIXELS = 2**18
_MAX_COINCIDENCE = 0.02  # the chance that a round number fits without being the true one


class Step(NamedTuple):
    """A step in depth, and its fractional 1σ error, which is 0 if it is known."""

    radm2: float
    error: float = 0.0


def true_step(dirty: FaradayCube, fwhm_radm2: float | None, scratch: Path) -> Step:
    """Return the step of the synthesis, given the FWHM that it stored."""
    grid = dirty.grid
    stated, half = grid.step_radm2, grid.size // 2
    single = np.float32(stated)
    quantum = float(np.spacing(np.float32(max(half - 1, 1) * stated)))
    if stated not in (float(single), float(str(single))) or float(single) % quantum:
        return Step(stated)
    for step in _candidates(dirty, fwhm_radm2, quantum / stated, scratch):
        # A candidate is itself rounded, which can tip either depth to its neighbour.
        if abs(step - stated) < 2 * quantum:
            return Step(step)
    return Step(stated, quantum / stated / math.sqrt(3))


def _candidates(
    dirty: FaradayCube, fwhm_radm2: float | None, doubt: float, scratch: Path
) -> Iterator[float]:
    stated = dirty.grid.step_radm2
    depths = _peak_depths(dirty, scratch)
    if depths.size and (cells := np.round(depths / stated)).all():
        steps = depths / cells
        if np.ptp(steps) < 3e-7 * stated:
            yield float(steps.mean())
    # The step was either given by -d, or is the FWHM over -s. Both are round, as a rule.
    for digits in (1, 2, 3):
        if 4 * doubt * 10**digits < _MAX_COINCIDENCE or digits == 1:
            if fwhm_radm2:
                yield fwhm_radm2 / float(f"{fwhm_radm2 / stated:.{digits}g}")
            yield float(f"{stated:.{digits}g}")


def _peak_depths(dirty: FaradayCube, scratch: Path) -> Floats:
    """Return some of the grid's own depths, from the map of peaks that rmsynth3d also wrote."""
    name = CubeName.parse(dirty.path)
    path = name.folder / f"{name.prefix}FDF_peakRM{name.ending}{name.packed}"
    try:
        image = open_images(path, scratch)[0]
    except InputError:
        return np.empty(0)
    n_pixels = image.unit.n_pixels
    for start in range(0, n_pixels, _SCAN_PIXELS):
        depths = np.abs(image.read(range(start, min(start + _SCAN_PIXELS, n_pixels))))
        if (found := np.unique(depths[np.isfinite(depths) & (depths > 0)])).size:
            return found[:16]
    return np.empty(0)


def with_step(grid: FaradayGrid, step_radm2: float) -> FaradayGrid:
    """Stretch a grid about zero depth."""
    return FaradayGrid(grid.start_radm2 * (step_radm2 / grid.step_radm2), step_radm2, grid.size)
