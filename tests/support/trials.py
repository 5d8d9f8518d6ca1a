"""Seeded trials with known sources, taken through the real RM-Tools."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from rmtools_mlclean import refine_fdf, simulate
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.simulate import Source
from rmtools_mlclean.simulate.spectra import clean_many, synthesise_many
from yardsticks.bounds import cramer_rao
from yardsticks.fitting import fit_spectra


@dataclass
class Trials:
    """Spectra with σ_F = 1, whose sources are in order of depth."""

    freq_hz: np.ndarray
    sources: list
    pol: np.ndarray

    @classmethod
    def observe(cls, freq_hz, sources, rng):
        pol = np.array([simulate.observe(freq_hz, each, rng) for each in sources])
        return cls(freq_hz, sources, pol)

    @classmethod
    def of_pairs(cls, band, snr, gap_fwhm, count, seed, flux_ratio=1.0):
        """Make one source, or two if there is a gap, at random depths and angles."""
        rng = np.random.default_rng(seed)
        freq_hz = simulate.BANDS[band]
        fwhm = simulate.fwhm_radm2(freq_hz)
        sources = []
        for first in rng.uniform(-8, 2, count):
            depths = fwhm * np.array([first, first + gap_fwhm] if gap_fwhm else [first])
            amps = rng.permutation([snr, snr / flux_ratio][: len(depths)])
            angles = rng.uniform(0, 180, len(depths))
            sources.append([Source(*each) for each in zip(depths, amps, angles, strict=True)])
        return cls.observe(freq_hz, sources, rng)

    @property
    def fwhm(self):
        return simulate.fwhm_radm2(self.freq_hz)

    def truth(self, name):
        return np.array([[getattr(source, name) for source in each] for each in self.sources])

    @cached_property
    def bounds(self):
        """The Cramér–Rao bounds, as (trials, quantities, sources)."""
        noise = simulate.channel_noise(self.freq_hz)
        return np.array([cramer_rao(self.freq_hz, each, noise) for each in self.sources])

    def cleaned(self, cutoff=4.0, range_fwhm=20, **synthesis):
        synthesis = {"nSamples": 5, "phiMax_radm2": range_fwhm * self.fwhm, **synthesis}
        products = synthesise_many(self.freq_hz, self.pol, **synthesis)
        return products, clean_many(products, cutoff)

    def fit_fdf(self, cleaned, **keywords):
        products, clean = cleaned
        keywords = {"freq_hz": self.freq_hz, "noise": 1.0, **keywords}
        arrays = products.phi_radm2, products.dirty, products.rmsf[:, 0], clean
        return refine_fdf(*arrays, lam0sq_m2=products.lam0sq_m2, **keywords)

    def fit_channels(self, options, range_fwhm=20, errors=None, **keywords):
        """Fit as `mlcleanqu` does, and return the engine's own result."""
        grid = FaradayGrid.for_band(self.freq_hz, range_fwhm * self.fwhm)
        errors = simulate.channel_noise(self.freq_hz) if errors is None else errors
        return fit_spectra(grid, self.freq_hz, self.pol, errors, options, **keywords)

    def bic(self, index, depths):
        """Return the BIC on the channels of thin components with the best amplitudes."""
        chi_sq = np.sum(self._misfit(np.asarray(depths), index) ** 2)
        return chi_sq + 3 * len(depths) * np.log(self.freq_hz.size)

    def scipy_bic(self, index):
        """Return the BIC that SciPy reaches from the true depths."""
        start = [source.phi_radm2 for source in self.sources[index]]
        found = least_squares(self._misfit, start, args=(index,), method="lm", x_scale=self.fwhm)
        return self.bic(index, found.x)

    def _misfit(self, depths, index):
        basis = np.exp(2j * np.outer(lambda_squared_m2(self.freq_hz), depths))
        pol = self.pol[index]
        left = pol - basis @ np.linalg.solve(basis.conj().T @ basis, basis.conj().T @ pol)
        return left.view(float) / simulate.channel_noise(self.freq_hz)


def by_depth(result, count):
    """Return which spectra have this many components, and their rows as (spectra, count)."""
    right = result.n_components == count
    rows = np.array(result.components)
    rows = rows[right[rows["spectrum"]]]
    return right, rows[np.lexsort((rows["phi_rm2"], rows["spectrum"]))].reshape(-1, count)


def angle_difference_deg(first, second):
    return (first - second + 90) % 180 - 90


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
