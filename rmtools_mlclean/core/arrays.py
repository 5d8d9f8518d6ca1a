"""Names for the array types used throughout, and a quick way to copy records."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]
# One element of a structured array; kernels reach its fields as attributes.
Record: TypeAlias = Any

CACHE_LINE_BYTES = 64


def record(dtype: np.dtype[Any], **values: object) -> Records:
    """Return an array of one record, whose other fields are 0."""
    records = np.zeros(1, dtype)
    for name, value in values.items():
        records[name] = value
    return records


def as_bytes(records: Records) -> Records:
    """View records as bytes, which NumPy copies many times faster than field by field."""
    return np.ascontiguousarray(records).view(np.uint8)


def as_items(records: Records) -> Records:
    """View each record as one opaque item, to be indexed and copied as quickly."""
    return as_bytes(records).view(f"V{records.itemsize}")


def as_index(rising: Ints) -> Ints | slice:
    """Return some rising places as a slice if they have no gap, since that copies nothing."""
    is_unbroken = rising.size > 0 and rising[-1] - rising[0] < rising.size
    return slice(rising[0], rising[-1] + 1) if is_unbroken else rising


def as_native(array: NDArray[Any], dtype: type) -> NDArray[Any]:
    """Give kernels one array type, so that they compile once."""
    is_native = array.dtype == dtype and array.flags.carray
    return array if is_native else np.array(array, dtype, order="C")


def aligned(values: NDArray[Any]) -> NDArray[Any]:
    """Return a copy that starts a line of the processor's cache, for quicker vector loads."""
    memory = np.empty(values.nbytes + CACHE_LINE_BYTES, np.uint8)
    copy: NDArray[Any] = np.ndarray(
        values.shape, values.dtype, memory, -memory.ctypes.data % CACHE_LINE_BYTES
    )
    copy[...] = values
    return copy
