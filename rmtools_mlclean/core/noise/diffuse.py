"""Diffuse emission that is curved within an annulus, so that a plane leaves some of it.

It lies at a few depths, so a few spectra describe it. Each has a map, which is predicted at the
source. That adds noise at those depths alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.noise.confusion import STEPS_PER_FWHM, Depths
from rmtools_mlclean.core.noise.kriging import Kriging

_FEWEST_SAMPLES = 20
_SEARCHED_SAMPLES = 48
_SIGNIFICANT = 6.0  # sigma, of the mean power at a depth
_MOST_DEPTHS = 24
_MOST_MODES = 8
_CHANNELS_PER_MODE = 4
_FAINTEST_MODE = 1.8  # its map's variance, over the noise's


class Curved(NamedTuple):
    """What a plane missed, in Q + iU or in Stokes I."""

    at_source: Complexes  # (channels,)
    doubts: Complexes  # (modes, channels), each the 1σ error of `at_source` along one spectrum
    noise_residual: Complexes  # (samples, channels) without it, scaled back to the whole noise


def polarised_spectra(residual: Complexes, weights: Floats, depths: Depths) -> Complexes | None:
    """Return (channels, n) thin spectra that span what stands above the noise, if anything does."""
    if len(residual) < _FEWEST_SAMPLES or not weights.any():
        return None
    spread = residual[:: -(-len(residual) // _SEARCHED_SAMPLES)]
    power = np.mean(depths.heights(spread, weights) ** 2, axis=0)
    found = np.flatnonzero(power > np.median(power) * (1 + _SIGNIFICANT / len(spread) ** 0.5))
    if found.size == 0:
        return None
    found = found[np.argsort(-power[found])[:_MOST_DEPTHS]]
    near = np.add.outer(found, np.arange(-STEPS_PER_FWHM, STEPS_PER_FWHM + 1))
    return np.asarray(depths.waves[:, np.unique(near.clip(0, power.size - 1))].conj())


def measure_curved(
    residual: Complexes | Floats,
    kriging: Kriging,
    weights: Floats,
    spectra: Complexes | Floats,
) -> Curved | None:
    """Return None if no map stands above the noise.

    Args:
        residual: (samples, channels) less a plane, real or complex, and 0 where not known.
        kriging: Of the samples that hold no source.
        weights: Of the channels, which need be only roughly their inverse variances.
        spectra: (channels, n) that span the emission, real if `residual` is.
    """
    root = np.sqrt(weights).astype(np.float32)
    unweight = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
    weighted, is_blank = residual * root, kriging.is_usable
    modes = _modes(weighted[is_blank], spectra * root[:, None])
    maps = weighted @ modes.conj()
    left = (weighted - maps @ modes.T) / np.sqrt(1 - np.sum(np.abs(modes) ** 2, axis=1))
    n_parts = 2 if np.iscomplexobj(residual) else 1
    variance = np.mean(np.abs(left[is_blank]) ** 2, axis=0) @ np.abs(modes) ** 2
    is_seen = np.mean(np.abs(maps[is_blank]) ** 2, axis=0) > _FAINTEST_MODE * variance
    if not (is_seen.any() and np.isfinite(left).all() and variance.all()):
        return None
    noise = np.sqrt(variance[is_seen] / n_parts)
    scaled = maps[:, is_seen] / noise
    value, error = kriging.predict(np.stack([scaled.real, scaled.imag][:n_parts], axis=2))
    shapes = noise[:, None] * modes.T[is_seen] * unweight
    return Curved(value @ [1, 1j][:n_parts] @ shapes, error[:, None] * shapes, left * unweight)


def _modes(weighted: Complexes | Floats, spectra: Complexes | Floats) -> Complexes:
    """Return (channels, modes), the orthonormal sums of `spectra` that hold the most power."""
    spectra = spectra.astype(np.result_type(spectra, np.float64))
    sizes, sums = np.linalg.eigh(spectra.conj().T @ spectra)
    is_distinct = sizes > 1e-6 * sizes[-1]
    basis = (spectra @ (sums[:, is_distinct] / np.sqrt(sizes[is_distinct]))).astype(weighted.dtype)
    maps = weighted @ basis.conj()
    n_channels = np.count_nonzero(spectra.any(axis=1))
    most = min(_MOST_MODES, n_channels // _CHANNELS_PER_MODE)
    return np.asarray(basis @ np.linalg.eigh(maps.T @ maps.conj())[1][:, ::-1][:, :most])
