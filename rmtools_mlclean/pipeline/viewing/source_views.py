"""The fits of `mlcleancat`, from its tables and from the spectra that it read."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.posterior.leakage_prior import leakage_terms
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.core.results import Posterior
from rmtools_mlclean.core.stokes_i.applying import FAINTEST_ENVELOPE
from rmtools_mlclean.core.stokes_i.model import StokesI
from rmtools_mlclean.core.stokes_i.shape import StokesIShape
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.fit_view import Channels, FitView, TotalIntensity
from rmtools_mlclean.formats.paths import is_there
from rmtools_mlclean.formats.stokes.ionosphere import recorded_ionosphere
from rmtools_mlclean.formats.tables.origins import find_origin, recorded_columns, recorded_origins
from rmtools_mlclean.formats.tables.spectra import Spectrum, by_band
from rmtools_mlclean.formats.tables.stored import StoredResults, beside
from rmtools_mlclean.pipeline.sources.channels import Channels as SourceChannels
from rmtools_mlclean.pipeline.sources.channels import prepare
from rmtools_mlclean.pipeline.sources.fit import draw_again
from rmtools_mlclean.pipeline.sources.inputs import SpectraInputs, open_spectra
from rmtools_mlclean.pipeline.sources.settings import SourceSettings
from rmtools_mlclean.pipeline.tiling.products import recorded_options
from rmtools_mlclean.pipeline.viewing import residuals
from rmtools_mlclean.pipeline.viewing.entries import Entry
from rmtools_mlclean.pipeline.viewing.opening import spellings
from rmtools_mlclean.pipeline.viewing.redrawing import recorded_number

_SAMPLES_PER_FWHM = 8
_MOST_DEPTHS = 40_001
_IN_FLUX = int(Flag.NO_STOKES_I | Flag.BAD_STOKES_I)
_SAME_INDEX = 1e-3


@dataclass(frozen=True)
class SourceViews:
    """See `viewer.Views`. Tables are kept open, or else their refusals are kept."""

    results: StoredResults
    moved_to: Path | None
    scratch: Path
    tables: dict[Path, SpectraInputs | InputError] = field(default_factory=dict)

    def from_results(self, entry: Entry) -> FitView:
        view = replace(entry.bare_view(), fwhm_radm2=entry.number("fwhmRMSF"))
        return residuals.with_model(view, _model(entry)) if view.fwhm_radm2 > 0 else view

    def with_inputs(self, entry: Entry) -> FitView:
        view = replace(entry.bare_view(), fwhm_radm2=entry.number("fwhmRMSF"))
        if not view.fwhm_radm2 > 0:
            raise InputError("it was not fitted, or the table of sources is gone")
        spectra, asked_hz = next(by_band([self._spectrum(entry)]), None), self._asked_width_hz
        prepared = spectra and prepare(spectra, asked_hz)
        if prepared is None or not prepared[0].weights.any():
            raise InputError("they hold no channels of this source")
        data, total = prepared
        used = np.flatnonzero(data.weights[0] > 0)[::-1]
        lamsq_m2, error = lambda_squared_m2(data.freq_hz[used]), data.weights[0, used] ** -0.5
        channels = Channels(lamsq_m2, data.pol[0, used], error, used < 0)
        model = replace(
            _model(entry), widths_hz=(data.freq_hz, data.width_hz) if asked_hz else None
        )
        if total.is_detected[0] and entry.number("stokesI") > 0:
            channels = channels._replace(
                stokes_i=total.measured[0, used],
                stokes_i_error=np.sqrt(total.variance[0, used]),
                stokes_i_model=total.spectrum[0, used],
            )

        def as_fitted(weights: Floats) -> FitView:
            level, shape = _stokes_i(entry, total, used, weights)
            envelope = np.ones(used.size) if shape is None else shape.values
            scale = 1 if data.has_errors[0] else view.noise * np.linalg.norm(envelope)
            return residuals.with_channels(
                replace(view, total=None if shape is None else TotalIntensity(level, shape)),
                replace(model, envelope=(lamsq_m2, envelope)),
                _grid(entry),
                channels._replace(error=error * scale),
                entry.number("nOutliers"),
                self._leakage(data, used, level),
            )

        found = as_fitted(data.weights)
        if total.is_measured[0] and found.channels and found.channels.dropped.any():
            # What the noise of Stokes I dilutes depends on which channels were kept.
            data.weights[0, used[found.channels.dropped]] = 0
            found = as_fitted(data.weights)
        return replace(found, band_m2=(lamsq_m2[0], lamsq_m2[-1]))

    def with_whole_model(self, entry: Entry) -> FitView:
        view, width_hz = entry.bare_view(), self._asked_width_hz
        is_known = view.flags & _IN_FLUX and entry.number("max_freq") > 0
        if isinstance(width_hz, str) or not is_known:
            return self.with_inputs(entry)
        widths_hz = np.array([entry.number("max_freq")]), np.array([width_hz])
        return replace(
            view, model=replace(_model(entry), widths_hz=widths_hz if width_hz else None)
        )

    def options(self, entry: Entry) -> FitOptions:
        return recorded_options(self.results.meta)

    def posterior(self, entry: Entry) -> Posterior | None:
        meta = self.results.meta
        settings = SourceSettings(
            phi_max_radm2=recorded_number(meta, "ML_PHIMX"),
            cutoff=recorded_number(meta, "ML_CUT"),
            options=self.options(entry),
        )
        return draw_again(by_band([self._spectrum(entry)]), settings)

    def _leakage(self, data: SourceChannels, used: Ints, flux: float) -> Floats | None:
        size = data.leakage_level[0] * flux
        if not (size > 0 and self.results.meta.get("ML_POST")):
            return None
        band = data.calibration.band if data.calibration else None
        return np.asarray(size * leakage_terms(data.freq_hz, band)[used])

    @property
    def _asked_width_hz(self) -> float | str:
        asked = str(self.results.meta.get("ML_CHWID", 0))
        return asked if asked == "auto" else float(asked)

    def _spectrum(self, entry: Entry) -> Spectrum:
        """Return it with the level of leakage that the run gave it."""
        return self._input(entry)._replace(leakage_level=entry.number("leakageLevel"))

    def _input(self, entry: Entry) -> Spectrum:
        meta, row, name = self.results.meta, entry.values["row"], entry.values["source"]
        numbers = takewhile(lambda number: f"ML_IN{number}" in meta, count(1))
        earlier = [number for number in numbers if meta[f"ML_ROW{number}"] <= row]
        if earlier:
            table, row = (
                self._table(meta[f"ML_IN{earlier[-1]}"]),
                row - meta[f"ML_ROW{earlier[-1]}"],
            )
            if row < table.count:
                labels, (spectrum,) = table.read(range(row, row + 1))
                if spectrum is not None and labels["cat_id"][0].decode() == name:
                    return spectrum
        if "ML_INDIR" not in meta:
            raise InputError("they no longer hold this source in its row")
        folder = self.results.path.parent
        places = [find_origin(meta["ML_INDIR"], folder) / each for each in spellings(name)]
        places += [folder / each.name for each in places]
        if self.moved_to is not None:
            places = [self.moved_to / each.name for each in places]
        _, (spectrum,) = self._open(next(filter(is_there, places), places[0])).read(range(1))
        if spectrum is None:
            raise InputError("they no longer hold this source")
        return spectrum

    def _open(self, path: Path) -> SpectraInputs:
        meta = self.results.meta
        inputs = open_spectra([path], self.scratch, recorded_columns(meta))
        if self._own_spectra:  # which were written corrected
            return inputs
        folder, origin = self.results.path.parent, recorded_origins(meta).get("ionosphere")
        file = origin and find_origin(origin, folder, self.moved_to)
        return replace(inputs, ionosphere=recorded_ionosphere(meta, file or None))

    @property
    def _own_spectra(self) -> str:
        """The name of the spectra that the run wrote itself, if it did."""
        meta = self.results.meta
        return "spectra.fits" if "ML_BOX" in meta else "joined.fits" if "ML_JOIN" in meta else ""

    def _table(self, origin: str) -> SpectraInputs:
        path = find_origin(origin, self.results.path.parent, self.moved_to)
        if not is_there(path) and self._own_spectra:
            path = beside(self.results.path, self._own_spectra)
        if path not in self.tables:
            try:
                self.tables[path] = self._open(path)
            except InputError as error:
                self.tables[path] = error
        if isinstance(table := self.tables[path], InputError):
            raise table
        return table


def _stokes_i(
    entry: Entry, total: StokesI, used: Ints, weights: Floats
) -> tuple[float, StokesIShape | None]:
    """Return the level of Stokes I that the amplitudes refer to, and its shape if they have it."""
    if entry.values["flags"] & _IN_FLUX or not entry.number("stokesI") > 0:
        return np.nan, None
    now = total.at(entry.number("freq0_Hz"), slice(None), weights)
    change = abs(now.spectral_index[0] - entry.number("spectralIndex"))
    if not total.is_detected[0] or change > entry.number("dSpectralIndex") + _SAME_INDEX:
        raise InputError("their Stokes I is no longer the one that was fitted")
    level = entry.number("stokesI") / np.nan_to_num(now.dilution[0], nan=1)
    values = total.spectrum[0, used] / level
    values[np.abs(values) < FAINTEST_ENVELOPE] = FAINTEST_ENVELOPE
    lamsq_m2 = lambda_squared_m2(total.freq_hz[used])
    return level, StokesIShape(lamsq_m2, values, total.smooth[0, used] / level)


def _model(entry: Entry) -> Prediction:
    freq_hz = np.array([entry.number(name) for name in ("freq0_Hz", "max_freq", "min_freq")])
    lam0sq_m2, low_m2, high_m2 = lambda_squared_m2(freq_hz)
    return Prediction(entry.components, lam0sq_m2, (low_m2, high_m2))


def _grid(entry: Entry) -> FaradayGrid:
    """Return the range that was searched, sampled finely enough to draw."""
    reach_radm2, fwhm_radm2 = entry.number("phiMax_rm2"), entry.number("fwhmRMSF")
    reach_fwhm = reach_radm2 / fwhm_radm2
    half = int(max(min(_SAMPLES_PER_FWHM * reach_fwhm, _MOST_DEPTHS // 2), 3 * reach_fwhm, 1))
    return FaradayGrid(-reach_radm2, reach_radm2 / half, 2 * half + 1)
