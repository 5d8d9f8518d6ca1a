"""Reading and writing a run of pixels in every plane of a FITS image.

Exact byte ranges are used, never a memory map: a map counts towards the process's memory, and
on a shared file system it rewrites whole pages, which hold the bytes of other workers.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.errors import InputError

BLOCK_BYTES = 2880


def padded(n_bytes: int) -> int:
    """Round up to whole FITS blocks."""
    return n_bytes + -n_bytes % BLOCK_BYTES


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
                for row, position in self._rows(out, first_pixel, planes):
                    if os.preadv(handle, (row,), position) < row.nbytes:
                        raise InputError(f"cannot use {self.path}: it was cut short while in use")
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from error

    def write(self, values: Records, first_pixel: int, planes: Sequence[int]) -> None:
        with self.path.open("r+b", buffering=0) as file:
            handle = file.fileno()
            for row, position in self._rows(values, first_pixel, planes):
                done = os.pwrite(handle, row, position)
                while done < row.nbytes:  # the disk is filling; the next call says so
                    done += os.pwrite(handle, row.tobytes()[done:], position + done)

    def _rows(
        self, values: Records, first_pixel: int, planes: Sequence[int]
    ) -> Iterator[tuple[Any, int]]:
        start = self.offset + first_pixel * values.itemsize
        stride = self.n_pixels * values.itemsize
        return zip(values, (start + stride * int(plane) for plane in planes), strict=True)
