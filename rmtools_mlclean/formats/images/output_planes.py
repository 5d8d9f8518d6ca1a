"""Spectra on their way to three FITS cubes: the real part, the imaginary part and the modulus.

They lie in this thread's buffers, and so last until its next tile. Whatever is made only to be
written takes its turn in the `SPARE` buffer, which leaves room for a long tile.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Ints, Records
from rmtools_mlclean.formats.images import transpose
from rmtools_mlclean.formats.images.buffers import SPARE, as_words, plane_buffer, thread_memory
from rmtools_mlclean.formats.images.transpose import image_kernel

PARTS = ("real", "im", "tot")
_SEGMENT_SHIFT = 8  # a plane is known to be filled or not in segments of 2⁸ pixels
_WIDEST_GAP = 8  # of empty segments; writing them is quicker than starting another piece

_fill_modulus, _list_cells, _lay_out = map(image_kernel, ("fill_modulus", "list_cells", "lay_out"))


class Part(NamedTuple):
    """A cube's (planes, pixels), until the next part is asked for.

    Any `runs` are rows of a plane and of the columns, from one up to another, that `values`
    holds. All others are zero.
    """

    values: Records
    runs: Ints | None = None


class Cells(NamedTuple):
    """The values of some planes that are not zero, as FITS words."""

    listed: Records  # rows of a plane, a column, and the real and imaginary parts
    background: Records  # of each column: zero, or NaN where its whole spectrum is blank
    is_filled: Records  # (planes, segments)


class DensePlanes:
    """They must be given every column. `sums` adds up the words of each (part, plane)."""

    def __init__(self, name: str, n_planes: int, n_pixels: int):
        self._pair = [plane_buffer(f"{name} {part}", n_planes, n_pixels) for part in PARTS[:2]]
        self.sums = np.zeros((len(PARTS), n_planes), np.uint64)

    def start_from(self, real: Records, imag: Records, *, may_keep: bool) -> None:
        """Begin with the values of two buffers, or if allowed with those buffers themselves."""
        if may_keep:
            self._pair = [real, imag]
        else:
            self._pair[0][:], self._pair[1][:] = real, imag

    def put(self, spectra: Complexes, columns: Ints) -> None:
        transpose.spectra_to_planes(spectra, columns, *self._pair)

    def parts(self, names: Sequence[str], *, whole: bool) -> Iterator[Part]:
        """Yield these parts in turn. Afterwards, `sums` holds."""
        planes = *self._pair, plane_buffer(SPARE, *self._pair[0].shape)
        _fill_modulus(tuple(map(as_words, planes)), planes[0].shape[1], self.sums)
        for name in names:
            yield Part(planes[PARTS.index(name)])


class SparsePlanes:
    """Like `DensePlanes`, for spectra that are mostly zero. So is any column that is not given."""

    def __init__(self, name: str, n_planes: int, n_pixels: int):
        self._shape, self._count = (n_planes, n_pixels), 0
        # Only the start of the list is touched, and so takes up memory.
        memory = thread_memory(f"{name} cells", 16 * n_planes * n_pixels)
        self._cells = Cells(
            memory.view(np.uint32).reshape(-1, 4),
            np.zeros(n_pixels, np.uint32),
            np.zeros((n_planes, (n_pixels - 1 >> _SEGMENT_SHIFT) + 1), bool),
        )
        self.sums = np.zeros((len(PARTS), n_planes), np.uint64)

    def put(self, spectra: Complexes, columns: Ints) -> None:
        """Take columns that have not been given before."""
        spectra = np.ascontiguousarray(spectra, np.complex128)
        self._count = _list_cells(spectra, columns, self._cells, self._count, _SEGMENT_SHIFT)

    def parts(self, names: Sequence[str], *, whole: bool) -> Iterator[Part]:
        """Yield these parts in turn: `whole`, or only their runs. Afterwards, `sums` holds."""
        listed, background, is_filled = self._cells
        is_filled[:, np.flatnonzero(background) >> _SEGMENT_SHIFT] = True
        runs, values = _runs(is_filled | whole, self._shape[1]), plane_buffer(SPARE, *self._shape)
        cells, stale = self._cells._replace(listed=listed[: self._count]), runs
        for place in map(PARTS.index, names):
            _lay_out(cells, place, stale, as_words(values), self.sums[place])
            stale = runs[:0]  # every part fills the same cells
            yield Part(values, runs)


def _runs(is_filled: Records, n_pixels: int) -> Ints:
    planes, segments = np.nonzero(is_filled)
    places = planes * (is_filled.shape[1] + _WIDEST_GAP) + segments
    first = np.diff(places, prepend=-np.inf) > _WIDEST_GAP
    last = np.roll(first, -1)
    stops = np.minimum(segments[last] + 1 << _SEGMENT_SHIFT, n_pixels)
    return np.column_stack([planes[first], segments[first] << _SEGMENT_SHIFT, stops])


def load_kernels() -> None:
    """Compile them, or load them from the cache."""
    spectra, columns = np.zeros((2, 2), np.complex128), np.arange(2)
    for planes in (DensePlanes("blank", 2, 2), SparsePlanes("blank", 2, 2)):
        planes.put(spectra, columns)
        (values, _), *_ = planes.parts(PARTS, whole=True)
    transpose.planes_to_spectra(values, values, columns, spectra)
    transpose.filled_cells((values,))
