"""The kernels that turn planes into spectra and back, against NumPy."""

import numpy as np
import pytest

from rmtools_mlclean.formats.images.transpose import (
    ComplexPlanes,
    filled_cells,
    plane_buffer,
    planes_to_spectra,
)

N_PIXELS = 61
COLUMNS = np.r_[0:19, 21, 23:50, 52:61:2]  # whole blocks, broken ones and a rest


def random_spectra(n_planes, filled=1.0, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(N_PIXELS, n_planes, 2)).astype(np.float32).view(np.complex64)[..., 0]
    return np.where(rng.random(values.shape) < filled, values, 0).astype(np.complex128)


def as_planes(spectra):
    real, imag = (plane_buffer(f"test {part}", *spectra.shape[::-1]) for part in "ri")
    real[:], imag[:] = spectra.real.T, spectra.imag.T
    return real, imag


@pytest.mark.parametrize("n_planes", [3, 8, 23])
def test_planes_become_spectra(n_planes):
    spectra = random_spectra(n_planes)
    found = planes_to_spectra(*as_planes(spectra), COLUMNS, np.empty_like(spectra))
    np.testing.assert_array_equal(found, spectra[COLUMNS])


@pytest.mark.parametrize("n_planes", [3, 8, 23])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_spectra_become_planes_with_nothing_left_of_the_last(n_planes, is_sparse):
    for seed in range(3):
        spectra = random_spectra(n_planes, 0.05 if is_sparse else 1, seed)
        planes = ComplexPlanes(f"test {is_sparse}", n_planes, N_PIXELS, is_sparse=is_sparse)
        for columns in (COLUMNS, np.setdiff1d(np.arange(N_PIXELS), COLUMNS)):
            planes.put(spectra[columns], columns)
        sums = planes.finish()
        expected = np.array([spectra.real.T, spectra.imag.T, np.abs(spectra).T], ">f4")
        np.testing.assert_array_equal(planes.parts, expected)
        np.testing.assert_array_equal(sums, expected.view(np.uint32).sum(axis=2))
        for row, (start, stop) in zip(expected[2], planes.spans, strict=True):
            assert np.count_nonzero(row[start:stop]) == np.count_nonzero(row)


def test_cells_are_marked_unless_zero_or_blank():
    spectra = random_spectra(23, 0.03)
    spectra[4], spectra[5] = complex(np.nan, np.nan), -0.0
    cells, has_any = filled_cells(as_planes(spectra))
    np.testing.assert_array_equal(cells, np.abs(spectra) > 0)
    np.testing.assert_array_equal(has_any, cells.any(axis=1))
