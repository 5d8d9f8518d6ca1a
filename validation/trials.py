"""Observe one sky many times, and reconstruct each observation by every method."""

from dataclasses import dataclass

import numpy as np

from rmtools_mlclean import FitOptions, simulate
from rmtools_mlclean.core.arrays import Complexes, Floats, Records
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.simulate import Source
from rmtools_mlclean.simulate.spectra import synthesise_many
from yardsticks.fitting import fit_spectra
from yardsticks.peers import rm_lite_clean

FREQ_HZ = simulate.BANDS["paper"]
LAMSQ_M2 = lambda_squared_m2(FREQ_HZ)
LAM0SQ_M2 = float(LAMSQ_M2.mean())
PAPER_FWHM_RADM2 = 40.0  # the paper's unit of separation
BEAM_RADM2 = simulate.fwhm_radm2(FREQ_HZ)  # RM-Tools' restoring beam

CLEAN, BELL, JOINT = "RM-Tools CLEAN", "bell2013", "joint"
ML_METHODS = (BELL, JOINT)
RM_LITE, RM_LITE_MULTISCALE = "rm-lite", "rm-lite multiscale"

_PHI_MAX_RADM2 = 500.0
_CLEAN_CUTOFF_SIGMA = 3.0


@dataclass(frozen=True)
class Case:
    """One thin source of unit flux, or two, with the first a third of the way between pixels."""

    pixel_radm2: float = 5.0
    separation_radm2: float | None = None
    flux_ratio: float = 1.0
    phase_deg: float = 0.0  # of the second source's Q + iU at λ² = 0
    channel_noise: float = 0.01

    @property
    def sources(self) -> list[Source]:
        first_radm2 = self.pixel_radm2 * (round(-100 / self.pixel_radm2) + 1 / 3)
        sources = [Source(first_radm2, 1.0)]
        if self.separation_radm2:
            second_radm2 = first_radm2 + self.separation_radm2
            sources.append(Source(second_radm2, 1 / self.flux_ratio, self.phase_deg / 2))
        return sources

    @property
    def noise_fdf(self) -> float:
        return self.channel_noise / FREQ_HZ.size**0.5

    @property
    def grid(self) -> FaradayGrid:
        return FaradayGrid.for_band(FREQ_HZ, _PHI_MAX_RADM2, self.pixel_radm2)

    def restored_sky(self, phi_radm2: Floats) -> Complexes:
        """Return the true sky in the restoring beam: what a perfect method would give."""
        sky = np.zeros(phi_radm2.size, dtype=complex)
        for source in self.sources:
            angle = np.radians(source.angle0_deg) + source.phi_radm2 * LAM0SQ_M2
            beam = 0.5 ** (2 * (phi_radm2 - source.phi_radm2) / BEAM_RADM2) ** 2
            sky += source.amp * np.exp(2j * angle) * beam
        return sky


@dataclass(frozen=True)
class Reconstruction:
    """Spectra are (trials, planes). Only the ML methods have components and a BIC."""

    restored: Complexes
    model: Complexes
    components: list[Records] | None = None
    bic: Floats | None = None


def reconstruct(
    case: Case, n_trials: int, rng: np.random.Generator, n_peer_trials: int = 0
) -> dict[str, Reconstruction]:
    """Run RM-Tools' synthesis and CLEAN, refine that, and run rm-lite on the first trials."""
    from RMutils.util_RM import do_rmclean_hogbom

    pol = np.array(
        [simulate.observe(FREQ_HZ, case.sources, rng, case.noise_fdf) for _ in range(n_trials)]
    )
    phi, dirty, rmsf, lag, fwhm, _ = synthesise_many(
        FREQ_HZ, pol, phiMax_radm2=_PHI_MAX_RADM2, dPhi_radm2=case.pixel_radm2
    )
    cutoff = _CLEAN_CUTOFF_SIGMA * case.noise_fdf
    restored, model, *_ = do_rmclean_hogbom(dirty, phi, rmsf, lag, fwhm, cutoff, window=np.nan)
    results = {CLEAN: Reconstruction(*(each.reshape(dirty.shape).T for each in (restored, model)))}
    for method in ML_METHODS:
        results[method] = _refine(case, method, pol, results[CLEAN].model)
    for name in (RM_LITE, RM_LITE_MULTISCALE) if n_peer_trials else ():
        cleaned = rm_lite_clean(
            phi,
            dirty[:, :n_peer_trials],
            rmsf[:, 0],
            fwhm_radm2=BEAM_RADM2,
            noise=case.noise_fdf,
            lamsq_min_m2=LAMSQ_M2.min(),
            multiscale=name == RM_LITE_MULTISCALE,
        )
        results[name] = Reconstruction(cleaned.restored.T, cleaned.model.T)
    return results


def _refine(case: Case, method: str, pol: Complexes, clean: Complexes) -> Reconstruction:
    """Fit the channels from CLEAN's components, as `mlclean1d` does."""
    spectra = case.grid, FREQ_HZ, pol, case.channel_noise, FitOptions(method=method)
    fit = fit_spectra(*spectra, lam0sq_m2=LAM0SQ_M2, clean=clean, beam_fwhm_radm2=BEAM_RADM2)
    tables = np.split(fit.components, np.cumsum(fit.summary["n_components"])[:-1])
    # The BIC is worked out here, on the channels, so that no method marks its own work.
    models = np.array(
        [
            np.exp(2j * np.outer(LAMSQ_M2 - LAM0SQ_M2, rows["phi_radm2"]))
            @ (rows["q"] + 1j * rows["u"])
            for rows in tables
        ]
    )
    chi_sq = np.sum(np.abs(pol - models) ** 2, axis=1) / case.channel_noise**2
    bic = chi_sq + 3 * fit.summary["n_components"] * np.log(FREQ_HZ.size)
    return Reconstruction(fit.restored, fit.model, tables, bic)
