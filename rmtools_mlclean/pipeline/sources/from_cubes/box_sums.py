"""Reading the spectra of scattered boxes or pixels, and little else, from Stokes cubes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.formats.stokes.plane import PixelReader

_LONGEST_GAP_PIXELS = 400  # that is quicker to read than to skip
_VALUES_AT_ONCE = 250_000


class BoxSums(NamedTuple):
    """A box is known by its first pixel, y × width + x. One that is −1 lies off the image."""

    boxes: Ints  # ascending
    values: Floats  # (boxes, cubes, channels), NaN where a pixel is blank

    @classmethod
    def read(
        cls,
        readers: Sequence[PixelReader | None],
        wanted: Sequence[Ints],
        side: int,
        width: int,
        n_channels: int,
    ) -> BoxSums:
        boxes = np.unique(np.concatenate(wanted))
        values = np.full((boxes.size, len(readers), n_channels), np.nan, np.float32)
        on_image = slice(np.count_nonzero(boxes < 0), None)
        for cube, reader in enumerate(readers):
            if reader is not None:
                _add_up(reader, boxes[on_image], side, width, values[on_image, cube])
        return cls(boxes, values)

    def of(self, boxes: Ints) -> Floats:
        return np.asarray(self.values[np.searchsorted(self.boxes, boxes)])


def _add_up(reader: PixelReader, boxes: Ints, side: int, width: int, out: Floats) -> None:
    if boxes.size == 0:
        return
    n_channels = out.shape[1]
    wanted = (boxes[:, None] + width * np.arange(side)).ravel()
    order = np.argsort(wanted, kind="stable")
    wanted, owners = wanted[order], order // side
    is_new = np.diff(wanted, prepend=-np.inf) > _LONGEST_GAP_PIXELS
    run_start = np.maximum.accumulate(np.where(is_new, wanted, 0))
    piece = (wanted - run_start) // max(_VALUES_AT_ONCE // n_channels, 1)
    # A piece must not hold two rows of one box, or only one of them would be added.
    row = wanted // width if side > 1 else np.zeros_like(wanted)
    is_new[1:] |= (piece[1:] != piece[:-1]) | (row[1:] != row[:-1])
    edges = np.flatnonzero(is_new)[1:]
    out[:] = 0
    for starts, places in zip(np.split(wanted, edges), np.split(owners, edges), strict=True):
        values = reader(range(int(starts[0]), int(starts[-1]) + side), range(n_channels))
        by_column = values.T[(starts - starts[0]) + np.arange(side)[:, None]]
        by_column[np.isinf(by_column) | (by_column == 0)] = np.nan
        out[places] += by_column.sum(axis=0)
