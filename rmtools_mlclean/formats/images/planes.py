"""Reading and writing a run of pixels in every plane of a FITS image.

Exact byte ranges are used, never a memory map: a map counts towards the process's memory, and
on a shared file system it rewrites whole pages, which hold the bytes of other workers.
"""

import ctypes
import errno
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.errors import InputError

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
        try:
            with self.path.open("rb", buffering=0) as file:
                handle = file.fileno()
                start, stride = self._layout(first_pixel, out.itemsize)
                for row, plane in zip(out, planes, strict=True):
                    if os.preadv(handle, (row,), start + stride * int(plane)) < row.nbytes:
                        raise InputError(f"cannot use {self.path}: it was cut short while in use")
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from error

    def write(self, values: Records, first_pixel: int, planes: Iterable[int]) -> None:
        """Write the chosen planes of `values`, which holds them all."""
        start, stride = self._layout(first_pixel, values.itemsize)
        # Were the file open for reading too, NFS would fetch each page and write it back whole.
        handle = os.open(self.path, os.O_WRONLY)
        try:
            for plane in planes:
                row, position = values[plane], start + stride * plane
                done = os.pwrite(handle, row, position)
                while done < row.nbytes:  # the disk is filling; the next call says so
                    done += os.pwrite(handle, row.tobytes()[done:], position + done)
        finally:
            os.close(handle)

    def _layout(self, first_pixel: int, value_bytes: int) -> tuple[int, int]:
        """Return where a pixel lies in the first plane, and the bytes from plane to plane."""
        return self.offset + first_pixel * value_bytes, self.n_pixels * value_bytes
