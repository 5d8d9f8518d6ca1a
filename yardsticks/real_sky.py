"""Seeded trials on sources and channels that the model does not describe.

They use the default options and Faraday range, and σ_F is 1. `make validate` runs them in full,
and the tests run a few.
"""

import zlib
from typing import NamedTuple

import numpy as np

from rmtools_mlclean import FitOptions, refine_fdf, simulate
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.simulate.quiet import quietly
from rmtools_mlclean.simulate.real_sky import AMPLITUDES, spikes
from rmtools_mlclean.simulate.spectra import synthesise_many
from yardsticks.fitting import fit_spectra

ROUTES = ("channels", "channels, resolved", "FDF", "FDF, noise measured", "FDF, resolved")


class Sky(NamedTuple):
    """One source in each spectrum. Its S/N is its mean amplitude over the band."""

    freq_hz: np.ndarray
    pol: np.ndarray
    phi_radm2: np.ndarray
    angle0_deg: np.ndarray


class Score(NamedTuple):
    """RMS misses of the headline: over its errors, and of the depth over RM-Tools'."""

    depth_pull: float
    angle_pull: float
    over_rmtools: float
    clipped_share: float  # of spectra that lost a channel


def generator(*case):
    return np.random.default_rng(zlib.crc32(repr(case).encode()))


def observe(freq_hz, snr, count, rng, amplitude=None):
    phi = rng.uniform(-5, 5, count) * simulate.fwhm_radm2(freq_hz)
    angle0_deg = rng.uniform(0, 180, count)
    amps = np.array([amplitude(freq_hz, rng) if amplitude else 0 * freq_hz + 1 for _ in phi])
    turn = np.radians(angle0_deg)[:, None] + np.outer(phi, lambda_squared_m2(freq_hz))
    pol = snr * amps / amps.mean(axis=1, keepdims=True) * np.exp(2j * turn)
    noise = rng.standard_normal((count, 2 * freq_hz.size)).view(complex)
    return Sky(freq_hz, pol + simulate.channel_noise(freq_hz) * noise, phi, angle0_deg)


def fit_channels(sky, clean=None, samples=5, noise=None, **options):
    grid = FaradayGrid.for_band(sky.freq_hz, samples_per_fwhm=samples)
    spectra = grid, sky.freq_hz, sky.pol, simulate.channel_noise(sky.freq_hz)
    return fit_spectra(*spectra, FitOptions(**options), noise=noise, cutoff=-6.0, clean=clean)


def run_rmtools(sky, samples=10):
    """Do what `rmsynth1d` and `rmclean1d` do. Return the products, the cells and the peaks."""
    from RMutils.util_RM import do_rmclean_hogbom, measure_FDF_parms

    products = synthesise_many(sky.freq_hz, sky.pol, nSamples=samples)
    phi, dirty, rmsf, lags, fwhm, lam0sq_m2 = products
    lamsq = lambda_squared_m2(sky.freq_hz)
    with quietly():
        restored, cells, *_ = do_rmclean_hogbom(dirty, phi, rmsf, lags, fwhm, 3.0, window=np.nan)
        peaks = [
            measure_FDF_parms(each, phi, fwhm[0], 1.0, lamsq, lam0sq_m2)["phiPeakPIfit_rm2"]
            for each in restored.reshape(dirty.shape).T
        ]
    return products, cells.reshape(dirty.shape), np.array(peaks)


def fit_fdf(sky, products, cells, noise, **options):
    arrays = products.phi_radm2, products.dirty, products.rmsf[:, 0], cells
    known = {"lam0sq_m2": products.lam0sq_m2, "freq_hz": sky.freq_hz, "noise": noise}
    return refine_fdf(*arrays, **known, options=FitOptions(**options))


def headline_scores(band, kind, snr, count):
    """Return a `Score` for each of the `ROUTES`."""
    sky = observe(simulate.BANDS[band], snr, count, generator(band, kind, snr), AMPLITUDES[kind])
    products, cells, theirs = run_rmtools(sky)

    def score(values, clipped):
        miss = values("phi_radm2") - sky.phi_radm2
        turned = (values("angle0_deg") - sky.angle0_deg + 90) % 180 - 90
        return Score(
            _rms(miss / values("phi_error_radm2")),
            _rms(turned / values("angle0_error_deg")),
            _rms(miss) / _rms(theirs - sky.phi_radm2),
            float(np.mean(clipped)),
        )

    scores = []
    for resolved in (False, True):
        summary = fit_channels(sky, cells.T, 10, resolved=resolved).summary
        scores.append(score(summary.__getitem__, summary["n_outliers"] > 0))
    for noise, resolved in ((1.0, False), (None, False), (1.0, True)):
        peak = fit_fdf(sky, products, cells, noise, resolved=resolved).peak
        scores.append(score(vars(peak).get, False))
    return dict(zip(ROUTES, scores, strict=True))


def right_despite_spikes(freq_hz, pattern, snr, count, **options):
    """Return the share of spiked spectra with one component, within 4σ of the source."""
    rng = generator(freq_hz.size, pattern, snr)
    sky = observe(freq_hz, snr, count, rng)
    for pol in sky.pol:
        pol += simulate.channel_noise(freq_hz) * spikes(freq_hz.size, pattern, rng)[0]
    found = fit_channels(sky, **options).summary
    near = np.abs(found["phi_radm2"] - sky.phi_radm2) < 4 * found["phi_error_radm2"]
    # An inflated error must not pass for a right depth.
    return float(np.mean((found["n_components"] == 1) & near & (found["noise"] < 1.25)))


def false_shares(n_channels, snr, count, n_fdf_trials, **options):
    """Return the shares of clean single sources with a false component, and with a lost channel.

    The first are from the channels and then from the FDF, with the noise stated and then measured.
    """
    sky = observe(np.linspace(800e6, 1088e6, n_channels), snr, count, generator(n_channels, snr))
    summaries = [fit_channels(sky, noise=noise, **options).summary for noise in (None, np.nan)]
    counts = [summary["n_components"] for summary in summaries]
    few = sky._replace(pol=sky.pol[:n_fdf_trials])
    products, cells, _ = run_rmtools(few, samples=5)
    counts += [fit_fdf(few, products, cells, n, **options).n_components for n in (1.0, None)]
    clipped = float(np.mean(summaries[0]["n_outliers"] > 0))
    return [float(np.mean(each > 1)) for each in counts], clipped


def _rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def posterior_misses(band, kind, snr, count):
    """Return the peak's misses in depth and their errors, with the posterior and then without."""
    sky = observe(simulate.BANDS[band], snr, count, generator(band, kind, snr), AMPLITUDES[kind])
    fits = (fit_channels(sky, shapes="all", posterior=each).summary for each in (True, False))
    return np.array([[fit["phi_radm2"] - sky.phi_radm2, fit["phi_error_radm2"]] for fit in fits])
