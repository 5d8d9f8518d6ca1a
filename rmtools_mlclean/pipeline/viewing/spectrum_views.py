"""The fits of `mlclean1d`, from its files and RM-Tools'."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.channel_widths import channel_widths_hz
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.posterior.leakage_prior import leakage_terms
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.core.results import Posterior
from rmtools_mlclean.core.stokes_i.shape import StokesIShape
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.fit_view import Channels, FitView, TotalIntensity
from rmtools_mlclean.formats.rmtools.names_1d import sibling
from rmtools_mlclean.formats.rmtools.products_1d import Products, read_clean_spectrum, read_products
from rmtools_mlclean.formats.stokes.ionosphere import as_ionosphere
from rmtools_mlclean.formats.tables.origins import find_origin
from rmtools_mlclean.formats.tables.stored import StoredResults
from rmtools_mlclean.formats.text import read_numbers
from rmtools_mlclean.pipeline.spectra.files import FileJob, posterior_of_file
from rmtools_mlclean.pipeline.spectra.recovery import (
    SpectrumChannels,
    is_placeholder,
    recover_channels,
    stokes_i_model,
)
from rmtools_mlclean.pipeline.viewing import residuals
from rmtools_mlclean.pipeline.viewing.entries import Entry
from rmtools_mlclean.pipeline.viewing.opening import read_keys, spectrum_path

_MODEL_POINTS = 1000
_NO_KEYS = "its _ML_RMclean.json is gone, or is of another fit"


@dataclass(frozen=True)
class SpectrumViews:
    """See `viewer.Views`."""

    results: StoredResults
    moved_to: Path | None

    def from_results(self, entry: Entry) -> FitView:
        view, keys = self._stored(entry)
        if "fwhmRMSF" not in keys:  # release 0.1.0 did not record the band
            return view
        low_m2, high_m2 = lambda_squared_m2(np.array([keys["max_freq"], keys["min_freq"]]))
        model = Prediction(view.components, keys["lam0Sq_m2"], (low_m2, high_m2))
        return residuals.with_model(replace(view, fwhm_radm2=keys["fwhmRMSF"]), model)

    def with_inputs(self, entry: Entry) -> FitView:
        view, keys = self._stored(entry)
        path = self._input(entry)
        products = read_products(path)
        view = replace(view, dirty=products.dirty, fwhm_radm2=products.keys.beam_fwhm_radm2)
        with suppress(InputError):
            view = replace(view, clean=read_clean_spectrum(path, products.grid))
        lam0sq_m2 = self.results.meta.get("lam0Sq_m2", entry.number("lam0Sq_m2"))
        if not abs(products.keys.lam0sq_m2 - lam0sq_m2) <= 1e-9 * lam0sq_m2:
            raise InputError(f"{path} has been synthesised again since the fit")
        model = _model(view, products, keys)
        if keys.get("route") != "fdf":
            try:
                found = recover_channels(read_numbers(path).T, products)
                if "ionosphere" in keys:  # RM-Tools' spectra still hold it
                    found = found.without(self._ionosphere(entry, keys))
                    view = replace(view, dirty=None, clean=None)
                level = keys.get("options", {}).get("leakage_level") or 0.0
                return _with_channels(
                    view, model, found, products, entry.number("nOutliers"), level
                )
            except InputError as error:
                if "ionosphere" in keys:
                    raise
                view = replace(view, note=f"No channels: {error}.")
        return residuals.with_fdf(view, model, products.grid, products.dirty, products.rmsf_lags)

    def with_whole_model(self, entry: Entry) -> FitView:
        keys = self._stored(entry)[1]
        if not keys:
            raise InputError(_NO_KEYS)
        view = self.with_inputs(entry)
        if view.channels is not None:
            return view
        if keys["route"] != "fdf":
            raise InputError(view.note)
        return replace(view, total=_stored_total_intensity(read_products(self._input(entry))))

    def options(self, entry: Entry) -> FitOptions:
        recorded = self._stored(entry)[1]["options"]
        return FitOptions(**{name: value for name, value in recorded.items() if name != "noise"})

    def posterior(self, entry: Entry) -> Posterior | None:
        keys = self._stored(entry)[1]
        if not keys:
            raise InputError(_NO_KEYS)
        ionosphere = self._ionosphere(entry, keys) if "ionosphere" in keys else None
        job = FileJob(self.options(entry), keys["options"]["noise"], ionosphere=ionosphere)
        return posterior_of_file(self._input(entry), job)

    def _ionosphere(self, entry: Entry, keys: dict[str, Any]) -> Ionosphere | None:
        if "ionosphereFile" not in keys:
            return as_ionosphere(keys["ionosphere_rm2"])
        folder = spectrum_path(self.results, entry.values["source"]).parent
        return as_ionosphere(find_origin(keys["ionosphereFile"], folder, self.moved_to))

    def _input(self, entry: Entry) -> Path:
        path = spectrum_path(self.results, entry.values["source"])
        return path if self.moved_to is None else self.moved_to / path.name

    def _stored(self, entry: Entry) -> tuple[FitView, dict[str, Any]]:
        view, path = entry.bare_view(), spectrum_path(self.results, entry.values["source"])
        keys = read_keys(path, entry.components)
        for name, suffix in (("restored", "_ML_FDFclean.dat"), ("residual", "_ML_FDFresid.dat")):
            with suppress(InputError, ValueError):
                phi_radm2, real, imag = read_numbers(sibling(path, suffix)).T
                if keys and (view.phi_radm2 is None or view.phi_radm2.size == real.size):
                    found: dict[str, Any] = {name: real + 1j * imag}
                    view = replace(view, phi_radm2=phi_radm2, **found)
        return view, keys


def _model(view: FitView, products: Products, keys: dict[str, Any]) -> Prediction:
    synthesis = products.keys
    low_m2, high_m2 = lambda_squared_m2(np.array([synthesis.max_freq_hz, synthesis.min_freq_hz]))
    width_hz = channel_widths_hz(products.freq_hz, keys.get("options", {}).get("channel_width_hz"))
    widths_hz = None if width_hz is None else (products.freq_hz, width_hz)
    return Prediction(view.components, synthesis.lam0sq_m2, (low_m2, high_m2), widths_hz=widths_hz)


def _with_channels(
    view: FitView,
    model: Prediction,
    found: SpectrumChannels,
    products: Products,
    n_outliers: float,
    leakage_level: float,
) -> FitView:
    if view.flags & Flag.BAD_STOKES_I and _fits_in_flux(found, model):
        found, view = found.in_flux(), replace(view, dirty=None)
    if found.i_shape is not None:
        view = replace(view, total=_total_intensity(products, found.freq_hz, found.i_shape))
    lamsq_m2, used = lambda_squared_m2(found.freq_hz), np.flatnonzero(np.isfinite(found.pol))[::-1]
    channels = Channels(lamsq_m2[used], found.pol[used], found.error[used], used < 0)
    model = replace(model, pivot_m2=float(lamsq_m2.mean()))
    size = leakage_level * found.i_flux
    leakage = size * leakage_terms(found.freq_hz)[used] if size > 0 else None
    return residuals.with_channels(view, model, products.grid, channels, n_outliers, leakage)


def _total_intensity(products: Products, freq_hz: Floats, shape: Floats) -> TotalIntensity | None:
    level = float(products.keys.raw["Ifreq0"])
    if np.allclose(level * shape, 1, rtol=1e-5):  # RM-Tools' stand-in, when it has no Stokes I
        return None
    return TotalIntensity(level, StokesIShape.of_channels(freq_hz, shape))


def _stored_total_intensity(products: Products) -> TotalIntensity | None:
    """Return what RM-Tools divided by, for a fit that had only its FDF."""
    keys = products.keys
    freq_hz = np.geomspace(keys.min_freq_hz, keys.max_freq_hz, _MODEL_POINTS)
    level, model, _ = stokes_i_model(keys.raw, freq_hz)
    if is_placeholder(keys.raw, model) and level != 1:
        raise InputError("RM synthesis was given a model of Stokes I, and did not store it")
    return _total_intensity(products, freq_hz, model / level)


def _fits_in_flux(channels: SpectrumChannels, model: Prediction) -> bool:
    """Before 0.3.0, a spectrum was divided even by a Stokes I model that was flagged."""
    predicted = model(lambda_squared_m2(channels.freq_hz))
    flux, divided = (
        np.abs(each.pol - predicted) / each.error for each in (channels.in_flux(), channels)
    )
    return bool(np.nanmedian(flux) <= np.nanmedian(divided))
