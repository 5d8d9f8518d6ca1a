"""The limits of the parameters: those that a band sets, and those of a chosen model."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Record, Records, record
from rmtools_mlclean.core.geometry import Band
from rmtools_mlclean.core.likelihood.state import LIMITS
from rmtools_mlclean.core.model_text import PARAMETERS, ChosenModel, Part
from rmtools_mlclean.core.shapes import INTERNAL, N_SHAPES
from rmtools_mlclean.errors import InputError

_MAX_INDEX = 12.0
_MAX_DEPOLARISATION = 6.0  # of the exponent, at the shortest wavelength
_COMB_SIGMA_FWHM = 2.0  # the widest Gaussian that a comb holds
_MIN_WIDTH_FWHM, _MAX_WIDTH_FWHM = 0.01, 6.0
_IS_SQUARED = np.array([False, False, True, False, True])  # φ, and then each p


def shape_bounds(band: Band, has_channels: bool) -> Floats:
    """Return each p's lower and upper limit, and the scale on which the fit is not linear in it."""
    fwhm_radm2 = band.fwhm_radm2
    seen = _MAX_DEPOLARISATION / max(2 * band.lamsq_min_m2**2, 1e-300)
    narrow = min(seen, (_COMB_SIGMA_FWHM * fwhm_radm2) ** 2)
    gaussian = np.array([0.0, seen if has_channels else narrow, narrow / 2])
    slab = fwhm_radm2 * np.array([_MIN_WIDTH_FWHM, _MAX_WIDTH_FWHM, 1.0])
    # Inside a source, dispersion dims it only as 1 / S.
    return np.transpose([[-_MAX_INDEX, _MAX_INDEX, _MAX_INDEX], gaussian, slab, 4 * gaussian])


def is_wide(band: Band) -> bool:
    """Tell whether the shortest wavelengths see screens that are wider than a comb holds."""
    return bool((shape_bounds(band, True) > shape_bounds(band, False)).any())


def chosen_limits(model: ChosenModel, setup: Record) -> Records:
    """Return the LIMITS of a model. After its parts come the same with only their fixed values."""
    limits, count = record(LIMITS, is_chosen=True, n_held=model.n_held), len(model.parts)
    limits["is_tied"] = [name in model.tied for name in PARAMETERS[1:]]
    for number, part in enumerate(model.parts):
        usual = np.array(
            [[setup["start_radm2"], *setup["low"]], [setup["end_radm2"], *setup["high"]]]
        )
        if part.kind & INTERNAL:
            usual[0, 3] = -usual[1, 3]
        low, high = _with_own(part, usual, bool(setup["has_channels"]))
        limits["low"][0, number], limits["high"][0, number] = low, high
        limits["low"][0, count + number] = np.where(low == high, low, np.minimum(low, usual[0]))
        limits["high"][0, count + number] = np.where(low == high, high, np.maximum(high, usual[1]))
    return limits


def _with_own(part: Part, usual: Floats, has_channels: bool) -> tuple[Floats, Floats]:
    """Channels serve any shape. Depths must be on the grid, and an FDF serves the usual shapes."""
    own = np.transpose([part.limits.get(name, (np.nan, np.nan)) for name in PARAMETERS])
    own = np.where(_IS_SQUARED, own**2, own)
    low, high = np.where(np.isnan(own), usual, own)
    is_free = np.array([False, *[has_channels] * N_SHAPES])
    # With one end given beyond the other's usual place, that one moves too.
    high = np.where(is_free & np.isnan(own[1]), np.maximum(high, low + np.abs(low)), high)
    low = np.where(is_free & np.isnan(own[0]), np.minimum(low, high - np.abs(high)), low)
    low = np.where(
        is_free, low, np.maximum(low, np.minimum(usual[0], [np.inf, *np.zeros(N_SHAPES)]))
    )
    high = np.where(is_free, high, np.minimum(high, usual[1]))
    for place in np.flatnonzero(low > high):
        first, last = np.sqrt(usual[:, place]) if _IS_SQUARED[place] else usual[:, place]
        cure = "widen the range (-l)" if place == 0 else "fit the channels"
        raise InputError(
            f"the model's {PARAMETERS[place]} lies outside the {first:.6g} to {last:.6g} that can "
            f"be fitted here; change it, or {cure}"
        )
    return low, high
