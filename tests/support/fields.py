"""Simulated fields, files that hold them, and how a catalogue is scored against their truth."""

from functools import cache

import numpy as np
from astropy.io import fits
from astropy.table import Table

from rmtools_mlclean import simulate
from rmtools_mlclean.cli.mlcleanqu import main
from rmtools_mlclean.simulate.cubes import run_rmtools, stokes_header
from yardsticks.scoring import score_field

FREQ_HZ = simulate.BANDS["askap"]
CHANNEL_NOISE = simulate.channel_noise(FREQ_HZ)
LARGE = (24, 32)  # enough pixels to know a scatter to 2 %
SMALL = (5, 7)


@cache
def field(shape=LARGE):
    """One or two sources in each pixel, with sigma_F = 1."""
    return simulate.pair_field(FREQ_HZ, shape[0] * shape[1], np.random.default_rng(11))


def as_cube(pol, shape):
    """Turn (pixels, channels) into a new (channels, y, x) array."""
    return pol.T.reshape(-1, *shape).astype(np.complex64)


def field_cube(shape=LARGE):
    return as_cube(field(shape).pol, shape)


def noise_cube(shape, seed, n_channels=FREQ_HZ.size):
    """Noise of 1 in each channel's Q and U."""
    parts = np.random.default_rng(seed).standard_normal((2, n_channels, *shape))
    return parts[0] + 1j * parts[1]


def cards(shape, **changes):
    """Return a cube's header. A value of None removes its card."""
    header = stokes_header(FREQ_HZ, shape)
    header.update(changes)
    return fits.Header([card for card in header.cards if changes.get(card.keyword, 0) is not None])


def write_pair(folder, cube, names=("Q.fits", "U.fits"), dtype=np.float32, **changes):
    paths = [folder / name for name in names]
    for path, part in zip(paths, (cube.real, cube.imag), strict=True):
        fits.writeto(path, part.astype(dtype), cards(cube.shape[-2:], **changes), overwrite=True)
    return paths


def write_stokes_cube(path, cube, parameters="IQUV", stokes_axis=4):
    """Write one file. I and V hold values that would spoil any fit that took them."""
    planes = {"I": 300 + cube.real[::-1], "Q": cube.real, "U": cube.imag, "V": cube.imag[::-1]}
    values = np.stack([planes[name] for name in parameters], axis=4 - stokes_axis)
    header = cards(cube.shape[1:])
    if stokes_axis == 3:
        for key in ("CTYPE", "CUNIT", "CRVAL", "CRPIX", "CDELT"):
            header.rename_keyword(f"{key}3", f"{key}4")
    first, second = (" IQUV".index(name) for name in parameters[:2])
    axis = {"CTYPE": "STOKES", "CRVAL": float(first), "CRPIX": 1.0, "CDELT": float(second - first)}
    header.update({f"{key}{stokes_axis}": value for key, value in axis.items()})
    fits.writeto(path, values, header, overwrite=True)
    return [path]


def write_list(path, values):
    np.savetxt(path, np.broadcast_to(values, FREQ_HZ.shape))
    return path


def write_rmtools_products(folder):
    """Take the small field through rmsynth3d and rmclean3d."""
    pair = write_pair(folder, field_cube(SMALL))
    run_rmtools("rmsynth3d", *pair, write_list(folder / "freq.txt", FREQ_HZ), "-l", 1000)
    run_rmtools("rmclean3d", folder / "FDF_tot_dirty.fits", folder / "RMSF_tot.fits", "-c", 4)


def command(*arguments):
    return main([str(word) for word in ("--ncores", 1, *arguments)])


def fit(inputs, *options, products="components"):
    """Run mlcleanqu with results named out_*, beside the inputs, and return the components."""
    assert command(*inputs, "-l", 1000, "-o", "out_", "--products", products, *options) == 0
    return Table.read(inputs[0].parent / "out_components.fits", mask_invalid=False)


def counts(table, shape):
    return np.bincount(table["y"] * shape[1] + table["x"], minlength=shape[0] * shape[1])


def assert_accurate(table, truth=None, freq_hz=FREQ_HZ, noise=CHANNEL_NOISE):
    right, scatter = score_field(table, LARGE[1], truth or field(), freq_hz, noise)
    print(f"right count {right:.3f}, scatter over the bound {scatter:.3f}")
    assert right >= 0.95
    assert scatter <= 1.1


def assert_same(table, expected, tolerance=0.02):
    """Check that the same sources were found, to a fraction of their errors."""
    assert len(expected) > 0
    for name in ("x", "y", "component"):
        assert np.array_equal(table[name], expected[name])
    for name, error in (("phi_rm2", "dPhi_rm2"), ("Q", "dAmp"), ("U", "dAmp")):
        misses = np.array(table[name]) - np.array(expected[name])
        assert np.abs(misses / np.array(expected[error])).max() < tolerance
