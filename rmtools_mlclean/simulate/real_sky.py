"""What real sources and real channels do, and the fit's model does not describe."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate.sky import Source, fwhm_radm2, observe


def power_law(freq_hz: Floats, rng: np.random.Generator) -> Floats:
    """An index between −3 and 3."""
    return np.asarray((freq_hz / freq_hz.mean()) ** rng.uniform(-3, 3))


def burst(freq_hz: Floats, rng: np.random.Generator) -> Floats:
    """A Gaussian about any channel, with a σ of 4 to 25 % of the band."""
    width_hz = rng.uniform(0.04, 0.25) * np.ptp(freq_hz)
    return np.asarray(np.exp(-0.5 * ((freq_hz - rng.choice(freq_hz)) / width_hz) ** 2))


def scintillation(freq_hz: Floats, rng: np.random.Generator) -> Floats:
    """Fully modulated, with a decorrelation bandwidth of 0.5 to 10 % of the band."""
    bandwidth_hz = np.ptp(freq_hz) * np.exp(rng.uniform(np.log(0.005), np.log(0.1)))
    delays_s = rng.exponential(1 / (2 * np.pi * bandwidth_hz), 64)
    turns = np.outer(freq_hz - freq_hz[0], delays_s) + rng.random(delays_s.size)
    return np.asarray(np.abs(np.exp(2j * np.pi * turns).sum(axis=1)) ** 2)


AMPLITUDES: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "power law": power_law,
    "burst": burst,
    "scintillation": scintillation,
}
SPIKE_PATTERNS = ("scattered", "block", "edge")


def real_field(freq_hz: Floats, n_pixels: int, rng: np.random.Generator) -> Complexes:
    """Return (pixels, channels) of sources of S/N 10 to 100, with indices about −0.8.

    A quarter are depolarised, to between 28 and 84 %, and a fifth are two, 1 to 5 FWHM apart.
    """
    lam0sq_m2, spectra = lambda_squared_m2(freq_hz).mean(), []
    for phi in rng.uniform(-400, 400, n_pixels):
        gaps = [0.0, rng.uniform(1, 5) * fwhm_radm2(freq_hz)][: 1 + (rng.random() < 0.2)]
        sources = [
            Source(
                phi + gap,
                rng.uniform(10, 100),
                rng.uniform(0, 180),
                sigma_phi_radm2=(rng.random() < 0.25) * rng.uniform(0.3, 0.8) / lam0sq_m2,
                alpha=rng.normal(-0.8, 0.2),
            )
            for gap in gaps
        ]
        spectra.append(observe(freq_hz, sources, rng))
    return np.array(spectra)


def spikes(n_channels: int, pattern: str, rng: np.random.Generator) -> tuple[Complexes, Bools]:
    """Return interference of 10 to 100σ in up to 3 % of the channels, and which those are.

    Half of the blocks hold one value, as a steady transmitter gives, and half are ragged.
    """
    count = int(rng.integers(1, max(int(0.03 * n_channels), 1) + 1))
    hit = rng.choice(n_channels, count, replace=False)
    if pattern != "scattered":
        last = n_channels - count
        first = last * rng.integers(2) if pattern == "edge" else rng.integers(last)
        hit = first + np.arange(count)
    size = 1 if pattern != "scattered" and rng.random() < 0.5 else count
    added = np.zeros(n_channels, np.complex128)
    added[hit] = 10 ** rng.uniform(1, 2, size) * np.exp(2j * np.pi * rng.random(size))
    return added, added != 0
