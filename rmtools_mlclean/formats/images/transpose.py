"""Between FITS planes, which are big-endian (planes, pixels), and the engine's (pixels, planes).

NumPy needs several passes for this, which together would take longer than the fit.
"""

from functools import partial

import numpy as np

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import Bools, Complexes, Ints, Records
from rmtools_mlclean.formats.images.buffers import as_words, is_buffer

image_kernel = partial(EntryPoint, "rmtools_mlclean.formats.images.kernels")
_gather, _scatter, _mark = map(image_kernel, ("gather", "scatter", "mark"))


def planes_to_spectra(real: Records, imag: Records, columns: Ints, out: Complexes) -> Complexes:
    """Fill the start of `out` with the spectra in these columns of the planes, and return it."""
    spectra = out[: columns.size]
    if is_buffer(real) and is_buffer(imag):
        _gather(as_words(real), as_words(imag), columns, spectra)
    else:
        with np.errstate(invalid="ignore"):  # some programs blank with signalling NaNs
            spectra.real, spectra.imag = real[:, columns].T, imag[:, columns].T
    return spectra


def spectra_to_planes(spectra: Complexes, columns: Ints, real: Records, imag: Records) -> None:
    """Put spectra into these columns of two buffers."""
    _scatter(np.ascontiguousarray(spectra, np.complex128), columns, as_words(real), as_words(imag))


def filled_cells(parts: tuple[Records, ...]) -> tuple[Bools, Bools]:
    """Return where any part is neither zero nor NaN, as (pixels, planes) and for each pixel."""
    cells, has_any = np.zeros(parts[0].shape[::-1], bool), np.zeros(parts[0].shape[1], bool)
    for planes in parts:
        if is_buffer(planes):
            _mark(as_words(planes), cells, has_any)
        else:
            cells |= np.abs(planes.T) > 0
            has_any |= cells.any(axis=1)
    return cells, has_any
