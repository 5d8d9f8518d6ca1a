"""Reading and writing a run of pixels in every plane of a FITS image.

Exact byte ranges are used, never a memory map: a map counts towards the process's memory, and
on a shared file system it rewrites whole pages, which hold the bytes of other workers.
"""

import ctypes
import errno
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.arrays import Ints, Records
from rmtools_mlclean.errors import InputError

BLOCK_BYTES = 2880
_MANY_PLANES, _MANY_PIXELS = 16, 64  # less is not worth loading a kernel for


def padded(n_bytes: int) -> int:
    """Round up to whole FITS blocks."""
    return n_bytes + -n_bytes % BLOCK_BYTES


def reserve(handle: int, n_bytes: int) -> None:
    """Make an open file this long and all zeros, claiming its disk space where that is cheap."""
    os.ftruncate(handle, n_bytes)
    if sys.platform == "linux":
        # Where the file system cannot do this, os.posix_fallocate would write to every block.
        fallocate = ctypes.CDLL(None, use_errno=True).fallocate
        failed = fallocate(handle, 0, ctypes.c_long(0), ctypes.c_long(n_bytes))
        if failed and (code := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT):
            raise OSError(code, os.strerror(code))


@dataclass(frozen=True)
class DataUnit:
    """Where an image's values lie in a file. Arrays are (planes, pixels), in the file's dtype."""

    path: Path
    offset: int
    dtype: str
    n_pixels: int

    def read_into(self, out: Records, first_pixel: int, planes: Sequence[int]) -> None:
        try:
            with self.path.open("rb", buffering=0) as file:
                handle = file.fileno()
                positions = self._positions(first_pixel, out.itemsize, planes)
                done = _transfer_many(handle, out, np.arange(len(planes)), positions, False)
                for row, position in zip(out[done:], positions[done:].tolist(), strict=True):
                    if os.preadv(handle, (row,), position) < row.nbytes:
                        raise InputError(f"cannot use {self.path}: it was cut short while in use")
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from error

    def write(self, values: Records, first_pixel: int, planes: Sequence[int]) -> None:
        """Write the chosen planes of `values`, which holds them all."""
        positions = self._positions(first_pixel, values.itemsize, planes)
        # Were the file open for reading too, NFS would fetch each page and write it back whole.
        handle = os.open(self.path, os.O_WRONLY)
        try:
            first = _transfer_many(handle, values, np.asarray(planes), positions, True)
            for plane, position in zip(planes[first:], positions[first:].tolist(), strict=True):
                row = values[plane]
                done = os.pwrite(handle, row, position)
                while done < row.nbytes:  # the disk is filling; the next call says so
                    done += os.pwrite(handle, row.tobytes()[done:], position + done)
        finally:
            os.close(handle)

    def _positions(self, first_pixel: int, value_bytes: int, planes: Sequence[int]) -> Ints:
        """Return where a pixel lies in each of these planes."""
        values_before = first_pixel + self.n_pixels * np.asarray(planes, np.int64)
        return self.offset + value_bytes * values_before


def _transfer_many(handle: int, values: Records, rows: Ints, positions: Ints, writing: bool) -> int:
    """Return how many rows went the quick way. The caller does the rest, and meets any error."""
    if len(rows) < _MANY_PLANES or values.shape[1] < _MANY_PIXELS:
        return 0
    from rmtools_mlclean.formats.images.transfer import transfer_rows

    return transfer_rows(handle, values, rows, positions, writing)
