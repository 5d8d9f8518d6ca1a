"""A resolved radio galaxy behind a turbulent Faraday screen.

The sky is made on cells finer than the pixels, and each channel is convolved with the beam, so it
depolarises as a real one does and follows no formula that a fit assumes.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate.cubes import stokes_header, write_stokes
from rmtools_mlclean.simulate.sky import channel_noise

BEAM_PIXELS = 4.0  # FWHM
_CELLS = 4  # along the side of a pixel
_KOLMOGOROV = 11 / 3
_OUTER_SCALE_BEAMS = 6.0
_FOREGROUND_RADM2 = 30.0
# The centre, half-axes and brightness of each lobe and hot spot, in units of the image's side.
_PARTS = (
    (0.27, 0.39, 0.17, 0.17, 1.0),
    (0.73, 0.61, 0.16, 0.18, 0.8),
    (0.17, 0.36, 0.025, 0.025, 2.0),
    (0.82, 0.66, 0.025, 0.025, 2.0),
    (0.50, 0.50, 0.012, 0.012, 3.0),
)


@dataclass(frozen=True)
class Galaxy:
    """Cubes are (y, x, channels), with noise. The truths are (y, x), and weighted by the beam.

    Attributes:
        noise: Of a channel, in each of I, Q and U.
        flux: Stokes I at the band's mean λ², where `spectral_index` and `fraction0` hold too.
        phi_radm2, sigma_radm2: The screen's mean and dispersion, weighted by polarised intensity.
        angle0_deg, fraction0: What the beam would see without the screen.
    """

    freq_hz: Floats
    pol: Complexes
    stokes_i: Floats
    noise: float
    flux: Floats
    spectral_index: Floats
    phi_radm2: Floats
    sigma_radm2: Floats
    angle0_deg: Floats
    fraction0: Floats

    def write(self, folder: Path) -> None:
        """Write I.fits, Q.fits, U.fits and freq.txt."""
        header = stokes_header(self.freq_hz, self.flux.shape)
        beam_deg = BEAM_PIXELS * header["CDELT2"]
        header.update(BMAJ=beam_deg, BMIN=beam_deg, BPA=0.0)
        write_stokes(folder, self.freq_hz, self.pol, header)
        total = np.moveaxis(self.stokes_i, 2, 0).astype(np.float32)
        fits.writeto(folder / "I.fits", total, header, overwrite=True)


def observe_galaxy(
    freq_hz: Floats,
    side: int,
    rng: np.random.Generator,
    *,
    sigma_radm2: tuple[float, float] = (3.0, 20.0),
    lobe_snr: float = 1000.0,
    noise_fdf: float = 1e-5,
) -> Galaxy:
    """Observe two lobes, polarised by about 25 %, whose spectra steepen towards their edges.

    The screen's typical dispersion in a beam rises from the first of `sigma_radm2` in the left
    lobe to the second in the right one. `lobe_snr` is a lobe's Stokes I over σ_F.
    """
    y, x = (np.indices((side * _CELLS,) * 2) + 0.5) / (side * _CELLS)
    beam = _beam_matrix(side)

    def seen(cells: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(beam @ cells @ beam.T)

    lobes = sum(
        peak * np.exp(-((((x - x0) / dx) ** 2 + ((y - y0) / dy) ** 2) ** 1.5))
        for x0, y0, dx, dy, peak in _PARTS
    )
    flux = lobe_snr * noise_fdf * (lobes + 1e-12) * np.exp(0.2 * _turbulence(side, rng))
    index = -1.2 + 0.6 * np.tanh(lobes)
    # The field circles each lobe's end, so the electric vectors point away from the core.
    angle = np.arctan2(0.5 - x, y - 0.5) + 0.25 * _turbulence(side, rng)
    intrinsic = flux * (0.25 + 0.05 * np.tanh(_turbulence(side, rng))) * np.exp(2j * angle)
    screen = _turbulence(side, rng)
    in_beam = np.median(np.sqrt(seen(screen**2) - seen(screen) ** 2))
    strength = np.exp(np.interp(x, (0.25, 0.75), np.log(np.maximum(sigma_radm2, 1e-9))))
    phi_radm2 = _FOREGROUND_RADM2 + strength * screen / in_beam

    lamsq_m2, noise = lambda_squared_m2(freq_hz), channel_noise(freq_hz, noise_fdf)
    total = np.empty((side, side, freq_hz.size))
    pol = np.empty(total.shape, np.complex128)
    for channel, each_m2 in enumerate(lamsq_m2):
        spectrum = np.exp(-index / 2 * np.log(each_m2 / lamsq_m2.mean()))
        turned = intrinsic * spectrum * np.exp(2j * phi_radm2 * each_m2)
        i, q, u = (seen(part) for part in (flux * spectrum, turned.real, turned.imag))
        added = noise * _beam_noise(side, rng)
        total[..., channel], pol[..., channel] = i + added[0], q + added[1] + 1j * (u + added[2])

    def mean(values: Floats, weights: Floats) -> Floats:
        return np.asarray(seen(values * weights) / seen(weights))

    mean_radm2 = mean(phi_radm2, np.abs(intrinsic))
    variance = mean(phi_radm2**2, np.abs(intrinsic)) - mean_radm2**2
    return Galaxy(
        freq_hz=freq_hz,
        pol=pol,
        stokes_i=total,
        noise=noise,
        flux=seen(flux),
        spectral_index=mean(index, flux),
        phi_radm2=mean_radm2,
        sigma_radm2=np.sqrt(np.maximum(variance, 0)),
        angle0_deg=np.degrees(np.angle(seen(intrinsic))) / 2 % 180,
        fraction0=np.abs(seen(intrinsic)) / seen(flux),
    )


def _beam_matrix(side: int, cells: int = _CELLS) -> Floats:
    """Return the (pixels, cells) weights of a round Gaussian beam along one axis."""
    offset = np.arange(side)[:, None] + 0.5 - (np.arange(side * cells) + 0.5) / cells
    weights = 0.5 ** np.minimum((2 * offset / BEAM_PIXELS) ** 2, 200)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _beam_noise(side: int, rng: np.random.Generator) -> Floats:
    """Return three images of unit noise that is correlated across a beam."""
    beam = _beam_matrix(side, 1)
    beam /= np.linalg.norm(beam, axis=1, keepdims=True)
    return np.asarray(beam @ rng.standard_normal((3, side, side)) @ beam.T)


def _turbulence(side: int, rng: np.random.Generator) -> Floats:
    """Return a field of unit variance on the cells, with Kolmogorov's spectrum."""
    size = side * _CELLS
    per_cell = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size))
    outer = 1 / (_OUTER_SCALE_BEAMS * BEAM_PIXELS * _CELLS)
    spectrum = np.hypot(per_cell, outer) ** (-_KOLMOGOROV / 2)
    field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((size, size))) * spectrum, (size, size))
    return np.asarray((field - field.mean()) / field.std())
