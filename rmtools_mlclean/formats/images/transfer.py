"""Read or write a run of bytes in each of many planes, without taking the GIL between them."""

import numpy as np

from rmtools_mlclean.core.arrays import Ints, Records
from rmtools_mlclean.core.kernels.entries import Entry

_transfer = Entry("rmtools_mlclean.formats.images.kernels", "transfer")


def transfer_rows(handle: int, values: Records, rows: Ints, positions: Ints, writing: bool) -> int:
    """Move whole rows of `values` to or from a file. Return how many went before one fell short."""
    if values.strides[1] != values.itemsize or not (writing or values.flags.writeable):
        return 0
    addresses = values.ctypes.data + values.strides[0] * np.arange(len(values))[rows]
    return _transfer(handle, addresses, positions, values.shape[1] * values.itemsize, writing)


def load_kernel() -> None:
    """Compile it, or load it from the cache."""
    none = np.zeros(0, np.int64)
    transfer_rows(-1, np.zeros((1, 1)), none, none, False)
