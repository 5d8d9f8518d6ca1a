"""Cubes assembled from chunks, each of which `rmsynth3d` gave a λ₀² of its own.

The header keeps only the first chunk's. A chunk's λ₀² is the mean over the channels that it holds,
so it has a pixel whose RMSF is flat in phase at zero. Those pixels show which values there are.
"""

from __future__ import annotations

import logging
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats
from rmtools_mlclean.core.band import alignment
from rmtools_mlclean.core.band.estimate import FREQUENCY_UNITS
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.formats.images.headers import is_chunk
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.pipeline.fdf_cubes.rmsf import RmsfReader

logger = logging.getLogger(__name__)

_SCAN_PIXELS = 2**16
_SLOPE_LAGS = 8
_FLAT_RADIANS = 5e-6  # per cell; float32 rounding stays below it
_MAX_SHARED = 256
_MAX_LONE = 4
_SAME_RADIANS = 5e-3  # at the end of the Faraday range
_LEAST_LAGS = 32  # with fewer, the band has no plateau to compare


@dataclass(frozen=True)
class Chunking:
    """The λ₀² of the results, and how far above it those of the chunks lie.

    `reference` is one of the cube's RMSFs, measured from `lam0sq_m2`.
    """

    lam0sq_m2: float
    offsets_m2: Floats
    reference: Complexes
    step_radm2: float

    def locate(self, rmsfs: Complexes) -> tuple[Floats, Bools]:
        """Return the offset of each pixel's λ₀², and where it is only the likeliest."""
        known: dict[bytes, int] = {}
        first = np.array([known.setdefault(row.tobytes(), at) for at, row in enumerate(rmsfs)])
        kinds, which = np.unique(first, return_inverse=True)
        lags, phi_radm2 = rmsfs[kinds], self.step_radm2 * np.arange(rmsfs.shape[1])
        widths = np.array(
            [
                alignment.plateaus(alignment.rebased(lags, phi_radm2, offset), self.reference)[1]
                for offset in self.offsets_m2[:, None]
            ]
        )
        unsure = widths.min(axis=0) >= alignment.EXACT
        return self.offsets_m2[widths.argmin(axis=0)][which], unsure[which]


def find_chunking(
    dirty: FaradayCube, reader: RmsfReader, frequencies: Floats | None
) -> Chunking | None:
    """Return the chunks' λ₀², or None if all pixels have the header's."""
    if is_chunk(dirty.real.header) or len(reader.planes) < _LEAST_LAGS:
        return None
    first, centred = _scan(reader)
    if not centred or (centred == [first] and dirty.lam0sq_m2 > 0):
        return None
    grid = dirty.grid
    rmsfs = reader.spectra([range(pixel, pixel + 1) for pixel in (first, *centred)])
    # The narrowest main lobe belongs to the widest band, which overlaps all the others.
    widest = rmsfs[1 + np.abs(rmsfs[1:, 1]).argmin()]
    offsets_m2 = np.array([alignment.find_offset_m2(row, widest, grid.step_radm2) for row in rmsfs])
    lam0sq_m2, own_m2 = dirty.lam0sq_m2, -offsets_m2[0]
    if lam0sq_m2 == 0:
        lam0sq_m2, own_m2 = _lost_reference(dirty, widest, frequencies), 0.0
    same_m2 = _SAME_RADIANS / (2 * grid.end_radm2)
    found = np.sort(offsets_m2[np.isfinite(offsets_m2)])
    if np.isnan(own_m2):
        if np.ptp(found) < same_m2:
            return None
        raise refusal(
            dirty.path,
            "it is assembled from chunks that differ in lambda0^2, and none can be matched with "
            "the first; run mlclean3d on each chunk, or mlcleanqu on the whole cube",
        )
    found = found[np.diff(found, prepend=-np.inf) > same_m2] + own_m2
    found[np.abs(found) < same_m2] = 0
    if not found.any() and dirty.lam0sq_m2 > 0:
        return None
    logger.warning(
        "%s is assembled from chunks, whose lambda0^2 is not always the header's; all results "
        "are given at %.6g m^2, but RM-Tools' own angles of this cube are wrong",
        dirty.path,
        lam0sq_m2,
    )
    phi_radm2 = grid.step_radm2 * np.arange(widest.size)
    reference = alignment.rebased(widest, phi_radm2, np.array([own_m2]))[0]
    return Chunking(lam0sq_m2, found, reference, grid.step_radm2)


