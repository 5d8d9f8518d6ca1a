"""From a fit to the screen of each detected spectrum, with its errors and its flag."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats, Ints
from rmtools_mlclean.core.fields import SCREEN_FIELDS, error_field
from rmtools_mlclean.core.fitting.widening import Added, added_errors
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import Fit, add_flag
from rmtools_mlclean.core.screen.basis import screen_band
from rmtools_mlclean.core.screen.posterior import Draws, draw_screens
from rmtools_mlclean.core.screen.spectra import Channels, channels_of
from rmtools_mlclean.core.shapes import moments
from rmtools_mlclean.core.stokes_i.model import Reference

LEAD = "screen_lead"  # beside `SCREEN_FIELDS`: twice the ln of the odds over the components
_BEHIND = -20.0  # a lead that refutes the screen
_CALM_FWHM = 0.05  # a dispersion that a spectral index can mimic
_CALM_LEAD = -2.0
_UNKNOWN_INDICES = (0.0, -1.4)  # without Stokes I, the draws of both are pooled
_ANY_ANGLE_DEG = 180 / 12**0.5
_SIGMAS_IN_90 = 3.29  # across the central 90 % of a normal law
_AT_ONCE = 48  # spectra, whose grids then stay in the processor's cache


class _Screens(NamedTuple):
    """Each but the last is (2, spectra): the values and their errors."""

    phi_radm2: Floats
    sigma_radm2: Floats
    angle0_deg: Floats
    amp0: Floats
    lead: Floats


def measure_screens(
    fit: Fit,
    observation: Observation,
    options: FitOptions,
    stokes_i: Reference | None = None,
    gain: Floats | None = None,
) -> dict[str, Floats]:
    """Return `SCREEN_FIELDS` and `LEAD` by name, and flag the fit where no screen describes it.

    A measured `stokes_i` gives the fraction. `gain` is what it multiplied the fit's fluxes by.
    """
    count = len(observation)
    flux, share = np.full((2, count), np.nan)
    if stokes_i is not None:
        flux, share = stokes_i.flux, stokes_i.fraction_share
    gain = np.ones(count) if gain is None else gain
    found = _Screens._make([*np.full((4, 2, count), np.nan), np.full(count, np.nan)])
    has_shape = fit.summary["flags"] & (Flag.NO_STOKES_I | Flag.BAD_STOKES_I) == 0
    has_shape &= observation.channels.stokes_i is not None
    for group, indices in ((has_shape, (0.0,)), (~has_shape, _UNKNOWN_INDICES)):
        detected = np.flatnonzero(group & (fit.summary["n_sky"] > 0))
        for first in range(0, detected.size, _AT_ONCE):
            rows = detected[first : first + _AT_ONCE]
            channels = channels_of(fit, observation, options, rows, gain[rows])
            for whole, part in zip(found, _measure(channels, flux[rows], indices), strict=True):
                whole[..., rows] = part
    _cover_misfits(found, fit, np.flatnonzero(found.lead < _BEHIND))
    add_flag(fit, found.lead < _BEHIND, Flag.NOT_A_SCREEN)

    added = _with_leakage(
        added_errors(fit, observation), fit, observation.leakage_size(options) > 0
    )
    results = (
        (found.phi_radm2, added.depth_radm2),
        (found.sigma_radm2, np.zeros(count)),
        (found.angle0_deg, added.angle0_deg),
        (found.amp0 / flux, found.amp0[0] / flux * np.hypot(share, added.amp_share)),
    )
    values = {LEAD: _lead_of_turbulence(found, observation.axes.band.fwhm_radm2)}
    for field, ((value, error), more) in zip(SCREEN_FIELDS[::2], results, strict=True):
        values |= {field.name: value, error_field(field.name): np.hypot(error, more)}
    return values


def _with_leakage(added: Added, fit: Fit, has_leakage: Bools) -> Added:
    """Only the likeliest leakage was subtracted. The peak's errors cover what may be left."""
    peak = fit.summary
    with np.errstate(all="ignore"):
        amp_share = peak["amp_error"] / peak["amp"]
    return added._replace(
        depth_radm2=np.where(has_leakage, peak["phi_error_radm2"], added.depth_radm2),
        angle0_deg=np.where(has_leakage, peak["angle0_error_deg"], added.angle0_deg),
        amp_share=np.where(has_leakage, amp_share, added.amp_share),
    )


def _lead_of_turbulence(found: _Screens, fwhm_radm2: float) -> Floats:
    """Bound the lead, so that no spectrum decides a sum. A calm screen counts against."""
    is_turbulent = found.sigma_radm2[0] > _CALM_FWHM * fwhm_radm2
    return np.clip(found.lead, _BEHIND, np.where(is_turbulent, -_BEHIND, _CALM_LEAD))


def _measure(channels: Channels, flux: Floats, indices: tuple[float, ...]) -> _Screens:
    band = screen_band(channels.lamsq_m2)
    tried = [draw_screens(channels.on_nodes(band, flux, index), band) for index in indices]
    draws = Draws(*(np.column_stack(each) for each in zip(*tried, strict=True)))
    # Angles are taken about their mean, so that none wraps.
    direction = np.sum(draws.intrinsic / np.abs(draws.intrinsic), axis=1)
    turn_deg = _summary(np.angle(draws.intrinsic / direction[:, None], deg=True) / 2)
    turn_deg[0] = (turn_deg[0] + np.angle(direction, deg=True) / 2) % 180
    lead = 2 * draws.ln_evidence.max(axis=1) - channels.score
    return _Screens(
        _summary(draws.offset_radm2 + channels.peak_radm2[:, None]),
        _summary(draws.sigma_radm2),
        turn_deg,
        _summary(np.abs(draws.intrinsic)),
        np.where(draws.chance_of_widest.max(axis=1) > 0.5, -np.inf, lead),
    )


def _summary(draws: Floats) -> Floats:
    """Return the median, and an error that is wide enough for both 68 % and 90 % of the draws."""
    levels = (np.array([0.05, 0.159, 0.5, 0.841, 0.95]) * draws.shape[1]).astype(int)
    lowest, low, middle, high, highest = np.sort(draws)[:, levels].T
    return np.array([middle, np.maximum((high - low) / 2, (highest - lowest) / _SIGMAS_IN_90)])


def _cover_misfits(found: _Screens, fit: Fit, rows: Ints) -> None:
    """Where no screen fits, widen its errors to reach what the components say."""
    if rows.size == 0:
        return
    _, mean_radm2, spread_radm2 = (each[rows] for each in moments(fit.components, len(found.lead)))
    for pair, other in ((found.phi_radm2, mean_radm2), (found.sigma_radm2, spread_radm2)):
        pair[1, rows] = np.hypot(pair[1, rows], pair[0, rows] - other)
    found.angle0_deg[1, rows] = _ANY_ANGLE_DEG
    found.amp0[1, rows] = np.hypot(*found.amp0[:, rows])
