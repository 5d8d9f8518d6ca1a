"""Between FITS planes, which are big-endian (planes, pixels), and the engine's (pixels, planes).

NumPy needs several passes for this, which together would take longer than the fit.
"""

import threading

import numpy as np

from rmtools_mlclean.core.arrays import CACHE_LINE_BYTES, Bools, Complexes, Ints, Records
from rmtools_mlclean.core.kernels.entries import Entry

PARTS = ("real", "im", "tot")

_buffers = threading.local()
_gather, _scatter, _deposit, _fill_modulus, _mark = (
    Entry("rmtools_mlclean.formats.images.kernels", name)
    for name in ("gather", "scatter", "deposit", "fill_modulus", "mark")
)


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


def is_buffer(planes: Records) -> bool:
    """Tell an array from `plane_buffer` from one of physical values."""
    return bool(planes.dtype == ">f4")


def as_words(planes: Records) -> Records:
    """View a `plane_buffer` array as contiguous words, padding included."""
    shape = (planes.shape[0], planes.strides[0] // 4)
    return np.ndarray(shape, np.uint32, planes.base)


def planes_to_spectra(real: Records, imag: Records, columns: Ints, out: Complexes) -> Complexes:
    """Fill the start of `out` with the spectra in these columns of the planes, and return it."""
    spectra = out[: columns.size]
    if is_buffer(real) and is_buffer(imag):
        _gather(as_words(real), as_words(imag), columns, spectra)
    else:
        with np.errstate(invalid="ignore"):  # some programs blank with signalling NaNs
            spectra.real, spectra.imag = real[:, columns].T, imag[:, columns].T
    return spectra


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


class ComplexPlanes:
    """The real part, imaginary part and modulus of some pixels' spectra, in this thread's buffers.

    Sparse planes start as zeros. Any others must be given every column. `spans` holds the
    columns of each plane, from one up to another, outside which it is zero.
    """

    def __init__(self, name: str, n_planes: int, n_pixels: int, *, is_sparse: bool):
        self.parts = [plane_buffer(f"{name} {part}", n_planes, n_pixels) for part in PARTS]
        self._is_sparse, self._sums = is_sparse, np.zeros((len(PARTS), n_planes), np.uint64)
        self.spans = np.full((n_planes, 2), (n_pixels, 0) if is_sparse else (0, n_pixels))
        if is_sparse:
            self._clear(name)

    def _clear(self, name: str) -> None:
        """Zero the buffers, or only what their last planes filled if those had this shape."""
        last: ComplexPlanes | None = getattr(_buffers, f"last {name}", None)
        spans = np.full(self.spans.shape, (0, self.parts[0].shape[1]))
        if last and last.parts[0].shape == self.parts[0].shape:
            spans = last.spans
        for words in self._words:
            rows = words.view(np.uint8)  # bytes are filled four times as quickly
            for plane, (start, stop) in enumerate((4 * spans).tolist()):
                rows[plane, start:stop] = 0
        setattr(_buffers, f"last {name}", self)

    @property
    def _words(self) -> tuple[Records, ...]:
        return tuple(map(as_words, self.parts))

    def start_from(self, real: Records, imag: Records, *, may_keep: bool) -> None:
        """Begin with the values of two buffers, or if allowed with those buffers themselves."""
        if may_keep:
            self.parts[:2] = real, imag
        else:
            self.parts[0][:], self.parts[1][:] = real, imag

    def put(self, spectra: Complexes, columns: Ints) -> None:
        spectra = np.ascontiguousarray(spectra, np.complex128)
        if self._is_sparse:
            _deposit(spectra, columns, self._words, self._sums, self.spans)
        else:
            _scatter(spectra, columns, *self._words[:2])

    def finish(self) -> Records:
        """Complete the modulus, and return the sum of the words in each (part, plane)."""
        if not self._is_sparse:
            _fill_modulus(self._words, self.parts[0].shape[1], self._sums)
        return self._sums


def load_kernels() -> None:
    """Compile them, or load them from the cache."""
    spectra, columns = np.zeros((2, 2), np.complex128), np.arange(2)
    for is_sparse in (False, True):
        planes = ComplexPlanes(f"blank {is_sparse}", 2, 2, is_sparse=is_sparse)
        planes.put(spectra, columns)
        planes.finish()
    planes_to_spectra(planes.parts[0], planes.parts[1], columns, spectra)
    filled_cells((planes.parts[0],))
