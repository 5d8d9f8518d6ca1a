"""Fit Q and U under a measured Stokes I, and pass its errors on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats
from rmtools_mlclean.core.fields import COMPONENT_FIELDS, FLUX, SUMMARY_FIELDS, interval_fields
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.observation import ChannelData, Observation
from rmtools_mlclean.core.results import Fit, add_flag
from rmtools_mlclean.core.stokes_i.model import Reference, StokesI, fit_stokes_i

FAINTEST_ENVELOPE = 1e-6
_MAIN = "main_amp0", "main_fraction0"


def model_stokes_i(
    freq_hz: Floats, flux: Floats, error: Floats, pol: Complexes, weights: Floats, has_errors: Bools
) -> StokesI:
    """Model (sources, ordered channels). Where none fits, its noise goes into the `weights`."""
    with np.errstate(all="ignore"):
        total = fit_stokes_i(freq_hz, np.where(flux == 0, np.nan, flux), error)
        if total.is_measured.any():
            total = total.checked_against(pol, weights)
            weights /= 1 + total.added_variance(pol, weights) * has_errors[:, None] * weights
            weights[np.isnan(total.spectrum)] = 0
    return total


def with_stokes_i(observation: Observation, total: StokesI, channels: slice) -> Observation:
    """Have the components multiplied by the spectrum of Stokes I in these of its channels."""
    data = observation.channels
    with np.errstate(all="ignore"):
        level = total.at(observation.axes.band.reference_hz, channels, data.weights).flux
        envelope = total.spectrum[:, channels] / np.nan_to_num(level, nan=1)[:, None]
    envelope = np.where(np.abs(envelope) > FAINTEST_ENVELOPE, envelope, FAINTEST_ENVELOPE)
    with_envelope = ChannelData(*data[:2], envelope, ~total.is_measured)
    flux = np.where(total.is_detected, level, np.nan)
    return replace(observation, data=with_envelope, stokes_i_flux=flux)


def refer_to_stokes_i(
    fit: Fit, observation: Observation, total: StokesI, channels: slice
) -> tuple[Reference, Floats]:
    """Refer a fit's fluxes to Stokes I in the channels that it kept. Return that, and the gains."""
    weights, reference_hz = observation.channels.weights, observation.axes.band.reference_hz
    with np.errstate(all="ignore"):
        stokes_i = first = total.at(reference_hz, channels, weights)
        if fit.outliers.any():
            stokes_i = total.at(reference_hz, channels, weights * ~fit.outliers)
        gain = np.nan_to_num(stokes_i.flux / first.flux / stokes_i.dilution, nan=1)
    add_flag(fit, ~total.is_detected, Flag.NO_STOKES_I)
    add_flag(fit, total.is_measured, Flag.MEASURED_STOKES_I)
    rows, owners = fit.components, fit.components["spectrum"]
    for table, fields, factor in (
        (fit.summary, SUMMARY_FIELDS, gain),
        (rows, COMPONENT_FIELDS, gain[owners]),
    ):
        for name in (each.name for each in fields if each.unit == FLUX):
            table[name] *= factor
    # An index is relative to the smooth model's, unless the user fixed it.
    is_relative = rows["flags"] & (Flag.MEASURED_STOKES_I | Flag.BAD_STOKES_I) == 0
    added = np.nan_to_num(stokes_i.index_error[owners]) * (is_relative & (rows["alpha_error"] > 0))
    rows["alpha_error"] = np.hypot(rows["alpha_error"], added)
    _refer_posteriors(fit, stokes_i, gain)
    return stokes_i, gain


def _refer_posteriors(fit: Fit, stokes_i: Reference, gain: Floats) -> None:
    summary = fit.summary
    for place in np.flatnonzero(summary["main_amp0"] > 0):
        flux, own = stokes_i.flux[place], summary[place]
        fit.posteriors[place] = fit.posteriors[place]._replace(stokes_i_flux=flux, gain=gain[place])
        shares = stokes_i.fraction_share[place], stokes_i.amp_share[place]
        for of_amp, of_fraction in zip(*map(interval_fields, _MAIN), strict=True):
            own["main_fraction0"], own[of_fraction], own[of_amp] = as_fraction(
                own["main_amp0"], own[of_amp], flux, *shares
            )


def as_fraction(
    amp: Floats, error: Floats, flux: Floats, fraction_share: Floats, amp_share: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return an amplitude over Stokes I, its error, and the amplitude's own with that of I."""
    return (
        amp / flux,
        np.hypot(error, amp * fraction_share) / flux,
        np.hypot(error, amp * np.nan_to_num(amp_share)),
    )
