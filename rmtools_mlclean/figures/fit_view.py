"""What is shown of one fit, in a figure or on the page."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints, Record, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.core.results import Posterior
from rmtools_mlclean.core.shapes import own_variance_rad2m4, shape_name, shapes_of
from rmtools_mlclean.figures.style import DEPTH_UNIT, handy_unit, plus_minus

_MARGIN_FWHM = 4
_FADED_SHARE = 0.5
_RMS_POINTS = 200
_NOISY_RATIO = 2.5
_POINT_SNR, _BIN_RADIANS, _FEWEST_BINS = 2.0, 0.7, 30
_SYMBOLS = {"alpha": "α", "sigma": "σ", "width": "Δ", "sigma_i": "σᵢ"}


class Channels(NamedTuple):
    """Channels in order of λ², with the error of Q and of U. Those of Stokes I may be NaN."""

    lamsq_m2: Floats
    pol: Complexes
    error: Floats
    dropped: Bools
    stokes_i: Floats | None = None
    stokes_i_error: Floats | None = None
    stokes_i_model: Floats | None = None


class TotalIntensity(NamedTuple):
    """Stokes I is `level` times `shape`, a function of λ² that also multiplies the components."""

    level: float
    shape: Callable[[Floats], Floats]


class Headline(NamedTuple):
    phi_radm2: float
    amp: float


@dataclass(frozen=True, kw_only=True)
class FitView:
    """One fit. Whatever neither the results nor the inputs hold is None, or NaN.

    Attributes:
        components: Rows of `core.results.COMPONENT`.
        model: Q + iU as a function of λ², to be drawn across `band_m2`.
        clean: RM-CLEAN's restored spectrum.
        total: The Stokes I of the fit. Unless `model` has it as an envelope, `channels` were
            divided by its shape.
        posterior: With its draws, for credible bands.
        has_chosen_model: Whether they are all of the one model that the user named.
        note: What is missing, and why.
    """

    title: str
    flux_unit: str
    components: Records
    flags: int = 0
    noise: float = np.nan
    chi_sq_red: float = np.nan
    bic: float = np.nan
    fwhm_radm2: float = np.nan
    headline: Headline | None = None
    phi_radm2: Floats | None = None
    dirty: Complexes | None = None
    clean: Complexes | None = None
    restored: Complexes | None = None
    residual: Complexes | None = None
    model: Prediction | None = None
    band_m2: tuple[float, float] | None = None
    channels: Channels | None = None
    total: TotalIntensity | None = None
    posterior: Posterior | None = None
    has_chosen_model: bool = False
    note: str = ""

    def model_in_flux(self, lamsq_m2: Floats) -> Complexes:
        """Return the model's Q + iU as the telescope would measure it."""
        assert self.model is not None
        pol = replace(self.model, envelope=None)(lamsq_m2)
        return pol if self.total is None else pol * self.total.shape(lamsq_m2)

    def channels_in_flux(self) -> Channels | None:
        """Return the channels as they were measured."""
        channels = self.channels
        if channels is None or self.total is None or (self.model and self.model.envelope):
            return channels
        shape = self.total.shape(channels.lamsq_m2)
        return channels._replace(pol=channels.pol * shape, error=channels.error * np.abs(shape))

    @property
    def heights(self) -> tuple[Floats, Floats]:
        """Each component's amplitude and error. One that has faded by λ₀² has its RMS, and 0."""
        rows = self.components
        rms = rows["snr"] * self.noise
        if not self.noise > 0 and self.model is not None:
            lamsq_m2 = np.linspace(*self.model.band_m2, _RMS_POINTS)
            each = (replace(self.model, rows=row, envelope=None)(lamsq_m2) for row in rows[:, None])
            rms = np.array([np.sqrt(np.mean(np.abs(pol) ** 2)) for pol in each])
        faded = rows["amp"] < _FADED_SHARE * rms
        return np.where(faded, rms, rows["amp"]), np.where(faded, 0, rows["amp_error"])

    @property
    def scale(self) -> tuple[float, str]:
        """The factor for fluxes, and their unit after it."""
        return handy_unit(self.flux_unit, np.append(self.heights[0], 5 * self.noise))

    @property
    def window_radm2(self) -> tuple[float, float]:
        """The depths around the components, or all of them if there are none."""
        rows, phi = self.components, self.phi_radm2
        low, high = (-np.inf, np.inf) if phi is None else (phi[0], phi[-1])
        if len(rows) == 0:
            return (-1.0, 1.0) if phi is None else (low, high)
        # A lone component's error is about half of the resolution over its S/N.
        guesses_radm2 = 2 * rows["phi_error_radm2"] * rows["snr"]
        guess_radm2 = guesses_radm2[guesses_radm2 > 0].min(initial=2e3)
        fwhm_radm2 = self.fwhm_radm2 if self.fwhm_radm2 > 0 else guess_radm2
        reach = _MARGIN_FWHM * fwhm_radm2 + 2 * np.sqrt(own_variance_rad2m4(rows))
        return max(low, min(rows["phi_radm2"] - reach)), min(high, max(rows["phi_radm2"] + reach))

    @property
    def in_window(self) -> slice:
        assert self.phi_radm2 is not None
        first, last = np.searchsorted(self.phi_radm2, self.window_radm2)
        return slice(max(int(first) - 1, 0), int(last) + 1)

    def n_bins(self, most: int) -> int:
        """Return how many points to draw: fewer than the channels if those are many, or faint."""
        rows, channels = self.components, self.channels
        if channels is None or len(rows) == 0:
            return most
        by_noise = (rows["snr"].max() / _POINT_SNR) ** 2
        turn = 2 * np.abs(rows["phi_radm2"]).max() * np.ptp(channels.lamsq_m2)
        wanted = max(by_noise, turn / _BIN_RADIANS, _FEWEST_BINS)
        return int(wanted) if 2 * wanted < min(channels.pol.size, 2 * most) else most

    def points(self, most: int) -> tuple[Floats, Complexes, Floats]:
        """Return λ², Q + iU and the error of the channels that were fitted."""
        assert self.channels is not None
        lamsq_m2, pol, error, dropped = self.channels[:4]
        return binned(lamsq_m2[~dropped], pol[~dropped], error[~dropped], self.n_bins(most))

    def model_curve(self, n_points: int, most: int) -> tuple[Floats, Complexes] | None:
        """Return λ² and the model. Where it turns within a bin, it is averaged as the data are."""
        if self.model is None or self.band_m2 is None or len(self.components) == 0:
            return None
        turn = 2 * np.abs(self.components["phi_radm2"]).max() * np.ptp(self.band_m2)
        if self.channels is None or turn < _BIN_RADIANS * most:
            lamsq_m2 = np.linspace(*self.band_m2, n_points)
            return lamsq_m2, self.model(lamsq_m2)
        predicted = self.channels._replace(pol=self.model(self.channels.lamsq_m2))
        return replace(self, channels=predicted).points(most)[:2]


