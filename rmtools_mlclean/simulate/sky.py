"""Bands, sources, and their noisy Q and U."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.geometry import Band, lambda_squared_m2

BANDS: dict[str, Floats] = {
    "paper": np.linspace(1.0e9, 4.2e9, 800),
    "lofar": np.linspace(120e6, 168e6, 480),
    # An L band that has lost 1.15 to 1.30 GHz to satellites.
    "gap": np.concatenate([np.arange(900e6, 1150e6, 2e6), np.arange(1300e6, 1670e6, 2e6)]),
    "askap": np.linspace(800e6, 1088e6, 288),
    "meerkat": np.linspace(900e6, 1670e6, 288),
}


@dataclass(frozen=True)
class Source:
    """One Faraday component. `amp` holds at the band's mean λ², whatever its shape."""

    phi_radm2: float
    amp: float
    angle0_deg: float = 0.0
    sigma_phi_radm2: float = 0.0
    alpha: float = 0.0


@dataclass(frozen=True)
class PairField:
    """Pixels of one or two thin sources. The truth is (pixels, 2), NaN for an absent source."""

    pol: Complexes  # (pixels, channels)
    n_sources: Ints
    phi_radm2: Floats
    amp: Floats
    angle0_deg: Floats


def fwhm_radm2(freq_hz: Floats) -> float:
    """Return the resolution of a band."""
    return Band.from_frequencies(freq_hz, 0.0).fwhm_radm2


def polarisation(freq_hz: Floats, sources: Sequence[Source]) -> Complexes:
    """Return the noise-free Q + iU of each channel."""
    lamsq = lambda_squared_m2(freq_hz)
    mean = lamsq.mean()
    pol = np.zeros(lamsq.size, dtype=np.complex128)
    for source in sources:
        depolarisation = np.exp(-2 * source.sigma_phi_radm2**2 * (lamsq**2 - mean**2))
        amp = source.amp * depolarisation * (lamsq / mean) ** (-source.alpha / 2)
        pol += amp * np.exp(2j * (np.radians(source.angle0_deg) + source.phi_radm2 * lamsq))
    return pol


def channel_noise(freq_hz: Floats, noise_fdf: float = 1.0) -> float:
    """Return the noise in each channel's Q and U that gives this σ_F."""
    return float(noise_fdf * np.sqrt(freq_hz.size))


def observe(
    freq_hz: Floats, sources: Sequence[Source], rng: np.random.Generator, noise_fdf: float = 1.0
) -> Complexes:
    """Return Q + iU with white noise. With the default σ_F, amplitudes are S/N."""
    noise = _complex_normal(rng, (freq_hz.size,))
    return polarisation(freq_hz, sources) + channel_noise(freq_hz, noise_fdf) * noise


def pair_field(
    freq_hz: Floats,
    n_pixels: int,
    rng: np.random.Generator,
    noise_fdf: float | Floats = 1.0,
    phi_max_radm2: float = 400.0,
) -> PairField:
    """Fill pixels with one source or two, 1 to 5 FWHM apart, at S/N 10 to 100."""
    noise = np.broadcast_to(noise_fdf, (n_pixels,))[:, None]
    n_sources = rng.integers(1, 3, n_pixels)
    first = rng.uniform(-phi_max_radm2, phi_max_radm2, n_pixels)
    offset = rng.uniform(1, 5, n_pixels) * rng.choice([-1, 1], n_pixels) * fwhm_radm2(freq_hz)
    phi = np.column_stack([first, first + offset])
    amp = rng.uniform(10, 100, (n_pixels, 2)) * noise
    angle0 = rng.uniform(0, 180, (n_pixels, 2))
    lamsq = lambda_squared_m2(freq_hz)
    pol = channel_noise(freq_hz) * noise * _complex_normal(rng, (n_pixels, freq_hz.size))
    for index in range(2):
        there = n_sources > index
        angle = np.radians(angle0[there, index, None]) + phi[there, index, None] * lamsq
        pol[there] += amp[there, index, None] * np.exp(2j * angle)
        phi[~there, index] = amp[~there, index] = angle0[~there, index] = np.nan
    return PairField(pol, n_sources, phi, amp, angle0)


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
