"""The fits of `mlcleancat`, from its tables and from the spectra that it read."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.fitting.stokes_i import shape_as_fitted
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.fit_view import Channels, FitView
from rmtools_mlclean.formats.paths import is_there
from rmtools_mlclean.formats.tables.origins import find_origin, recorded_columns
from rmtools_mlclean.formats.tables.spectra import Spectra, Spectrum
from rmtools_mlclean.formats.tables.stored import StoredResults, beside
from rmtools_mlclean.pipeline.sources.channels import prepare
from rmtools_mlclean.pipeline.sources.fit import FAINTEST_ENVELOPE
from rmtools_mlclean.pipeline.sources.inputs import SpectraInputs, open_spectra
from rmtools_mlclean.pipeline.viewing import residuals
from rmtools_mlclean.pipeline.viewing.entries import Entry
from rmtools_mlclean.pipeline.viewing.opening import spellings

_SAMPLES_PER_FWHM = 8
_MOST_DEPTHS = 40_001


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
        freq_hz, stokes, width_hz = self._spectrum(entry)
        asked = str(self.results.meta.get("ML_CHWID", 0))
        asked_hz = asked if asked == "auto" else float(asked)
        prepared = prepare(Spectra(np.zeros(1, int), freq_hz, stokes[:, None], width_hz), asked_hz)
        if prepared is None or not prepared[0].weights.any():
            raise InputError("they hold no channels of this source")
        data, total = prepared
        used = np.flatnonzero(data.weights[0] > 0)[::-1]
        lamsq_m2, error = lambda_squared_m2(data.freq_hz[used]), data.weights[0, used] ** -0.5
        channels, model = Channels(lamsq_m2, data.pol[0, used], error, used < 0), _model(entry)
        envelope = np.ones(used.size)
        if total.is_detected[0] and entry.number("stokesI") > 0:
            spectrum = total.spectrum[0, used]
            dilution = total.at(entry.number("freq0_Hz"), slice(None), data.weights).dilution
            envelope = spectrum / entry.number("stokesI") * np.nan_to_num(dilution, nan=1)
            envelope[np.abs(envelope) < FAINTEST_ENVELOPE] = FAINTEST_ENVELOPE
            envelope = shape_as_fitted(envelope[None], np.array([view.flags]))[0]
            channels = channels._replace(
                stokes_i=total.measured[0, used],
                stokes_i_error=np.sqrt(total.variance[0, used]),
                stokes_i_model=spectrum,
            )
        if not data.has_errors[0]:
            channels = channels._replace(error=error * view.noise * np.linalg.norm(envelope))
        model = replace(
            model,
            widths_hz=(data.freq_hz, data.width_hz) if asked_hz else None,
            envelope=(lamsq_m2, envelope),
        )
        view = residuals.with_channels(
            view, model, _grid(entry), channels, entry.number("nOutliers")
        )
        return replace(view, band_m2=(lamsq_m2[0], lamsq_m2[-1]))

    def _spectrum(self, entry: Entry) -> Spectrum:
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
        return open_spectra([path], self.scratch, recorded_columns(self.results.meta))

    def _table(self, origin: str) -> SpectraInputs:
        path = find_origin(origin, self.results.path.parent, self.moved_to)
        if not is_there(path) and "ML_BOX" in self.results.meta:  # the run extracted them
            path = beside(self.results.path, "spectra.fits")
        if path not in self.tables:
            try:
                self.tables[path] = self._open(path)
            except InputError as error:
                self.tables[path] = error
        if isinstance(table := self.tables[path], InputError):
            raise table
        return table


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
