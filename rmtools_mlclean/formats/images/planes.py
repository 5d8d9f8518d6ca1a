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
from rmtools_mlclean.formats.images.transfer import Pieces, transfer_most

BLOCK_BYTES = 2880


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
        self.read_runs(out, [range(first_pixel, first_pixel + out.shape[1])], planes)

    def read_runs(self, out: Records, runs: Sequence[range], planes: Sequence[int]) -> None:
        """Fill `out` with several runs of pixels, side by side."""
        firsts, counts = np.array([(run.start, len(run)) for run in runs]).T
        rows, run = np.divmod(np.arange(len(planes) * len(runs)), len(runs))
        positions = self._positions(np.asarray(planes, np.int64)[rows], firsts[run], out.itemsize)
        pieces = Pieces(rows, (np.cumsum(counts) - counts)[run], counts[run], positions)
        try:
            with self.path.open("rb", buffering=0) as file:
                for piece, position in transfer_most(file.fileno(), out, pieces, writing=False):
                    if os.preadv(file.fileno(), (piece,), position) < piece.nbytes:
                        raise InputError(f"cannot use {self.path}: it was cut short while in use")
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from error

    def write(self, values: Records, first_pixel: int, runs: Ints | None = None) -> None:
        """Write `values`, or only some runs: rows of a plane, and of a column up to another."""
        if runs is None:
            runs = np.full((len(values), 3), (0, 0, values.shape[1]))
            runs[:, 0] = range(len(values))
        planes, starts, stops = runs.T
        positions = self._positions(planes, first_pixel + starts, values.itemsize)
        pieces = Pieces(planes, starts, stops - starts, positions)
        # Were the file open for reading too, NFS would fetch each page and write it back whole.
        handle = os.open(self.path, os.O_WRONLY)
        try:
            for piece, position in transfer_most(handle, values, pieces, writing=True):
                done = os.pwrite(handle, piece, position)
                while done < piece.nbytes:  # the disk is filling; the next call says so
                    done += os.pwrite(handle, piece[done:], position + done)
        finally:
            os.close(handle)

    def _positions(self, planes: Ints, pixels: Ints, value_bytes: int) -> Ints:
        return self.offset + value_bytes * (pixels + self.n_pixels * planes)