def _scan(reader: RmsfReader) -> tuple[int, list[int]]:
    """Return the first chunk's first pixel with data, and one pixel of each centred RMSF.

    One lag tells RMSFs apart, so the others are read only as far as it changes.
    """
    height, width = reader.cube.imag.shape
    planes = reader.planes[1 : 1 + _SLOPE_LAGS]
    first = (width, 0, np.nan)  # its x, y and value, since chunks run down the columns
    counts, centred = Counter[float](), dict[float, tuple[float, int]]()
    n_rows = max(1, _SCAN_PIXELS // width)
    for top in range(0, height, n_rows):
        pixels = range(top * width, min(top + n_rows, height) * width)
        (last,) = reader.cube.imag.read(pixels, planes[-1:])
        with_data = (np.abs(last) > 0).reshape(-1, width)
        if not with_data.any():
            continue
        x = int(with_data.any(axis=0).argmax())
        y = int(with_data[:, x].argmax())
        first = min(first, (x, top + y, last[y * width + x]))
        places = np.flatnonzero(with_data)
        starts = np.flatnonzero(np.diff(last[places], prepend=np.inf))
        places, lengths = places[starts], np.diff(starts, append=places.size)
        span = pixels[places[0] : places[-1] + 1]
        slopes = _flat_slopes(reader.cube.imag.read(span, planes)[:, places - places[0]])
        for at in np.flatnonzero(np.isfinite(slopes)):
            counts[last[places[at]]] += int(lengths[at])
            centred.setdefault(last[places[at]], (slopes[at], pixels[places[at]]))
    first_pixel = first[1] * width + first[0]
    if first[2] in centred:
        centred[first[2]] = (0.0, first_pixel)
    # Scattered flags centre one RMSF in a thousand by chance, but seldom the same one twice.
    flattest = sorted(centred, key=centred.__getitem__)
    shared = [value for value in flattest if counts[value] > 1][:_MAX_SHARED]
    lone = [value for value in flattest if counts[value] == 1][:_MAX_LONE]
    return first_pixel, [centred[value][1] for value in shared + lone]


def _flat_slopes(imag: Floats) -> Floats:
    """Return the slope of phase at zero of (lags, pixels), or NaN where it is surely not 0."""
    exact, rough = _derivative(_SLOPE_LAGS), np.pad(_derivative(_SLOPE_LAGS - 1), (0, 1))
    slopes = np.abs(exact @ imag)
    return np.where(slopes < _FLAT_RADIANS + np.abs((exact - rough) @ imag), slopes, np.nan)


def _derivative(count: int) -> Floats:
    """Return the weights that give an odd function's slope at 0 from its values at 1, 2, ..."""
    middle = math.comb(2 * count, count)
    return np.array(
        [
            -2 * (-1) ** lag * math.comb(2 * count, count - lag) / (lag * middle)
            for lag in range(1, count + 1)
        ]
    )


def _lost_reference(dirty: FaradayCube, rmsf: Complexes, frequencies: Floats | None) -> float:
    """Return an RMSF's λ₀², where a blank first chunk has left 0 in the header."""
    step_radm2 = dirty.grid.step_radm2
    if frequencies is not None and (np.isfinite(frequencies) & (frequencies > 0)).all():
        for scale in FREQUENCY_UNITS.values():
            mean_m2 = float(lambda_squared_m2(frequencies * scale).mean())
            listed = alignment.listed_rmsf(frequencies * scale, mean_m2, step_radm2, rmsf.size)
            if np.isfinite(offset_m2 := alignment.find_offset_m2(rmsf, listed, step_radm2)):
                return mean_m2 + offset_m2
    raise refusal(
        dirty.path,
        "its LAMSQ0 is 0 and its RMSF's is not, as in a cube assembled from a blank first chunk; "
        "give --freq if the weights were uniform, or else run mlclean3d on each chunk",
    )
