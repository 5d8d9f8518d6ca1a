"""Stokes cubes of sources that are drawn on the sphere, whatever the projection makes of them."""

import shutil
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate.cubes import stokes_header
from tests.support.catalogues import catalogue
from yardsticks.catalogue import cube_arguments

FREQ_HZ = np.arange(800e6, 1088e6, 6e6)
PIXEL_DEG = 1 / 1200
FRACTION, DEPTH_RADM2 = 0.06, 40.0
_TURN = np.sqrt(0.5)
# Each has its reference point far from the field. HPX is as in POSSUM's tiles.
HEALPIX = {"CTYPE1": "RA---HPX", "CTYPE2": "DEC--HPX", "CRVAL1": 0.0, "CRVAL2": 0.0}
HEALPIX |= {"PC1_1": _TURN, "PC1_2": _TURN, "PC2_1": -_TURN, "PC2_2": _TURN}
PLATE_CARREE = {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CRVAL2": 0.0}


def sky_header(side, centre_deg=(201.4, -43.0), freq_hz=FREQ_HZ, **cards):
    """Return the header of a cube whose middle is at a position."""
    header = fits.PrimaryHDU(np.zeros((freq_hz.size, side, side), np.float32)).header
    header.extend(stokes_header(freq_hz, (side, side)))
    header.update({"CRVAL1": centre_deg[0], "CRVAL2": centre_deg[1], **cards})
    found = WCS(header).celestial.world_to_pixel_values(*centre_deg)
    for key, pixel in zip(("CRPIX1", "CRPIX2"), found, strict=True):
        header[key] += side // 2 - float(pixel)
    return header


def lattice(across, spacing_pixels, seed):
    """Return the x and y of sources that lie anywhere within their pixels."""
    cells = np.indices((across, across)).reshape(2, -1) + 0.5
    return cells * spacing_pixels + np.random.default_rng(seed).uniform(-0.5, 0.5, cells.shape)


@dataclass
class Sky:
    """Like sources, of index −0.7. Widths are FWHMs, in `PIXEL_DEG`.

    A beam is (major, minor, angle), or a row of those for each channel. The noise is correlated as
    the mean beam, to the power `noise_sharpness`.
    """

    x: np.ndarray
    y: np.ndarray
    header: fits.Header
    beam: tuple = (5.0, 5.0, 0.0)
    i_beam: tuple | np.ndarray | None = None
    size: tuple = (0.0, 0.0)  # east and north
    flux_jy: float = 0.05  # at 1 GHz
    noise_jy: float = 2e-4
    noise_sharpness: float = 1.0
    freq_hz: np.ndarray = field(default_factory=lambda: FREQ_HZ)

    @classmethod
    def of_one(cls, x=32.0, y=32.0, header=None, **changes):
        return cls(np.array([x]), np.array([y]), header or sky_header(64), **changes)

    def flux_at(self, freq_hz):
        return self.flux_jy * (np.asarray(freq_hz) / 1e9) ** -0.7

    def write(self, seed=0):
        """Write I.fits, Q.fits, U.fits and sources.csv in the working folder."""
        rng, wcs = np.random.default_rng(seed), WCS(self.header).celestial
        lon, lat = wcs.pixel_to_world_values(self.x, self.y)
        Table({"ra": lon, "dec": lat}).write("sources.csv", overwrite=True)
        turned = FRACTION * np.exp(2j * DEPTH_RADM2 * lambda_squared_m2(self.freq_hz))
        offsets = self._offsets(wcs, self.x, self.y)
        for name, share in (("I", 1), ("Q", turned.real), ("U", turned.imag)):
            is_own = name == "I" and self.i_beam is not None
            beams = np.atleast_2d(self.i_beam if is_own else self.beam)
            images = np.array([_seen(offsets, beam, self.size).sum(axis=0) for beam in beams])
            cube = (share * self.flux_at(self.freq_hz))[:, None, None] * images
            cube += self._noise(wcs, beams.mean(axis=0), rng)
            hdus = fits.HDUList(fits.PrimaryHDU(cube.astype(np.float32), self.header))
            major, minor, angle = beams[0]
            hdus[0].header.update(BMAJ=major * PIXEL_DEG, BMIN=minor * PIXEL_DEG, BPA=angle)
            if len(beams) > 1:
                hdus.append(beams_table(beams * [3600 * PIXEL_DEG, 3600 * PIXEL_DEG, 1]))
            hdus.writeto(f"{name}.fits", overwrite=True)
        return self

    def _offsets(self, wcs, x, y):
        """Return the pixels' offsets east and north of each position, as (2, positions, y, x)."""
        pixels = wcs.pixel_to_world(*np.indices(wcs.array_shape)[::-1])
        centres = wcs.pixel_to_world(np.reshape(x, (-1, 1, 1)), np.reshape(y, (-1, 1, 1)))
        angle = centres.position_angle(pixels).rad
        return centres.separation(pixels).deg / PIXEL_DEG * np.array([np.sin(angle), np.cos(angle)])

    def _noise(self, wcs, beam, rng):
        side = wcs.array_shape[0]
        correlation = _seen(self._offsets(wcs, side // 2, side // 2), beam, (0, 0))[0]
        filtered = np.sqrt(np.abs(np.fft.rfft2(correlation**self.noise_sharpness)))
        white = np.fft.rfft2(rng.standard_normal((self.freq_hz.size, side, side)))
        return self.noise_jy * np.fft.irfft2(white * filtered, (side, side))


def _seen(offsets, beam, size):
    """Return a Gaussian source of 1 Jy, in Jy/beam."""
    sin, cos = np.sin(np.radians(beam[2])), np.cos(np.radians(beam[2]))
    axes = np.array([[sin, cos], [cos, -sin]]) * beam[:2]
    spread = axes @ axes.T + np.diag(np.square(size))
    radius_sq = np.einsum("i...,ij,j...->...", offsets, np.linalg.inv(spread), offsets)
    return beam[0] * beam[1] / np.sqrt(np.linalg.det(spread)) * 0.5 ** (4 * radius_sq)


def beams_table(beams_arcsec):
    table = Table(np.asarray(beams_arcsec, np.float32), names=("BMAJ", "BMIN", "BPA"))
    return fits.BinTableHDU(table, name="BEAMS")


def edit_cubes(edit, names="IQU"):
    """Give the HDUs of each cube in the working folder to `edit`, and save them."""
    for name in names:
        with fits.open(f"{name}.fits", memmap=False) as hdus:
            hdus = fits.HDUList([hdu.copy() for hdu in hdus])
        edit(hdus)
        hdus.writeto(f"{name}.fits", overwrite=True)


def fit_sky(*options):
    """Return the catalogue of the cubes in the working folder."""
    return catalogue(*cube_arguments(Path()), "--shapes", "thin", *options)


def misses(sources, column, truth):
    """Return a column's misses over its errors."""
    return np.asarray((sources[column] - truth) / sources[f"d{column[0].upper()}{column[1:]}"])


def fpack(*options, names="IQU"):
    """Pack cubes in the working folder with the real program, keeping their names."""
    if not shutil.which("fpack"):
        pytest.skip("fpack is not installed; `make fpack` installs Debian's")
    for name in names:
        subprocess.run(["fpack", *options, f"{name}.fits"], check=True, capture_output=True)
        Path(f"{name}.fits.fz").replace(f"{name}.fits")
