"""A measured Stokes I in each pixel, modelled and passed on as for a catalogue's source."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats
from rmtools_mlclean.core.fitting.rules import without_flagged
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.noise.by_channel import row_medians
from rmtools_mlclean.core.noise.spikes import Packed, step_noise
from rmtools_mlclean.core.observation import ChannelData, Observation
from rmtools_mlclean.core.results import Fit, add_flag
from rmtools_mlclean.core.stokes_i.applying import (
    as_fraction,
    model_stokes_i,
    refer_to_stokes_i,
    with_stokes_i,
)
from rmtools_mlclean.core.stokes_i.model import Reference, StokesI

logger = logging.getLogger(__name__)

ALL_CHANNELS = slice(None)
_SIGNS_SIGMA, _SUM_SIGMA = 1.5, 3.0  # Stokes I of S/N 5 has 4 and 5
_NOISY = 0.3  # of the noise of Q and U
_ROUNDING = 1e-5


def under_measured_i(observation: Observation, flux: Floats) -> tuple[Observation, StokesI]:
    """Model (pixels, channels) of Stokes I, and have the components multiplied by it.

    Its noise changes across the band as that of Q and U does, at a level measured in each pixel.
    """
    with np.errstate(all="ignore"):
        profile = np.where(
            observation.channels.weights > 0, observation.channels.weights**-0.5, np.nan
        )
        flux = np.array(flux, np.float64, order="C")
        usable = np.isfinite(flux) & (flux != 0) & (profile > 0)
        is_lit = _may_be_detected(np.where(usable, flux, 0), np.where(usable, 1 / profile, 0))
        if observation.skip is not None:
            is_lit &= observation.skip == 0
        flux[~is_lit], error = np.nan, np.full(flux.shape, np.nan)
        profile = profile[is_lit] if len(profile) == len(flux) else profile
        error[is_lit] = profile * step_noise(flux[is_lit], usable[is_lit], profile)[:, None]
    pol, weights = without_flagged(observation).channels[:2]
    weights = np.array(np.broadcast_to(weights, flux.shape))
    has_errors = np.full(len(flux), observation.noise.from_weights)
    total = model_stokes_i(observation.axes.channels_hz, flux, error, pol, weights, has_errors)
    if not total.is_detected.any():
        return observation, total
    weighted = replace(observation, data=ChannelData(pol, weights))
    return with_stokes_i(weighted, total, ALL_CHANNELS), total


def _may_be_detected(flux: Floats, inverse_error: Floats) -> Bools:
    """Pass over blank sky. Spikes cannot hide a source's signs, nor a narrow band its sum."""
    even, norm = flux * inverse_error, np.sqrt(np.einsum("nc,nc->n", inverse_error, inverse_error))
    steps = np.diff(even, axis=1)
    scatter = np.sqrt(
        np.einsum("nc,nc->n", steps, steps) / (2 * np.count_nonzero(inverse_error, axis=1))
    )
    by_signs = np.einsum("nc,nc->n", np.sign(flux), inverse_error) > _SIGNS_SIGMA * norm
    return np.asarray(
        by_signs | (np.einsum("nc,nc->n", even, inverse_error) > _SUM_SIGMA * scatter * norm)
    )


def refer_pixels(
    fit: Fit, observation: Observation, total: StokesI, beam_share: float
) -> tuple[Reference, Floats]:
    """Give the fit the flags of Stokes I. Return that, and the gain of its fluxes.

    `beam_share` is how far unlike beams may put a fraction off.
    """
    stokes_i, gain = refer_to_stokes_i(fit, observation, total, ALL_CHANNELS)
    peak = fit.summary
    peak["flags"][peak["n_components"] == 0] &= ~int(Flag.NO_STOKES_I)  # blank sky is no fault
    scaled = np.flatnonzero(gain != 1)
    for spectra in (fit.restored, fit.residual, fit.model):
        spectra[scaled] *= gain[scaled, None]
    if beam_share:
        add_flag(fit, total.is_detected & (peak["n_components"] > 0), Flag.BEAM_MISMATCH)
    return stokes_i._replace(fraction_share=np.hypot(stokes_i.fraction_share, beam_share)), gain


def stokes_i_maps(fit: Fit, stokes_i: Reference) -> dict[str, Floats]:
    """Return `STOKES_I_FIELDS` by name, and add the error of Stokes I to the amplitudes'."""
    peak, rows = fit.summary, fit.components
    of_i = stokes_i.flux, stokes_i.fraction_share, stokes_i.amp_share
    fraction, error, peak["amp_error"] = as_fraction(peak["amp"], peak["amp_error"], *of_i)
    of_owners = [each[rows["spectrum"]] for each in of_i]
    for name in ("amp", "amp0"):
        rows[f"{name}_error"] = as_fraction(rows[name], rows[f"{name}_error"], *of_owners)[2]
    return {
        "stokes_i": stokes_i.flux,
        "stokes_i_error": stokes_i.flux_error,
        "spectral_index": stokes_i.spectral_index,
        "spectral_index_error": stokes_i.index_error,
        "fraction": fraction,
        "fraction_error": error,
    }


def warn_if_measured(model: Floats, variance: Floats, name: str) -> None:
    """Warn if a sample of a Stokes I model, as (pixels, channels), is as noisy as Q and U."""
    usable = np.isfinite(model) & (model != 0)
    with np.errstate(all="ignore"):
        noise = step_noise(model, usable)
        # Noise bends back at each channel, and a curved spectrum does not.
        bends = np.diff(Packed.of(usable).pack(model), 2, axis=1)
        zigzags = np.nansum(bends[:, 1:] * bends[:, :-1], axis=1) < 0
    least = np.fmax(_NOISY * np.median(variance) ** 0.5, _ROUNDING * row_medians(np.abs(model)))
    if np.count_nonzero(zigzags & (noise > least)) > np.isfinite(noise).sum() / 2:
        logger.warning(
            "%s is noisy, but -i takes a smooth model and divides by it; give a measured Stokes I "
            "cube to --stokes-i",
            name,
        )
