"""Trials of the maps of a resolved source: its Stokes I, and the screen in front of it."""

import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean import refine_cube, simulate
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS, lambda_squared_m2
from rmtools_mlclean.simulate.cubes import write_stokes


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def thin_pulls(freq_hz, snr, side, seed):
    """Return the RMS miss over the error on thin sources, whose Stokes I has this S/N.

    Stokes I is the noisier, so that a fraction of 0.3 is detected however faint that is.
    """
    rng, shape, lamsq_m2 = np.random.default_rng(seed), (side, side, 1), lambda_squared_m2(freq_hz)
    index, phi_radm2 = rng.normal(-0.8, 0.3, shape), rng.uniform(-200, 200, shape)
    total = (freq_hz / freq_hz.mean()) ** index
    noise = rng.standard_normal((3, *total.shape)) * simulate.channel_noise(freq_hz)
    pol = 0.3 * total * np.exp(2j * phi_radm2 * lamsq_m2) + (noise[1] + 1j * noise[2]) / max(
        snr, 50
    )
    with tempfile.TemporaryDirectory() as folder:
        q, u, _ = write_stokes(Path(folder), freq_hz, pol)
        i = q.with_name("I.fits")
        fits.writeto(i, np.moveaxis(total + noise[0] / snr, 2, 0), fits.getheader(q))
        found = refine_cube(q, u, stokes_i=i, freq_hz=freq_hz, phi_max_radm2=1000, products="maps")
    reference_hz = SPEED_OF_LIGHT_MS / np.sqrt(found.lam0sq_m2)
    truths = {
        "stokesI": (reference_hz / freq_hz.mean()) ** index[..., 0],
        "spectralIndex": index[..., 0],
        "fracPol": 0.3,
    }
    maps, known = found.maps, np.isfinite(found.maps["fracPol"])
    return {
        key: rms(((maps[key] - truth) / maps[f"d{key[0].upper()}{key[1:]}"])[known])
        for key, truth in truths.items()
    }
