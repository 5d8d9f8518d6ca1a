"""Setting stored components against their inputs, which must turn out to be the same ones."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import FaradayGrid
from rmtools_mlclean.core.posterior.leakage_prior import expected_leakage
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.core.results import SUMMARY
from rmtools_mlclean.core.shapes import count_parameters
from rmtools_mlclean.core.synthesis import Transform
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.fit_view import Channels, FitView

WITHOUT_LEAKAGE = "The likeliest leakage is taken out of the data."
# A fit leaves nothing at its components' depths, and other data would leave their whole flux.
_LEFT_SIGMA, _LEFT_SHARE = 3.5, 0.03
_POINTS_PER_FWHM = 12
_MOST_POINTS = 4001
_MOST_CHOICES = 20_000


def with_model(view: FitView, model: Prediction) -> FitView:
    """Add the model, and whichever of the restored spectrum and the residual can be derived."""
    view = replace(view, model=model, band_m2=model.band_m2)
    if view.phi_radm2 is None and len(view.components):
        low, high = view.window_radm2
        count = min(int(_POINTS_PER_FWHM * (high - low) / view.fwhm_radm2), _MOST_POINTS)
        view = replace(view, phi_radm2=np.linspace(low, high, count))
    if view.phi_radm2 is None or not (view.restored is None or view.residual is None):
        return view
    in_beam, is_exact = model.in_beam(view.phi_radm2, view.fwhm_radm2)
    if view.restored is None:
        return replace(view, restored=in_beam + (0 if view.residual is None else view.residual))
    return replace(view, residual=view.restored - in_beam) if is_exact else view


def with_fdf(
    view: FitView, model: Prediction, grid: FaradayGrid, dirty: Complexes, rmsf_lags: Complexes
) -> FitView:
    """Add a dirty FDF and what the model leaves of it."""
    residual = dirty - model.response(grid, rmsf_lags)
    if view.flags & Flag.ZERO_CHANNELS:  # the fit had an RMSF of its own
        return with_model(replace(view, phi_radm2=grid.phi_radm2, dirty=dirty), model)
    return _with_spectra(view, model, grid, dirty, residual)


def with_channels(
    view: FitView,
    model: Prediction,
    grid: FaradayGrid,
    channels: Channels,
    n_outliers: float,
    leakage: Floats | None = None,
) -> FitView:
    """Add channels, and their FDF. `n_outliers` were dropped, or an unknown number if NaN.

    `leakage` has the terms of any that was fitted, times its level and Stokes I at λ₀².
    """
    offset_m2, scale = channels.lamsq_m2 - model.lam0sq_m2, np.ones(channels.pol.size)
    if model.envelope is not None:
        scale = np.interp(channels.lamsq_m2, *model.envelope)
    predicted = model(channels.lamsq_m2)
    left, weights = channels.pol - predicted, channels.error**-2.0
    terms = np.zeros((left.size, 0)) if leakage is None else leakage * scale[:, None]
    dropped = np.zeros(left.size, bool)
    if view.flags & Flag.OUTLIER_CHANNELS:
        rough = left - expected_leakage(terms, left, weights)
        parts = rough / scale, predicted / scale, weights * scale**2
        dropped = _dropped(view, *parts, offset_m2, n_outliers)
    leaked = expected_leakage(terms, left, weights * ~dropped)
    channels, left = channels._replace(pol=channels.pol - leaked), left - leaked
    if leakage is not None:  # any stored FDF and CLEAN spectrum still hold it
        view = replace(view, dirty=None, clean=None, note=WITHOUT_LEAKAGE)
    shares = weights * scale * ~dropped / np.sum(weights * scale**2 * ~dropped)
    transform = Transform(offset_m2, grid.start_radm2, grid.step_radm2, grid.size)
    dirty, residual = (transform((each * shares)[None])[0] for each in (channels.pol, left))
    view = replace(view, channels=channels._replace(dropped=dropped))
    model = replace(model, weights=(channels.lamsq_m2, shares * scale))
    return _with_spectra(view, model, grid, dirty, residual)


def reduced_chi_sq(view: FitView) -> float:
    assert view.channels is not None
    assert view.model is not None
    lamsq_m2, pol, error, dropped = view.channels[:4]
    pulls = np.abs((pol - view.model(lamsq_m2)) / error)[~dropped]
    return float(np.sum(pulls**2) / max(2 * pulls.size - count_parameters(view.components), 1))


def _with_spectra(
    view: FitView, model: Prediction, grid: FaradayGrid, dirty: Complexes, residual: Complexes
) -> FitView:
    """Spectra that the run stored are kept."""
    left = np.interp(view.components["phi_radm2"], grid.phi_radm2, np.abs(residual))
    noise = view.noise if view.noise > 0 else view.components["amp_error"]
    if not (left < _LEFT_SIGMA * noise + _LEFT_SHARE * np.abs(dirty).max()).all():
        raise InputError("they are no longer those that were fitted")
    if view.phi_radm2 is None or view.phi_radm2.size != grid.size:
        view = replace(view, phi_radm2=grid.phi_radm2, restored=None, residual=None)
    view = replace(
        view,
        dirty=dirty if view.dirty is None else view.dirty,
        residual=residual if view.residual is None else view.residual,
    )
    return with_model(view, model)


def _dropped(
    view: FitView,
    left: Complexes,
    predicted: Complexes,
    weights: Floats,
    offset_m2: Floats,
    count: float,
) -> Bools:
    """Repeat the fit's last judgement of the channels. A few that it marks may have been let be."""
    from rmtools_mlclean.core.fitting.outliers import find_outliers

    summary = np.zeros(1, SUMMARY)
    summary["n_channels"] = left.size
    if peak := view.headline:
        value = np.sum(weights * predicted * np.exp(-2j * peak.phi_radm2 * offset_m2))
        summary[["phi_radm2", "amp", "angle_deg"]] = peak[0], peak.amp, np.angle(value, True) / 2
    marked = find_outliers(left[None], weights[None], summary, offset_m2)[0]
    if np.isnan(count):
        return np.asarray(marked)
    ranked = np.lexsort((-weights * np.abs(left) ** 2, ~marked))
    chosen, n_suspects = ranked[: int(count)], max(int(marked.sum()), int(count))
    if 1 < math.comb(n_suspects, int(count)) <= _MOST_CHOICES:
        # The channels that were fitted pull the model no way, in amplitude or in angle.
        pulls = weights * left * predicted.conj()
        choices = np.array(list(combinations(ranked[:n_suspects], int(count))))
        chosen = choices[np.abs(pulls.sum() - pulls[choices].sum(axis=1)).argmin()]
    return np.isin(np.arange(left.size), chosen)
