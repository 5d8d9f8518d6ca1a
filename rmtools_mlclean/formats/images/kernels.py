"""The numba code of `transfer` and `transpose`. Planes are (planes, pixels) of big-endian words."""

from typing import Any

import numba
import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Ints, Records
from rmtools_mlclean.core.kernels.jit import entry, loop_body
from rmtools_mlclean.core.kernels.words import from_word, to_word

_SIGNATURE = numba.int64(numba.int32, numba.uintp, numba.uint64, numba.int64)
_pread = numba.types.ExternalFunction("pread", _SIGNATURE)
_pwrite = numba.types.ExternalFunction("pwrite", _SIGNATURE)
_PIXELS_AT_ONCE = 256  # a cache line of each one's spectrum then stays in the nearest cache


@entry
def transfer(handle: int, addresses: Ints, positions: Ints, n_bytes: int, writing: int) -> int:
    for row in range(min(addresses.size, positions.size)):
        if writing:
            done = _pwrite(handle, addresses[row], n_bytes, positions[row])
        else:
            done = _pread(handle, addresses[row], n_bytes, positions[row])
        if done != n_bytes:
            return row
    return addresses.size


@entry
def gather(real: Records, imag: Records, columns: Ints, spectra: Complexes) -> int:
    for first in range(0, columns.size, _PIXELS_AT_ONCE):
        for plane in range(spectra.shape[1]):
            for pixel in range(first, min(first + _PIXELS_AT_ONCE, columns.size)):
                q, u = real[plane, columns[pixel]], imag[plane, columns[pixel]]
                spectra[pixel, plane] = complex(from_word(q), from_word(u))
    return 0


@entry
def scatter(spectra: Complexes, columns: Ints, real: Records, imag: Records) -> int:
    for first in range(0, columns.size, _PIXELS_AT_ONCE):
        for plane in range(spectra.shape[1]):
            for pixel in range(first, min(first + _PIXELS_AT_ONCE, columns.size)):
                value, column = spectra[pixel, plane], columns[pixel]
                real[plane, column], imag[plane, column] = to_word(value.real), to_word(value.imag)
    return 0


@loop_body
def _modulus(real_word: Any, imag_word: Any) -> Any:
    q, u = np.float64(from_word(real_word)), np.float64(from_word(imag_word))
    return to_word(np.sqrt(q * q + u * u))


@entry
def deposit(spectra: Complexes, columns: Ints, parts: tuple[Records, ...], sums: Records) -> int:
    """Put the values that are not zero into three sets of planes, and add them to the sums."""
    for pixel in range(columns.size):
        for plane in range(spectra.shape[1]):
            value = spectra[pixel, plane]
            if value.real != 0 or value.imag != 0:
                real, imag = to_word(value.real), to_word(value.imag)
                for part, word in enumerate((real, imag, _modulus(real, imag))):
                    parts[part][plane, columns[pixel]] = word
                    sums[part, plane] += word
    return 0


@entry
def fill_modulus(parts: tuple[Records, ...], count: int, sums: Records) -> int:
    """Fill the third set of planes from the first two, and sum the words of all three."""
    for plane in range(sums.shape[1]):
        real, imag, modulus = parts[0][plane], parts[1][plane], parts[2][plane]
        real_sum = imag_sum = modulus_sum = np.uint64(0)
        for pixel in range(count):
            word = modulus[pixel] = _modulus(real[pixel], imag[pixel])
            real_sum, imag_sum = real_sum + real[pixel], imag_sum + imag[pixel]
            modulus_sum += word
        sums[0, plane], sums[1, plane], sums[2, plane] = real_sum, imag_sum, modulus_sum
    return 0


@entry
def mark(planes: Records, cells: Bools, has_any: Bools) -> int:
    """Mark the values that are neither zero nor NaN, in (pixels, planes)."""
    for plane in range(cells.shape[1]):
        row = planes[plane]
        for pixel in range(has_any.size):
            if row[pixel] and abs(from_word(row[pixel])) > 0:
                cells[pixel, plane] = has_any[pixel] = True
    return 0
