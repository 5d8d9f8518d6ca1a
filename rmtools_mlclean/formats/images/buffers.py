"""Each thread's memory for planes of FITS float32, which it uses again for every tile."""

import threading

import numpy as np

from rmtools_mlclean.core.arrays import CACHE_LINE_BYTES, Records

SPARE = "spare"  # a buffer that a tile may use until it is fitted, and then again to be written

_buffers = threading.local()


def thread_memory(name: str, n_bytes: int) -> Records:
    """Return the bytes that this thread keeps under `name`."""
    memory: Records | None = getattr(_buffers, name, None)
    if memory is None or memory.size < n_bytes:
        memory = np.empty(n_bytes, np.uint8)
        setattr(_buffers, name, memory)
    return memory[:n_bytes]


def plane_buffer(name: str, n_planes: int, n_pixels: int) -> Records:
    """Return them as a (planes, pixels) array.

    Its rows are an odd number of cache lines apart, or a spectrum would fall in one cache set.
    """
    row_bytes = (-(-4 * n_pixels // CACHE_LINE_BYTES) | 1) * CACHE_LINE_BYTES
    memory = thread_memory(name, n_planes * row_bytes)
    return np.ndarray((n_planes, n_pixels), ">f4", memory, strides=(row_bytes, 4))


def is_buffer(planes: Records) -> bool:
    """Tell an array from `plane_buffer` from one of physical values."""
    return bool(planes.dtype == ">f4")


def as_words(planes: Records) -> Records:
    """View a `plane_buffer` array as contiguous words, padding included."""
    shape = (planes.shape[0], planes.strides[0] // 4)
    return np.ndarray(shape, np.uint32, planes.base)
