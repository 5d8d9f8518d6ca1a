"""Between FITS planes, which are big-endian (planes, pixels), and the engine's (pixels, planes).

NumPy needs several passes for this, which together would take longer than the fit.
"""

import threading
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import CACHE_LINE_BYTES, Complexes, Records
from rmtools_mlclean.core.kernels.jit import entry, kernel

_buffers = threading.local()


def plane_buffer(name: str, n_planes: int, n_pixels: int) -> Records:
    """Return this thread's reusable (planes, pixels) array of FITS float32, called `name`.

    Its rows are an odd number of cache lines apart, or a spectrum would fall in one cache set.
    """
    row_bytes = (-(-4 * n_pixels // CACHE_LINE_BYTES) | 1) * CACHE_LINE_BYTES
    memory = getattr(_buffers, name, None)
    if memory is None or memory.size < n_planes * row_bytes:
        memory = np.empty(n_planes * row_bytes, np.uint8)
        setattr(_buffers, name, memory)
    return np.ndarray((n_planes, n_pixels), ">f4", memory, strides=(row_bytes, 4))


def planes_to_spectra(real: Records, imag: Records, columns: slice, out: Complexes) -> Complexes:
    """Fill the start of `out` with the spectra in these columns of the planes, and return it."""
    spectra = out[: columns.stop - columns.start]
    if real.dtype == imag.dtype == np.dtype(">f4"):
        _gather(_words(real), _words(imag), columns.start, spectra)
    else:
        spectra.real, spectra.imag = real[:, columns].T, imag[:, columns].T
    return spectra


def spectra_to_planes(
    spectra: Complexes, planes: list[Records], first_column: int, sums: Records
) -> None:
    """Put the real part, imaginary part and modulus into three arrays from `plane_buffer`.

    Each plane's words are added to `sums`, (3, planes) of uint64, while they are in the cache.
    """
    real, imag, modulus = map(_words, planes)
    _scatter(np.ascontiguousarray(spectra, np.complex128), real, imag, modulus, first_column, sums)


def load_kernels() -> None:
    """Compile them, or load them from the cache."""
    planes, spectra = plane_buffer("blank", 2, 2), np.zeros((2, 2), np.complex128)
    spectra_to_planes(spectra, [planes] * 3, 0, np.zeros((3, 2), np.uint64))
    planes_to_spectra(planes, planes, slice(0, 2), spectra)


def _words(planes: Records) -> Records:
    """View a `plane_buffer` array as contiguous words, padding included."""
    shape = (planes.shape[0], planes.strides[0] // 4)
    return np.ndarray(shape, np.uint32, planes.base)


@kernel
def _swapped(word: Any) -> Any:
    return np.uint32(
        (word >> 24) | ((word >> 8) & 0xFF00) | ((word & 0xFF00) << 8) | ((word & 0xFF) << 24)
    )


@kernel
def _float(word: Any) -> Any:
    return np.uint32(word).view(np.float32)


@kernel
def _word(value: Any) -> Any:
    return np.float32(value).view(np.uint32)


@entry
def _gather(real: Records, imag: Records, first: int, spectra: Complexes) -> None:
    for pixel in range(spectra.shape[0]):
        spectrum, column = spectra[pixel], np.uint64(first + pixel)
        for plane in range(spectrum.size):
            q, u = _swapped(real[plane, column]), _swapped(imag[plane, column])
            spectrum[plane] = complex(_float(q), _float(u))


@entry
def _scatter(
    spectra: Complexes, real: Records, imag: Records, tot: Records, first: int, sums: Records
) -> None:
    count = spectra.shape[0]
    for pixel in range(count):
        spectrum, column = spectra[pixel], np.uint64(first + pixel)
        for plane in range(spectrum.size):
            real[plane, column] = _word(spectrum[plane].real)
            imag[plane, column] = _word(spectrum[plane].imag)
    # Kept apart from the strided loop, this one is vectorised.
    for plane in range(spectra.shape[1]):
        real_row, imag_row, tot_row = real[plane, first:], imag[plane, first:], tot[plane, first:]
        real_sum = imag_sum = tot_sum = np.uint64(0)
        for pixel in range(count):
            q, u = np.float64(_float(real_row[pixel])), np.float64(_float(imag_row[pixel]))
            re, im = _swapped(real_row[pixel]), _swapped(imag_row[pixel])
            modulus = _swapped(_word(np.sqrt(q * q + u * u)))
            real_row[pixel], imag_row[pixel], tot_row[pixel] = re, im, modulus
            real_sum, imag_sum, tot_sum = real_sum + re, imag_sum + im, tot_sum + modulus
        sums[0, plane] += real_sum
        sums[1, plane] += imag_sum
        sums[2, plane] += tot_sum
