"""The noise of spectra whose Faraday range is so short that their sources fill it.

The engine starts from a spectrum's own power, which here would be the sources', and would then
find nothing significant. What CLEAN left is a better start, and neighbours supply the statistics.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats
from rmtools_mlclean.core.engine.choice import engine_for
from rmtools_mlclean.core.geometry import Band, FaradayGrid, range_in_lobes
from rmtools_mlclean.core.observation import Components, Noise, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import Fit

SHORT_RANGE_FWHM = 8
_POOLED_PIXELS = 32
_ROUNDS = 3
_CLIP = 6.0  # times the pooled variance; above it a pixel holds an unfitted source


def is_short(grid: FaradayGrid, band: Band) -> bool:
    return range_in_lobes(grid, band) < SHORT_RANGE_FWHM


def with_pooled_noise(observation: Observation, options: FitOptions) -> Observation:
    """Give the spectra that have no σ_F the one that they share with their neighbours."""
    expected = observation.expected_noise()
    if (np.isnan(expected) & _is_used(observation) & observation.fdf.dirty.any(axis=1)).any():
        shared = _pooled(own_variances(observation, options), observation)
        expected = np.where(np.isnan(expected), shared, expected)
    return replace(observation, noise=observation.noise._replace(pooled=expected))


def own_variances(observation: Observation, options: FitOptions) -> Floats:
    """Return the σ_F² of each one's residual, after fits on the noise that they share."""
    (dirty, rmsf_lags), engine = observation.fdf, engine_for(observation.axes, options)
    assert observation.clean is not None
    with np.errstate(invalid="ignore"):  # blank pixels
        left = dirty - _convolved(observation.clean, rmsf_lags)
        variances = np.mean(np.abs(left) ** 2, axis=1) / 2
        for _ in range(_ROUNDS):
            fit = engine.fit(replace(observation, noise=Noise(_pooled(variances, observation))))
            expected = _expected_power(fit, observation.axes.grid, rmsf_lags)
            variances = np.sum(np.abs(fit.residual) ** 2, axis=1) / expected
    return np.where(_is_used(observation), variances, np.nan)


def _is_used(observation: Observation) -> Bools:
    return np.ones(len(observation), bool) if observation.skip is None else observation.skip == 0


def _convolved(clean: Components, rmsf_lags: Complexes) -> Complexes:
    size = clean.shape[1]
    rmsf = np.concatenate([rmsf_lags[:, size - 1 : 0 : -1].conj(), rmsf_lags[:, :size]], axis=1)
    response = np.zeros(clean.shape, np.complex128)
    for cell in np.flatnonzero((np.abs(clean) > 0).any(axis=0)):
        response += clean[:, cell, None] * rmsf[:, size - 1 - cell :][:, :size]
    return response


def _expected_power(fit: Fit, grid: FaradayGrid, rmsf_lags: Complexes) -> Floats:
    """Return the summed power that noise of σ_F = 1 leaves in each residual.

    A component absorbs the noise along R and along its slope: of the 2 in a cell, it takes 2|R|²
    and the slope's square over the curvature at the peak.
    """
    rows, heights = fit.components, np.abs(rmsf_lags)
    slopes = np.diff(heights, axis=1, prepend=heights[:, 1:2]) ** 2
    slopes[:, 1:-1] = (slopes[:, 1:-1] + slopes[:, 2:]) / 2
    slopes[:, 0] = 0
    absorbed = heights**2 + slopes / (4 * (1 - heights[:, 1:2]))
    lags = np.abs(grid.phi_radm2 - rows["phi_radm2"][:, None]) / grid.step_radm2
    owners = rows["spectrum"][:, None] % len(absorbed)
    shares = absorbed[owners, np.minimum(np.rint(lags).astype(int), heights.shape[1] - 1)]
    power = np.full(fit.residual.shape, 2.0)
    np.multiply.at(power, rows["spectrum"], np.maximum(1 - shares, 0))
    return np.asarray(power.sum(axis=1))


def _pooled(variances: Floats, observation: Observation) -> Floats:
    """Return the root of the clipped mean over each few dozen neighbours."""
    if observation.noise.neighbours is None:
        return np.sqrt(np.where(variances > 0, variances, np.nan))
    noise, used = np.full(variances.size, np.nan), _is_used(observation)
    for pixels in np.array_split(np.arange(noise.size), -(-noise.size // _POOLED_PIXELS)):
        values = variances[pixels][used[pixels]]
        values = values[np.isfinite(values) & (values > 0)]
        if values.size:
            mean = np.median(values)
            for _ in range(_ROUNDS):
                mean = values[values < _CLIP * mean].mean()
            noise[pixels] = np.sqrt(mean)
    return noise
