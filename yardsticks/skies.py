"""Seeded skies on which to judge the posterior. Fluxes are in units of σ_F, and S/N is an RMS."""

import zlib
from typing import NamedTuple

import numpy as np

from rmtools_mlclean import FitOptions, simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.priors import CLOSE_RATIO, Priors
from rmtools_mlclean.core.shapes import ALL_SHAPES, GAUSSIAN, INTERNAL, POWER_LAW, SLAB

BANDS = {
    "ASKAP": simulate.BANDS["askap"],
    "MeerKAT": simulate.BANDS["meerkat"],
    "1.3–3.1 GHz": np.linspace(1.3e9, 3.1e9, 226),
    "LOFAR": simulate.BANDS["lofar"],
}
SNR_RANGE = (10.0, 300.0)


class Part(NamedTuple):
    """A component of the README's formula. Its index is against Stokes I's."""

    phi_radm2: float
    snr: float
    angle0_deg: float
    alpha: float = 0.0
    sigma_radm2: float = 0.0
    width_radm2: float = 0.0
    internal_radm2: float = 0.0

    def shape(self, freq_hz, reference_hz):
        lamsq = lambda_squared_m2(freq_hz)
        depth = 2 * (self.internal_radm2 * lamsq) ** 2 - 2j * self.width_radm2 * lamsq + 1e-9
        thick = np.exp(-1j * self.width_radm2 * lamsq) * -np.expm1(-depth) / depth
        screen = np.exp(-2 * (self.sigma_radm2 * lamsq) ** 2)
        return (freq_hz / reference_hz) ** self.alpha * screen * thick

    def amp0(self, freq_hz, reference_hz):
        return self.snr / np.sqrt(np.mean(np.abs(self.shape(freq_hz, reference_hz)) ** 2))

    def spectrum(self, freq_hz):
        turn = np.radians(self.angle0_deg) + self.phi_radm2 * lambda_squared_m2(freq_hz)
        return self.amp0(freq_hz, 1e9) * self.shape(freq_hz, 1e9) * np.exp(2j * turn)


def generator(*case):
    return np.random.default_rng(zlib.crc32(repr(case).encode()))


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _anywhere_radm2(freq_hz, rng):
    return rng.uniform(-10, 10) * simulate.fwhm_radm2(freq_hz)


def thin(freq_hz, rng, snr=None):
    snr = snr or _log_uniform(rng, *SNR_RANGE)
    return [Part(_anywhere_radm2(freq_hz, rng), snr, rng.uniform(0, 180))]


def from_the_priors(freq_hz, rng):
    """The priors as the docs state them, with widths of amplitudes up to 200 σ_F."""
    priors, lamsq, fwhm = Priors(), lambda_squared_m2(freq_hz), simulate.fwhm_radm2(freq_hz)
    least, most = priors.least_turn_rad / lamsq.max(), 3**0.5 / lamsq.min()
    centre, parts = _anywhere_radm2(freq_hz, rng), []
    separation = min(priors.separation_radm2, priors.separation_fwhm * fwhm)
    odds = priors.odds_per_component ** np.arange(FitOptions().max_components)
    for number in range(1 + rng.choice(odds.size, p=odds / odds.sum())):
        kind = rng.choice(ALL_SHAPES + 1, p=priors.kind_chances(ALL_SHAPES, True, True))
        sign = rng.choice([-1, 1]) if kind & INTERNAL else 1
        tau = _log_uniform(rng, priors.least_amp_sigma, 200)
        scale = separation * (CLOSE_RATIO if rng.random() < priors.close_share else 1)
        parts.append(
            Part(
                centre + (number > 0) * scale * rng.standard_cauchy(),
                tau * np.hypot(*rng.standard_normal(2)),
                rng.uniform(0, 180),
                bool(kind & POWER_LAW) * np.clip(priors.index_scale * rng.standard_t(2), -12, 12),
                bool(kind & GAUSSIAN) * _log_uniform(rng, least, most),
                bool(kind & SLAB) * sign * _log_uniform(rng, 12**0.5 * least, 6 * fwhm),
                bool(kind & INTERNAL) * _log_uniform(rng, 2**0.5 * least, 2 * most),
            )
        )
    return parts


def another_mix(freq_hz, rng):
    """More pairs than the priors', closer and more alike, with more slabs, all with an index."""
    fwhm, centre = simulate.fwhm_radm2(freq_hz), _anywhere_radm2(freq_hz, rng)
    shares = np.append(1, rng.uniform(0.1, 1, rng.choice(3, p=[0.35, 0.45, 0.2])))
    parts = []
    for snr in _log_uniform(rng, *SNR_RANGE) * shares / np.linalg.norm(shares):
        spread = rng.uniform(0, 0.8) / lambda_squared_m2(freq_hz).mean()
        widths = np.eye(4)[rng.choice(4, p=[0.2, 0.3, 0.35, 0.15]), 1:] * np.sqrt([1, 12, 2])
        phi, angle_deg = centre + rng.uniform(-1, 1) * fwhm, rng.uniform(0, 180)
        parts.append(Part(phi, snr, angle_deg, rng.normal(0, 0.3), *spread * widths))
    return parts


def turbulent(freq_hz, rng):
    """A beam of 3 to 30 equal cells of one angle, behind a screen with σ of 0.02 to 0.4 FWHM."""
    sigma = _log_uniform(rng, 0.02, 0.4) * simulate.fwhm_radm2(freq_hz)
    depths = rng.normal(_anywhere_radm2(freq_hz, rng), sigma, round(_log_uniform(rng, 3, 30)))
    cells = [Part(phi, 1.0, 30.0) for phi in depths]
    rms = np.sqrt(np.mean(np.abs(sum(cell.spectrum(freq_hz) for cell in cells)) ** 2))
    snr = _log_uniform(rng, *SNR_RANGE)
    return [cell._replace(snr=snr / rms) for cell in cells]


def observe(freq_hz, sources, rng, stokes_i=1e6):
    """Return the arguments of `refine_spectra`, with a flat Stokes I, which limits nothing."""
    pol = np.array([sum(part.spectrum(freq_hz) for part in parts) for parts in sources])
    error = simulate.channel_noise(freq_hz)
    pol += error * rng.standard_normal((len(pol), 2 * freq_hz.size)).view(complex)
    flux = stokes_i + error * rng.standard_normal(pol.shape)
    return {
        "freq_hz": freq_hz, "q": pol.real, "u": pol.imag, "q_error": error, "u_error": error,
        "i": flux, "i_error": error, "channel_width_hz": 0,
    }  # fmt: skip
