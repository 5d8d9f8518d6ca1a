"""The numba code that moves planes, which are (planes, pixels) of big-endian words."""

import math
from typing import Any

import numba
import numpy as np

from rmtools_mlclean.compiling.big_endian import from_word, to_word
from rmtools_mlclean.compiling.jit import entry, loop_body
from rmtools_mlclean.core.arrays import Bools, Complexes, Ints, Records

_SIGNATURE = numba.int64(numba.int32, numba.uintp, numba.uint64, numba.int64)
_pread = numba.types.ExternalFunction("pread", _SIGNATURE)
_pwrite = numba.types.ExternalFunction("pwrite", _SIGNATURE)
_SCANNED, _MARKED = 8, 32  # values that are found to be zero at once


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


@entry
def gather(real: Records, imag: Records, columns: Ints, spectra: Complexes) -> int:
    for pixel in range(columns.size):
        spectrum, at = spectra[pixel], columns[pixel]
        for plane in range(spectrum.size):
            spectrum[plane] = complex(from_word(real[plane, at]), from_word(imag[plane, at]))
    return 0


@entry
def scatter(spectra: Complexes, columns: Ints, real: Records, imag: Records) -> int:
    for pixel in range(columns.size):
        spectrum, at = spectra[pixel], columns[pixel]
        for plane in range(spectrum.size):
            value = spectrum[plane]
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
def list_cells(spectra: Complexes, columns: Ints, cells: Any, count: int, shift: int) -> int:
    """Add to a list of `count` cells, and return its new length."""
    n_planes = spectra.shape[1]
    for pixel in range(columns.size):
        spectrum, column = spectra[pixel], columns[pixel]
        if math.isnan(spectrum[0].real):
            cells.background[column] = to_word(math.nan)
            continue
        for first in range(0, n_planes, _SCANNED):
            if n_planes >= _SCANNED and not _any_nonzero(spectrum, min(first, n_planes - _SCANNED)):
                continue
            for plane in range(first, min(first + _SCANNED, n_planes)):
                if spectrum[plane] != 0:
                    cell = cells.listed[count]
                    cell[0], cell[1] = plane, column
                    cell[2], cell[3] = to_word(spectrum[plane].real), to_word(spectrum[plane].imag)
                    cells.is_filled[plane, column >> shift] = True
                    count += 1
    return count


@entry
def lay_out(cells: Any, part: int, stale: Ints, planes: Records, sums: Records) -> int:
    """Fill the `stale` runs with the background, put in one part of the cells, and sum it all."""
    total = np.uint64(0)
    for word in cells.background:
        total += word
    for plane in range(sums.size):
        sums[plane] = total
    for run in stale:
        row, background = planes[run[0], run[1] : run[2]], cells.background[run[1] :]
        for at in range(row.size):
            row[at] = background[at]
    for cell in cells.listed:
        word = _modulus(cell[2], cell[3]) if part == 2 else cell[2 + part]
        planes[cell[0], cell[1]] = word
        sums[cell[0]] += word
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


@loop_body
def _are_zeros(words: Records) -> bool:
    bits = np.uint32(0)
    for at in range(_MARKED):
        bits = np.uint32(bits | words[at])
    return bool(bits == 0)


@entry
def mark(planes: Records, cells: Bools, has_any: Bools) -> int:
    """Mark the values that are neither zero nor NaN, in (pixels, planes)."""
    for plane in range(cells.shape[1]):
        for first in range(0, has_any.size, _MARKED):
            row = planes[plane, first : min(first + _MARKED, has_any.size)]
            if row.size == _MARKED and _are_zeros(row):
                continue
            for at in range(row.size):
                if row[at] and abs(from_word(row[at])) > 0:
                    cells[first + at, plane] = has_any[first + at] = True
    return 0
