"""Thin and unpolarised sources under leakage that is no polynomial, against their truth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmtools_mlclean import refine_spectra
from rmtools_mlclean.simulate.leakage import draw_leakage
from rmtools_mlclean.simulate.sky import fwhm_radm2
from rmtools_mlclean.simulate.survey import NOISE_JY, Population

SNR_EDGES = (10, 30, 100, 300, 1000, 3000)
COMPLEX_ABOVE = 0.95
_KINDS = {"thin": 0.7, "unpolarised": 0.3}
_AT_ZERO_SHARE, _AT_ZERO_FWHM = 0.4, 0.15  # of the sources, and how near zero depth they are


def observe(freq_hz, count, seed):
    """Return the truth, I, Q and U, and their noise. Many depths are where the leakage is."""
    rng = np.random.default_rng(seed)
    truth = Population.draw(freq_hz, count, rng, _KINDS, (SNR_EDGES[0], SNR_EDGES[-1]))
    near_radm2 = rng.uniform(-1, 1, (count, 1)) * _AT_ZERO_FWHM * fwhm_radm2(freq_hz)
    truth = replace(
        truth,
        phi_radm2=np.where(rng.random((count, 1)) < _AT_ZERO_SHARE, near_radm2, truth.phi_radm2),
        leakage=draw_leakage(freq_hz, *rng.uniform(-1, 1, (2, count)), rng),
    )
    return truth, *truth.observe(rng)


def fit(truth, stokes, noise_jy, **options):
    i, q, u = stokes
    return refine_spectra(truth.freq_hz, q, u, noise_jy, i=i, i_error=noise_jy, ncores=1, **options)


class Score(NamedTuple):
    """Each is a share, of the sources that are named beside it."""

    false: float  # unpolarised, that are detected
    kept: float  # thin, of four times their leakage
    kept_at_zero: float
    within: np.ndarray  # thin and detected, within 2 errors, for each range of S/N
    within_at_zero: float
    called_complex: float  # thin and detected, as an RMTable would
    not_thin: float  # the same, by their `model`

    @classmethod
    def of(cls, truth, catalogue):
        sources = catalogue.sources
        is_found, is_thin = np.array(sources["nComp"] > 0), truth.kind == "thin"
        is_clear = is_thin & (truth.fraction[:, 0] >= 4 * truth.leakage_level)
        at_zero = np.abs(truth.phi_radm2[:, 0]) <= _AT_ZERO_FWHM * fwhm_radm2(truth.freq_hz)
        miss_radm2 = np.abs(sources["phiPeakPIfit_rm2"] - truth.phi_radm2[:, 0])
        is_within, judged = (
            np.array(miss_radm2 < 2 * sources["dPhiPeakPIfit_rm2"]),
            is_thin & is_found,
        )
        ranges = np.digitize(truth.flux_jy * truth.fraction[:, 0] / NOISE_JY, SNR_EDGES[1:-1])
        return cls(
            is_found[~is_thin].mean(),
            is_found[is_clear].mean(),
            is_found[is_clear & at_zero].mean(),
            np.array([is_within[judged & (ranges == n)].mean() for n in range(len(SNR_EDGES) - 1)]),
            is_within[judged & at_zero].mean(),
            np.array(sources["pComplex"] > COMPLEX_ABOVE)[judged].mean(),
            np.array(sources["model"] != "thin")[judged].mean(),
        )


def trial(freq_hz, count, seed, factor):
    """Fit with the true levels times `factor`, or with none if that is None."""
    truth, *data = observe(freq_hz, count, seed)
    level = None if factor is None else factor * truth.leakage_level
    return Score.of(truth, fit(truth, *data, leakage_level=level))


def kept_at_zero(freq_hz, count, seed, ratio):
    """Return the share detected of thin sources at zero depth, at exactly this times the level."""
    truth = observe(freq_hz, count, seed)[0]
    fraction = np.outer(ratio * truth.leakage_level, [1, 0])
    flux_jy = NOISE_JY * np.geomspace(SNR_EDGES[0], SNR_EDGES[-1], count) / fraction[:, 0]
    truth = replace(truth, flux_jy=flux_jy, fraction=fraction, phi_radm2=0 * truth.phi_radm2)
    data = truth.observe(np.random.default_rng(seed))
    return np.mean(fit(truth, *data, leakage_level=truth.leakage_level).sources["nComp"] > 0)