def binned(
    lamsq_m2: Floats, values: Records, error: Floats, most: int
) -> tuple[Floats, Records, Floats]:
    """Average channels in even steps of λ², if there are more than `most`."""
    if lamsq_m2.size <= most:
        return lamsq_m2, values, error
    edges_m2 = np.linspace(lamsq_m2[0], lamsq_m2[-1], most, endpoint=False)
    return averaged(lamsq_m2, values, error, np.unique(np.searchsorted(lamsq_m2, edges_m2)))


def averaged(
    lamsq_m2: Floats, values: Records, error: Floats, starts: Ints
) -> tuple[Floats, Records, Floats]:
    """Return weighted means of the runs of channels that begin at `starts`, and their errors."""
    weights = error**-2.0
    totals = np.add.reduceat(weights, starts)
    means = (np.add.reduceat(weights * each, starts) / totals for each in (lamsq_m2, values))
    return next(means), next(means), totals**-0.5


def value_range(values: Floats, error: Floats, model: Floats) -> tuple[float, float]:
    """Return a scale that holds the model and the points, but for the few very noisy ones."""
    quiet = error <= _NOISY_RATIO * np.median(error)
    ends = np.concatenate([(values - error)[quiet], (values + error)[quiet], model])
    return float(ends.min()), float(ends.max())


