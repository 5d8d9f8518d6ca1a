"""Trials of the maps of a resolved source: its Stokes I, and the screen in front of it."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from rmtools_mlclean import Flag, refine_cube, simulate
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS, lambda_squared_m2
from rmtools_mlclean.simulate.cubes import write_stokes
from rmtools_mlclean.simulate.galaxy import BEAM_PIXELS, observe_galaxy

WEAK_SIGMA, STRONG_SIGMA, ANY_SIGMA = (0.05, 0.15), (0.3, 0.5), (0.05, 0.5)  # in FWHM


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


def fit_galaxy(freq_hz, side, seed, peer=None):
    """Return the maps of a galaxy behind a screen, with its truths and any peer's `mom1`."""
    fwhm_radm2, rng = simulate.fwhm_radm2(freq_hz), np.random.default_rng(seed)
    galaxy = observe_galaxy(freq_hz, side, rng, sigma_radm2=(0.07 * fwhm_radm2, 0.4 * fwhm_radm2))
    with tempfile.TemporaryDirectory() as name:
        galaxy.write(folder := Path(name))
        q, u, i = (folder / f"{stokes}.fits" for stokes in "QUI")
        found = refine_cube(
            q, u, stokes_i=i, screen=True, phi_max_radm2=1000, products="maps", ncores=1
        )
        theirs = peer(folder, 1000)["mom1"] if peer else found.maps["mom1"]
    return found.maps | {
        "peer": theirs,
        "phi": galaxy.phi_radm2,
        "sigma": galaxy.sigma_radm2,
        "sigma_fwhm": galaxy.sigma_radm2 / fwhm_radm2,
        "angle": galaxy.angle0_deg,
        "fraction": galaxy.fraction0,
    }


class ScreenScore(NamedTuple):
    """Misses are RMS, ratios are medians of ours over the truth, and `covered` is by 2 errors."""

    n_pixels: int
    covered: float
    miss_radm2: float
    error_radm2: float
    peak_miss_radm2: float
    over_peer: float  # our miss over the peer's, where it gives a depth
    sigma_ratio: float
    sigma_covered: float
    angle_miss_deg: float
    angle_covered: float
    fraction_ratio: float
    fraction_covered: float
    flagged: float


def score_screens(galaxies, sigma_fwhm=ANY_SIGMA):
    """Score the detected pixels whose true dispersion lies in this range."""
    maps = {key: np.concatenate([each[key].ravel() for each in galaxies]) for key in galaxies[0]}
    chosen = (maps["sigma_fwhm"] > sigma_fwhm[0]) & (maps["sigma_fwhm"] <= sigma_fwhm[1])
    # Without Stokes I there is no galaxy, and a detection is one of the false alarms.
    chosen &= np.isfinite(maps["fracPol"])
    maps = {key: values[chosen] for key, values in maps.items()}
    miss, theirs = maps["phiScreen_rm2"] - maps["phi"], maps["peer"] - maps["phi"]
    turn_deg = (maps["polAngle0Screen_deg"] - maps["angle"] + 90) % 180 - 90

    def covered(misses, key):
        return float(np.mean(np.abs(misses) < 2 * maps[key]))

    return ScreenScore(
        n_pixels=miss.size,
        covered=covered(miss, "dPhiScreen_rm2"),
        miss_radm2=rms(miss),
        error_radm2=rms(maps["dPhiScreen_rm2"]),
        peak_miss_radm2=rms(maps["phiPeakPIfit_rm2"] - maps["phi"]),
        over_peer=rms(miss[np.isfinite(theirs)]) / rms(theirs[np.isfinite(theirs)]),
        sigma_ratio=np.median(maps["sigmaScreen_rm2"] / maps["sigma"]),
        sigma_covered=covered(maps["sigmaScreen_rm2"] - maps["sigma"], "dSigmaScreen_rm2"),
        angle_miss_deg=rms(turn_deg),
        angle_covered=covered(turn_deg, "dPolAngle0Screen_deg"),
        fraction_ratio=np.median(maps["fracPol0Screen"] / maps["fraction"]),
        fraction_covered=covered(maps["fracPol0Screen"] - maps["fraction"], "dFracPol0Screen"),
        flagged=float(np.mean(maps["flags"] & Flag.NOT_A_SCREEN > 0)),
    )


def structure_slope(galaxies, key):
    """Return the slope of a map's structure function from 1 to 3 beams, in the right-hand lobe."""
    lags = np.arange(int(BEAM_PIXELS), 3 * int(BEAM_PIXELS) + 1)
    lobes = np.array([np.where(np.isfinite(g["fracPol"]), g[key], np.nan) for g in galaxies])
    lobes = lobes[..., lobes.shape[2] // 2 :]

    def mean_square(lag):
        steps = lobes[:, lag:] - lobes[:, :-lag], lobes[..., lag:] - lobes[..., :-lag]
        return np.nanmean(np.concatenate([each.ravel() for each in steps]) ** 2)

    return float(np.polyfit(np.log(lags), np.log([mean_square(lag) for lag in lags]), 1)[0])
