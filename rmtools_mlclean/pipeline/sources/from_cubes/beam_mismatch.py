"""How wrong a fraction is when Stokes I has another beam than Q and U.

Both give the flux of a point source, but they see different shares of a resolved one. So the
source's size is measured in Stokes I, as that of a round Gaussian.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.stokes.beams import middling_beam_deg
from rmtools_mlclean.pipeline.sources.from_cubes.apertures import Apertures
from rmtools_mlclean.pipeline.sources.from_cubes.stamps import Stamp

_OWN_SHARES = np.arange(0, 0.96, 0.01)  # of the area of a source as it is seen; the rest is beam
_MOST_PARTS = 8  # of the band, within each of which a beam that changes is taken to be one
_HARMLESS_ERROR = 0.02
_SIGNIFICANT = 3.0


class Mismatch(NamedTuple):
    fraction_error: float = 0.0  # over the fraction
    matters: bool = False  # it is large, and more than the noise of Stokes I would give


def measure_mismatch(
    apertures: Apertures, own: Stamp, wide: Stamp, values: Floats, spectrum: Floats, error: Floats
) -> Mismatch:
    """Judge one source.

    Args:
        own: The pixels that give its spectrum.
        wide: Those that give its size.
        values: Stokes I in `wide`, less any background, as (pixels, channels).
        spectrum: Its Stokes I.
        error: The error of that, NaN where it is not known.
    """
    has_errors = bool((error > 0).any())
    weights = np.nan_to_num(error**-2.0 if has_errors else np.ones(error.size)) * (spectrum**2 > 0)
    channels = np.flatnonzero(weights)
    if channels.size == 0:
        return Mismatch()
    n_parts = min(max(len(apertures.i_beams_deg), len(apertures.beams_deg)), _MOST_PARTS)
    parts = np.array_split(channels, min(n_parts, channels.size))
    i_beams, q_beams = (
        np.array([middling_beam_deg(np.broadcast_to(each, (error.size, 3))[p]) for p in parts])
        for each in (apertures.i_beams_deg, apertures.beams_deg)
    )
    sizes_deg = i_beams[:, 0].mean() * np.sqrt(_OWN_SHARES / (1 - _OWN_SHARES))
    explained = sum(
        _explained(wide, values[:, part], weights[part], _widened(beam[None], sizes_deg))
        for part, beam in zip(parts, i_beams, strict=True)
    )
    size_deg = sizes_deg[np.argmax(explained)]
    in_i, in_q = (_reading(apertures, own, beams, size_deg) for beams in (i_beams, q_beams))
    fraction_error = float(np.sqrt(np.mean((1 - in_i / in_q) ** 2)))
    snr = np.nansum(spectrum * weights) / np.sqrt(weights.sum()) if has_errors else np.inf
    matters = fraction_error > _HARMLESS_ERROR and fraction_error * snr > _SIGNIFICANT
    return Mismatch(fraction_error, bool(matters))


def _explained(wide: Stamp, values: Floats, weights: Floats, shapes_deg: Floats) -> Floats:
    """Return how much of the mean image's χ² each Gaussian explains."""
    pulls = np.isfinite(values) @ weights
    image = np.nan_to_num(np.nan_to_num(values) @ weights / np.sqrt(pulls))
    # The slopes let the peak lie a little off the listed position, which is then not taken as size.
    terms = np.vstack([np.ones(len(image)), wide.offsets]) * np.sqrt(pulls)
    basis = wide.profile(shapes_deg)[:, None, :] * terms
    overlaps = basis @ image
    inverses = np.linalg.pinv(basis @ basis.swapaxes(1, 2), hermitian=True)
    return np.asarray(np.einsum("si,sij,sj->s", overlaps, inverses, overlaps))


def _reading(apertures: Apertures, own: Stamp, beams_deg: Floats, size_deg: float) -> Floats:
    """Return, for each beam, what is extracted from a Gaussian source of a given flux."""
    seen_deg = _widened(beams_deg, size_deg)
    peak = 1 / seen_deg[:, :2].prod(axis=1)
    if apertures.unit.grows_with_beam:
        peak *= beams_deg[:, :2].prod(axis=1)
    weights = apertures.weights(own, beams_deg)
    return np.asarray(peak * np.sum(weights * own.profile(seen_deg), axis=1))


def _widened(beams_deg: Floats, size_deg: Floats | float) -> Floats:
    major, minor, angle_deg = beams_deg.T
    axes = np.broadcast_arrays(np.hypot(major, size_deg), np.hypot(minor, size_deg), angle_deg)
    return np.column_stack(axes)
