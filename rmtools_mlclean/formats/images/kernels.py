"""The numba code of `transfer` and `transpose`. Planes are (planes, pixels) of big-endian words."""

from typing import Any

import numba
import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Ints, Records
from rmtools_mlclean.core.kernels.blocks import (
    BLOCK_PIXELS,
    BLOCK_PLANES,
    gather_block,
    scatter_block,
)
from rmtools_mlclean.core.kernels.jit import entry, loop_body
from rmtools_mlclean.core.kernels.words import from_word, to_word

_SIGNATURE = numba.int64(numba.int32, numba.uintp, numba.uint64, numba.int64)
_pread = numba.types.ExternalFunction("pread", _SIGNATURE)
_pwrite = numba.types.ExternalFunction("pwrite", _SIGNATURE)
_SCANNED = 8


@entry
def transfer(handle: int, addresses: Ints, n_bytes: Ints, positions: Ints, writing: int) -> int:
    for piece in range(addresses.size):
        if writing:
            done = _pwrite(handle, addresses[piece], n_bytes[piece], positions[piece])
        else:
            done = _pread(handle, addresses[piece], n_bytes[piece], positions[piece])
        if done != n_bytes[piece]:
            return piece
    return addresses.size


@loop_body
def _is_block(columns: Ints, first: int, spectra: Complexes, plane: int) -> bool:
    """Tell whether a whole block starts here. The columns must rise."""
    last = first + BLOCK_PIXELS - 1
    is_inside = last < columns.size and plane + BLOCK_PLANES <= spectra.shape[1]
    return bool(is_inside and columns[last] - columns[first] == last - first)


@entry
def gather(real: Records, imag: Records, columns: Ints, spectra: Complexes) -> int:
    for top in range(0, spectra.shape[1], BLOCK_PLANES):
        for first in range(0, columns.size, BLOCK_PIXELS):
            if _is_block(columns, first, spectra, top):
                gather_block(real, imag, spectra, top, columns[first], first)
                continue
            for plane in range(top, min(top + BLOCK_PLANES, spectra.shape[1])):
                for pixel in range(first, min(first + BLOCK_PIXELS, columns.size)):
                    q, u = real[plane, columns[pixel]], imag[plane, columns[pixel]]
                    spectra[pixel, plane] = complex(from_word(q), from_word(u))
    return 0


@entry
def scatter(spectra: Complexes, columns: Ints, real: Records, imag: Records) -> int:
    for top in range(0, spectra.shape[1], BLOCK_PLANES):
        for first in range(0, columns.size, BLOCK_PIXELS):
            if _is_block(columns, first, spectra, top):
                scatter_block(real, imag, spectra, top, columns[first], first)
                continue
            for plane in range(top, min(top + BLOCK_PLANES, spectra.shape[1])):
                for pixel in range(first, min(first + BLOCK_PIXELS, columns.size)):
                    value, at = spectra[pixel, plane], columns[pixel]
                    real[plane, at], imag[plane, at] = to_word(value.real), to_word(value.imag)
    return 0


@loop_body
def _modulus(real_word: Any, imag_word: Any) -> Any:
    q, u = np.float64(from_word(real_word)), np.float64(from_word(imag_word))
    return to_word(np.sqrt(q * q + u * u))


@loop_body
def _bits(value: float) -> Any:
    return np.float64(value).view(np.int64)


@loop_body
def _any_nonzero(values: Complexes, first: int) -> bool:
    bits = 0
    for at in range(_SCANNED):
        value = values[first + at]
        bits |= _bits(value.real) | _bits(value.imag)
    return bits != 0


@entry
def deposit(
    spectra: Complexes, columns: Ints, parts: tuple[Records, ...], sums: Records, spans: Ints
) -> int:
    """Put the values that are not zero into three sets of planes, and into their sums and spans."""
    n_planes = spectra.shape[1]
    for pixel in range(columns.size):
        spectrum = spectra[pixel]
        for first in range(0, n_planes, _SCANNED):
            if n_planes >= _SCANNED and not _any_nonzero(spectrum, min(first, n_planes - _SCANNED)):
                continue
            for plane in range(first, min(first + _SCANNED, n_planes)):
                if spectrum[plane] != 0:
                    real, imag = to_word(spectrum[plane].real), to_word(spectrum[plane].imag)
                    for part, word in enumerate((real, imag, _modulus(real, imag))):
                        parts[part][plane, columns[pixel]] = word
                        sums[part, plane] += word
                    spans[plane, 0] = min(spans[plane, 0], columns[pixel])
                    spans[plane, 1] = max(spans[plane, 1], columns[pixel] + 1)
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
