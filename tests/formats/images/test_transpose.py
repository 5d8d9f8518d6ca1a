"""The kernels that turn planes into spectra and back, against NumPy."""

import numpy as np
import pytest

from rmtools_mlclean.formats.images.buffers import plane_buffer
from rmtools_mlclean.formats.images.output_planes import PARTS, DensePlanes, SparsePlanes
from rmtools_mlclean.formats.images.transpose import filled_cells, planes_to_spectra

N_PIXELS = 61
COLUMNS = np.r_[0:19, 21, 23:50, 52:61:2]  # runs, gaps and lone pixels


def random_spectra(n_planes, filled=1.0, seed=0, n_pixels=N_PIXELS):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_pixels, n_planes, 2)).astype(np.float32).view(np.complex64)[..., 0]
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


def assert_written_as(planes, spectra, whole=False):
    """Write each part over zeros, or over rubbish if it is whole. Return the share written."""
    expected = np.array([spectra.real.T, spectra.imag.T, np.abs(spectra).T], ">f4")
    found, n_written = np.full_like(expected, whole), 0
    for out, (values, runs) in zip(
        found[::-1], planes.parts(PARTS[::-1], whole=whole), strict=True
    ):
        for plane, start, stop in [(..., 0, len(spectra))] if runs is None else runs:
            out[plane, start:stop] = values[plane, start:stop]
            n_written += out[plane, start:stop].size
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(planes.sums, found.view(np.uint32).sum(axis=2))
    return n_written / found.size


@pytest.mark.parametrize("n_planes", [3, 8, 23])
@pytest.mark.parametrize(("kind", "filled"), [(DensePlanes, 1), (SparsePlanes, 0.05)])
def test_spectra_become_planes_with_nothing_left_of_the_last(n_planes, kind, filled):
    for seed in range(3):
        spectra, planes = random_spectra(n_planes, filled, seed), kind("test", n_planes, N_PIXELS)
        spectra[seed] = complex(np.nan, np.nan)
        for columns in (COLUMNS, np.setdiff1d(np.arange(N_PIXELS), COLUMNS)):
            planes.put(spectra[columns], columns)
        assert_written_as(planes, spectra)


@pytest.mark.parametrize("filled", [0, 1e-4])
def test_long_stretches_of_zeros_are_written_only_when_asked_for(filled):
    spectra = random_spectra(9, filled, n_pixels=30_001)
    spectra[-1, 3] = filled
    planes = SparsePlanes("test", *spectra.shape[::-1])
    planes.put(spectra, np.arange(len(spectra)))
    assert assert_written_as(planes, spectra) <= 1000 * filled
    assert assert_written_as(planes, spectra, whole=True) == 1


def test_cells_are_marked_unless_zero_or_blank():
    spectra = random_spectra(23, 0.03)
    spectra[4], spectra[5] = complex(np.nan, np.nan), -0.0
    cells, has_any = filled_cells(as_planes(spectra))
    np.testing.assert_array_equal(cells, np.abs(spectra) > 0)
    np.testing.assert_array_equal(has_any, cells.any(axis=1))