def channel_range(
    view: FitView, curve: tuple[Floats, Complexes] | None, most: int
) -> tuple[float, float]:
    _, pol, error = view.points(most)
    model = np.empty(0) if curve is None else np.append(curve[1].real, curve[1].imag)
    return value_range(np.append(pol.real, pol.imag), np.tile(error, 2), model)


def channel_note(view: FitView, most: int) -> str:
    if view.channels is None:
        return "Model alone"
    n_fitted, n_points = np.count_nonzero(~view.channels.dropped), view.points(most)[0].size
    count = f"{n_fitted:,} channels" + f" in {n_points} bins" * bool(n_points < n_fitted)
    return f"{count}, reduced χ² = {view.chi_sq_red:.2f}" if view.chi_sq_red >= 0 else count


def stokes_i_points(channels: Channels, most: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return λ², Stokes I, its error, and the spectrum that multiplied the model."""
    flux, error, model = channels[4:]
    assert flux is not None
    assert error is not None
    assert model is not None
    known = np.isfinite(flux + error + model)
    lamsq_m2, error = channels.lamsq_m2[known], error[known]
    means = binned(lamsq_m2, flux[known], error, most)
    return *means, binned(lamsq_m2, model[known], error, most)[1]


def stokes_i_scale(view: FitView) -> tuple[float, str]:
    assert view.channels is not None
    assert view.channels.stokes_i_model is not None
    return handy_unit(view.flux_unit, view.channels.stokes_i_model)


def depth_profile(row: Record, height: float, n_points: int) -> tuple[Floats, Floats] | None:
    """Return how a component is spread in depth, scaled to `height`; None if it is not.

    A slab is a box, a screen a Gaussian, and internal dispersion a Gaussian of equal variance.
    """
    from scipy.special import ndtr

    sigma, width, inner = np.nan_to_num(
        [row["sigma_phi_radm2"], row["width_phi_radm2"], row["sigma_internal_radm2"]]
    )
    sigma, width = np.hypot(sigma, inner / 2**0.5), abs(width)
    if not sigma + width > 0:
        return None
    if sigma == 0:
        offsets, heights = width / 2 * np.array([-1, -1, 1, 1]), np.array([0.0, 1, 1, 0])
    else:
        offsets, half = np.linspace(-1, 1, n_points) * (width / 2 + 3.5 * sigma), width / 2
        half = max(half, 1e-3 * sigma)
        heights = ndtr((offsets + half) / sigma) - ndtr((offsets - half) / sigma)
    return row["phi_radm2"] + offsets, height * heights / heights.max()


def is_leakage(components: Records) -> Bools:
    return np.asarray(components["flags"] & Flag.LEAKAGE > 0)


def component_headings(unit: str) -> list[tuple[str, str]]:
    """Return the name and the unit of each of `component_cells`."""
    return [
        ("", ""),
        ("Depth", DEPTH_UNIT),
        ("Amplitude", unit),
        ("Angle at λ = 0", "deg"),
        ("S/N", ""),
        ("Shape", ""),
    ]


def component_cells(row: Record, height: float, factor: float) -> list[str]:
    """Return a component as text, given its entry in `FitView.heights` and a factor for fluxes."""
    amp = plus_minus(factor * row["amp"], factor * row["amp_error"] or np.nan)  # never fixed
    shape = [shape_name(row["shape"]), *["leakage"] * bool(row["flags"] & Flag.LEAKAGE)]
    shape += [
        f"{_SYMBOLS[each.parameter]} = {plus_minus(row[each.field], row[each.error_field])}"
        for each in shapes_of(row["shape"])
    ]
    return [
        str(row["rank"]),
        plus_minus(row["phi_radm2"], row["phi_error_radm2"]),
        f"{factor * height:.3g} (RMS)" if height > row["amp"] else amp,
        plus_minus(row["angle0_deg"], row["angle0_error_deg"]),
        f"{row['snr']:.1f}",
        ", ".join(shape),
    ]
