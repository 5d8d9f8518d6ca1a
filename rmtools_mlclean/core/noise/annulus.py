"""The background and the noise of each channel at a source, from the pixels around it.

Pixels are clipped by their whole spectra. A neighbour that is lost in the noise of one channel adds
up over the band, and would pass its depth to the source. The background is a plane, so that a
gradient neither counts as noise nor tilts an annulus that is cut by an edge. Where polarised
emission is left over, its curvature is measured too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats
from rmtools_mlclean.core.noise.by_channel import row_medians
from rmtools_mlclean.core.noise.confusion import Depths
from rmtools_mlclean.core.noise.diffuse import Curved, measure_curved, polarised_spectra
from rmtools_mlclean.core.noise.kriging import Kriging
from rmtools_mlclean.core.noise.spikes import SIGMA_PER_MAD, Packed, running_median

FEWEST_PIXELS = 12
NOISY_SIGMA = 5.0
_CLIP_SIGMA = 3.0
_CLIP_ROUNDS = 4
_PLANE_TERMS = 3
_SMOOTH_TERMS = 3  # of the spectrum of diffuse Stokes I
_FEWEST_BEAMS = 8.0
_WHOLE_SHARE = 0.9  # of the channels; a sample with fewer says little of a map
_LAG_CHANNELS = 4  # far enough for independent noise, and near enough for the same level


class Surroundings(NamedTuple):
    """The first two are (Stokes I Q U, channels), and NaN where too few pixels hold data."""

    background: Floats
    error: Floats  # of the source's own pixel, less any background
    # As (spectra, channels), the 1σ errors of a curved background in Stokes I and in Q + iU.
    i_doubts: Floats | None = None
    pol_doubts: Complexes | None = None


def measure_surroundings(
    values: Floats,
    offsets: Floats,
    beams_per_pixel: float,
    depths: Depths | None,
    *,
    subtract: bool,
) -> Surroundings:
    """Measure an annulus.

    Args:
        values: (pixels, Stokes I Q U, channels), NaN where blank.
        offsets: (pixels, 2) from the source, in beams.
        beams_per_pixel: The area that each stands for, over that of the beam.
        depths: Where to look for curved emission.
        subtract: Whether the background will be subtracted, which adds its error.
    """
    shape = values.shape[1:]
    if len(values) < FEWEST_PIXELS:
        return Surroundings(np.full(shape, np.nan), np.full(shape, np.nan))
    with np.errstate(all="ignore"):
        values = values.reshape(len(values), -1)
        known = np.isfinite(values)
        # Single precision is enough once the bulk of the background is off.
        level = np.nan_to_num(row_medians(values.T))
        values, known = np.where(known, values - level, 0), known.astype(values.dtype)
        basis = np.column_stack([np.ones(len(values)), offsets / np.abs(offsets).max()])
        residual, squares, kept = values, values**2, np.ones(len(values), bool)
        variance = squares.sum(axis=0) / known.sum(axis=0)
        for done in range(_CLIP_ROUNDS):
            now, is_faint = _blank_sky(residual, squares, known, variance, shape[1])
            if done and (now == kept).all():
                break
            kept = now
            plane, leverage, counts = _fit_planes(values, known, basis * kept[:, None])
            residual = basis.astype(values.dtype) @ -plane.T
            residual += values
            residual *= known
            np.square(residual, out=squares)
            variance = (kept.astype(values.dtype) @ squares) / counts
        variance = np.where((counts >= FEWEST_PIXELS) & (variance > 0), variance, np.nan)
        variance, counts = variance.reshape(shape), counts.reshape(shape)
        background = (level + plane[:, 0]).reshape(shape)
        total = pol = None
        if subtract and depths is not None:
            n_known = known[:, shape[1] :].sum(axis=1)
            is_blank = is_faint & (n_known >= _WHOLE_SHARE * n_known.max())
            residual, known = residual.reshape(-1, *shape), known.reshape(-1, *shape)
            total, pol = _curved(residual, offsets, is_blank, variance, depths)
        for stokes, curved in ((slice(1), total), (slice(1, 3), pol)):
            if curved is not None:
                background[stokes] += _parts(curved.at_source)
                left = _parts(curved.noise_residual[kept]) * known[kept, stokes]
                noise = np.sum(left**2, axis=0) / counts[stokes]
                variance[stokes] = np.where(noise > 0, noise, variance[stokes])
        # Under a Gaussian beam, a variance has twice the independent samples that a mean has.
        samples = counts * _independent_share(variance, counts, 2 * beams_per_pixel)
        beams = np.maximum(np.maximum(samples / 2, 2 * samples - counts), _FEWEST_BEAMS)
        variance = variance / (1 - _PLANE_TERMS / beams)
        if subtract:
            variance *= 1 + leverage.reshape(shape) * counts / beams
        # Weights that are themselves noisy make a fit's errors too small by this much.
        variance *= 1 + 2 / np.maximum(samples, _FEWEST_BEAMS)
    background[np.isnan(variance)] = np.nan
    return Surroundings(
        background, np.sqrt(variance), total and total.doubts.real, pol and pol.doubts
    )


def _curved(
    residual: Floats, offsets: Floats, is_blank: Bools, variance: Floats, depths: Depths
) -> tuple[Curved | None, Curved | None]:
    """Measure Stokes I and Q + iU. Stokes I alone is more often curved by the source itself."""
    pol, weights = residual[:, 1] + 1j * residual[:, 2], np.nan_to_num(1 / variance[1:].mean(0))
    spectra = polarised_spectra(pol[is_blank], weights, depths)
    if spectra is None:
        return None, None
    kriging = Kriging(offsets, is_blank)
    curved = measure_curved(pol, kriging, weights, spectra)
    if curved is None or np.isnan(variance[0]).all():
        return None, curved
    smooth = np.vander(depths.scaled_lamsq, _SMOOTH_TERMS)
    i_weights = np.nan_to_num(1 / variance[0])
    return measure_curved(residual[:, 0], kriging, i_weights, smooth), curved


def _parts(values: Complexes) -> Floats:
    """Give (..., channels) an axis for Stokes I, or for Q and U."""
    return np.stack([values.real, values.imag] if np.iscomplexobj(values) else [values], axis=-2)


def noisy_channels(error: Floats) -> Bools:
    """Tell where the noise of (spectra, channels, by frequency) is far from its neighbours'."""
    with np.errstate(all="ignore"):
        packed = Packed.of(error > 0)
        logs = packed.pack(np.log(error))
        reach = int(np.clip(error.shape[1] // 8, 3, 50))
        excess = np.abs(logs - running_median(logs, packed.counts, reach))
        # A channel that is its own median says nothing of the scatter.
        scatter = SIGMA_PER_MAD * row_medians(np.where(excess > 0, excess, np.nan))
        return packed.unpack(excess > NOISY_SIGMA * scatter[:, None])


def _blank_sky(
    residual: Floats, squares: Floats, known: Floats, variance: Floats, n_channels: int
) -> tuple[Bools, Bools]:
    """Tell which pixels stand out neither in total nor in polarised intensity.

    Also tell which hold no source. Diffuse emission may stand out in polarisation alone.
    """
    weights = np.nan_to_num(1 / variance, posinf=0).astype(residual.dtype)
    total, polarised = slice(n_channels), slice(n_channels, None)
    flux = residual[:, total] @ weights[total] / np.sqrt(known[:, total] @ weights[total])
    power = squares[:, polarised] @ weights[polarised] / known[:, polarised].sum(axis=1)
    scores = np.array([flux, np.cbrt(power)])
    kept = np.ones(len(residual), bool)
    for _ in range(3):
        off = np.abs(scores - row_medians(np.where(kept, scores, np.nan))[:, None])
        scatter = SIGMA_PER_MAD * row_medians(np.where(kept, off, np.nan))
        stands_out = off > _CLIP_SIGMA * scatter[:, None]
        kept[:] = ~stands_out.any(axis=0)
    return kept, kept if np.isnan(flux).all() else ~stands_out[0]


def _fit_planes(values: Floats, known: Floats, basis: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each channel's plane, the variance of its middle over a pixel's, and its pixels."""
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    normal = (known.T @ products.astype(known.dtype)).astype(np.float64)
    # Most channels have the same blank pixels as the one before.
    is_new = np.r_[True, (normal[1:] != normal[:-1]).any(axis=1)]
    matrices = normal[is_new].reshape(-1, _PLANE_TERMS, _PLANE_TERMS) + 1e-3 * np.eye(_PLANE_TERMS)
    inverse = np.linalg.inv(matrices)[np.cumsum(is_new) - 1]
    planes = np.einsum("cij,cj->ci", inverse, values.T @ basis.astype(values.dtype))
    return planes.astype(values.dtype), inverse[:, 0, 0], normal[:, 0]


def _independent_share(variance: Floats, counts: Floats, expected: float) -> float:
    """Return the independent samples in a pixel, by how far Q's and U's variances disagree.

    Noise is often correlated over more or less than the beam, but not by a factor of three.
    """
    contrast = (variance[1] - variance[2]) / (variance[1] + variance[2])
    seen = np.isfinite(contrast)
    expected = min(expected, 1.0)
    if seen.sum() < FEWEST_PIXELS:
        return expected
    # With n samples each, the contrast has a variance of 1 / (n + 1).
    changes = contrast[seen][_LAG_CHANNELS:] - contrast[seen][:-_LAG_CHANNELS]
    scatter = SIGMA_PER_MAD * np.median(np.abs(changes)) / 2**0.5
    share = (scatter**-2 - 1) / np.median(counts[1, seen])
    return float(np.clip(share, expected / 3, min(3 * expected, 1)))
