"""Read or write many pieces of a file, without taking the GIL between them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Ints, Records
from rmtools_mlclean.formats.images.transpose import image_kernel

_MANY_PIECES, _MANY_PIXELS = 16, 32  # less is not worth loading a kernel for
_transfer = image_kernel("transfer")


class Pieces(NamedTuple):
    """Parts of an array's rows, and the byte at which each lies in a file."""

    rows: Ints
    starts: Ints
    counts: Ints
    positions: Ints


def transfer_most(
    handle: int, values: Records, pieces: Pieces, *, writing: bool
) -> Iterator[tuple[memoryview, int]]:
    """Move pieces until one falls short. Yield the rest, in which the caller meets any error."""
    (rows, starts, counts, positions), done = pieces, 0
    if rows.size and (rows.max() >= len(values) or (starts + counts).max() > values.shape[1]):
        raise IndexError("a piece lies outside its array")
    is_plain = values.strides[1] == values.itemsize and (writing or values.flags.writeable)
    if is_plain and rows.size >= _MANY_PIECES and values.shape[1] >= _MANY_PIXELS:
        addresses = values.ctypes.data + values.strides[0] * rows + values.itemsize * starts
        done = _transfer(handle, addresses, values.itemsize * counts, positions, writing)
    for row, start, count, position in zip(*(each[done:].tolist() for each in pieces), strict=True):
        yield values[row, start : start + count].view(np.uint8).data, position


def load_kernel() -> None:
    """Compile it, or load it from the cache."""
    none = np.zeros(0, np.int64)
    _transfer(-1, none, none, none, False)
