"""PolSpectra tables (Van Eck et al. 2023): a row for each source, with an array in most cells."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.fields import FLUX
from rmtools_mlclean.core.observation import BandErrors, Calibration
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables.columns import FilledColumn
from rmtools_mlclean.formats.tables.fits_rows import FitsRows, as_ascii, cells, write_rows
from rmtools_mlclean.formats.tables.leakage_levels import StatedLevel, check_levels, level_scale
from rmtools_mlclean.formats.tables.quality import flagged_channels
from rmtools_mlclean.formats.tables.spectra import (
    MAX_SOURCE_CHANNELS,
    MAX_SOURCES,
    STOKES,
    Spectrum,
    typical,
)
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.units import point_flux_ratio

if TYPE_CHECKING:
    from astropy.table import Table

logger = logging.getLogger(__name__)

# All but the spectra of some rows, by the names of their columns. Text is bytes.
Labels: TypeAlias = dict[str, Records]

TEXT_LABELS = ("cat_id", "telescope", "ionosphere", "flux_type", "dataref")
# What extraction may have left in a spectrum, by the flag of its cause. See `Confusion`.
CONFUSION_LABELS = {
    cause: tuple(f"ml_{cause.lower()}_{part}" for part in ("amp", "low", "high"))
    for cause in ("DIFFUSE", "NEIGHBOUR")
}
IONOSPHERE_ERROR = "ml_ionosphere_error"
# Of joined bands: the band of each channel, and the `BandErrors` of every band in turn.
_JOINED = ("ml_band", "ml_band_errors")
NUMBER_LABELS = (
    "ra", "dec", "beam_maj", "beam_min", "beam_pa", "aperture", "leakage", "epoch",
    "integration_time", "interval", "ml_flags", "ml_fraction_error", IONOSPHERE_ERROR,
    *CONFUSION_LABELS["DIFFUSE"], *CONFUSION_LABELS["NEIGHBOUR"],
)  # fmt: skip
_CELLS = ("freq", *STOKES, "channel_width", "quality", "beam_maj", "beam_min", "beam_pa", "leakage")
_UNITS = {
    "deg": ("ra", "dec", "l", "b", "beam_maj", "beam_min", "beam_pa", "aperture"),
    "Hz": ("freq", "channel_width"),
    FLUX: STOKES,
}
_UNIT_OF = {name: unit for unit, names in _UNITS.items() for name in names}
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class PolSpectra:
    """A table in a FITS file. A row whose arrays disagree in length is read as empty."""

    table: FitsRows
    scales: Mapping[str, float]  # to Hz and degrees
    flux_unit: str
    most_channels: int
    leakage: float | str = "leakage"  # every row's level, or the column that has each one's

    @classmethod
    def open(cls, path: Path, name: str) -> PolSpectra:
        """Check the columns and the limits, without reading a spectrum."""
        table = FitsRows.open(path, name)
        for column in ("freq", "stokesQ", "stokesU"):
            if not table.holds_numbers(column.lower()):
                raise refusal(
                    name,
                    f"it is not a PolSpectra table, having no column of numbers called {column}; "
                    "if it is a source list, give it with --sources",
                )
        if table.n_rows > MAX_SOURCES:
            raise refusal(name, f"it has {table.n_rows:,} rows, over the limit of {MAX_SOURCES:,}")
        most = max((int(table.lengths(s, "freq").max()) for s in _stretches(table)), default=0)
        if most > MAX_SOURCE_CHANNELS:
            raise refusal(
                name, f"a row has {most:,} channels, over the limit of {MAX_SOURCE_CHANNELS:,}"
            )
        if table.n_rows and most == 1:
            raise refusal(name, "it is not a PolSpectra table: no row holds a spectrum")
        units = [unit for column in STOKES if (unit := table.units.get(column.lower()))]
        if others := [unit for unit in units if point_flux_ratio(unit, units[0]) != 1]:
            raise refusal(name, f"its Stokes columns differ in unit: {units[0]}, {others[0]}")
        scales = {
            column: _scale(table, column, unit) for unit in ("deg", "Hz") for column in _UNITS[unit]
        }
        return cls(table, scales, "".join(units[:1]), most)

    def with_leakage(self, stated: StatedLevel) -> PolSpectra:
        """Say where the levels of leakage are, and check them."""
        if not isinstance(stated, str | None):
            return replace(self, leakage=stated)
        column, table = stated or "leakage", self.table
        chosen = replace(self, leakage=column if column in table.units else column.lower())
        if stated and not table.holds_numbers(str(chosen.leakage)):
            raise refusal(table.name, f"it has no column of numbers {stated} for --leakage-level")
        try:
            for stored in _stretches(table):
                check_levels(chosen._levels(stored), table.name, column)
        except InputError as error:
            if stated:
                raise
            logger.warning("%s; the column is not used, so give --leakage-level", error)
            return replace(self, leakage=np.nan)
        return chosen

    @property
    def is_joined(self) -> bool:
        return all(map(self.table.holds_numbers, _JOINED))

    def read(self, rows: range | Ints) -> tuple[Labels, list[Spectrum | None]]:
        stored = self._stored(rows)
        columns = [self._cells(stored, name) for name in ("freq", "channel_width", "quality")]
        stokes = zip(*(self._cells(stored, name.lower()) for name in STOKES), strict=True)
        meanings = self._texts(stored, "quality_meanings")
        labels = self._labels(stored, rows)
        parts = zip(*columns, stokes, meanings, labels["leakage"], strict=True)
        spectra = [self._spectrum(*row) for row in parts]
        known = zip(
            labels[IONOSPHERE_ERROR], *(self._cells(stored, n) for n in _JOINED), strict=True
        )
        return labels, [
            each and _calibrated(each, *how) for each, how in zip(spectra, known, strict=True)
        ]

    def labels(self, rows: range | Ints) -> Labels:
        return self._labels(self._stored(rows), rows)

    def _stored(self, rows: range | Ints) -> Records:
        runs = np.split(np.asarray(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
        parts = (self.table.read(range(run[0], run[-1] + 1)).tobytes() for run in runs)
        return np.frombuffer(b"".join(parts), self.table.dtype)

    def _labels(self, stored: Records, rows: range | Ints) -> Labels:
        labels = {name: self._typical(stored, name) for name in NUMBER_LABELS}
        labels["leakage"] = self._levels(stored)
        labels |= {name: np.zeros(len(rows), "S1") for name in TEXT_LABELS}
        for name in set(TEXT_LABELS).intersection(self.table.units):
            labels[name] = as_ascii(self.table.texts(stored, name))
        if not all(labels["cat_id"]):
            numbers = as_ascii(self._texts(stored, "source_number", rows))
            labels["cat_id"] = np.where(labels["cat_id"] == b"", numbers, labels["cat_id"])
        return labels

    def _levels(self, stored: Records) -> Floats:
        if not isinstance(self.leakage, str):
            return np.full(len(stored), self.leakage)
        scale = level_scale(self.table.units.get(self.leakage, ""))
        return self._typical(stored, self.leakage) * scale

    def _spectrum(
        self,
        freq: Any,
        width: Any,
        quality: Any,
        stokes: tuple[Any, ...],
        meanings: str,
        level: float,
    ) -> Spectrum | None:
        size = freq.size
        values = np.full((len(STOKES), size), np.nan)
        for row, cell in zip(values, stokes, strict=True):
            if cell is not None and cell.size:
                if cell.size not in (1, size):
                    return None
                row[:] = cell
        if any(cell is not None and cell.size not in (0, 1, size) for cell in (width, quality)):
            return None
        if quality is not None and quality.size:
            values[:, np.broadcast_to(flagged_channels(quality, meanings), size)] = np.nan
        if width is not None:
            width = np.abs(width.astype(np.float64)) * self.scales["channel_width"]
            if not (width.size and np.isfinite(width).all() and width.all()):
                width = None
            elif (width == width[0]).all():
                width = width[:1]
        return Spectrum(freq.astype(np.float64) * self.scales["freq"], values, width, None, level)

    def _cells(self, stored: Records, column: str) -> list[Any]:
        known = self.table.holds_numbers(column)
        return self.table.arrays(stored, column) if known else [None] * len(stored)

    def _texts(
        self, stored: Records, column: str, otherwise: range | Ints | None = None
    ) -> list[str]:
        if column in self.table.units:
            return self.table.texts(stored, column)
        return [""] * len(stored) if otherwise is None else list(map(str, otherwise))

    def _typical(self, stored: Records, column: str) -> Floats:
        """Return one number a row: of an array by channel, its median."""
        if not self.table.holds_numbers(column):
            return np.full(len(stored), np.nan)
        arrays = self.table.arrays(stored, column)
        values = [cell[0] if cell.size == 1 else typical(cell) for cell in arrays]
        return np.array(values, np.float64) * self.scales.get(column, 1.0)


def _calibrated(spectrum: Spectrum, error_radm2: float, band: Any, errors: Any) -> Spectrum | None:
    known = Calibration(float(error_radm2) if error_radm2 > 0 else 0.0)
    if band is not None and errors is not None:
        if band.size != spectrum.freq_hz.size or errors.size % len(BandErrors._fields):
            return None
        bands = map(BandErrors._make, errors.reshape(-1, len(BandErrors._fields)).tolist())
        known = known._replace(band=band.astype(np.int64), bands=tuple(bands))
    return spectrum._replace(calibration=known) if known.bands or error_radm2 > 0 else spectrum


def spectrum_columns(spectra: Sequence[Spectrum]) -> dict[str, Records]:
    """Return the columns that hold some spectra, with their widths and calibration if joined."""
    columns = {"freq": cells([each.freq_hz for each in spectra])}
    columns |= {key: cells([each.stokes[n] for each in spectra]) for n, key in enumerate(STOKES)}
    columns["Nchan"] = np.array([each.freq_hz.size for each in spectra])
    if known := [each.calibration for each in spectra if each.calibration]:
        columns["channel_width"] = cells([np.asarray(each.width_hz) for each in spectra])
        columns[IONOSPHERE_ERROR] = np.array([each.depth_error_radm2 for each in known])
        columns[_JOINED[0]] = cells([np.asarray(each.band, np.int16) for each in known])
        columns[_JOINED[1]] = cells([np.ravel(each.bands) for each in known])
    return columns


def write_polspectra(
    path: Path,
    chunks: Iterable[Mapping[str, Records]],
    n_rows: int,
    widths: Mapping[str, int],
    flux_unit: str,
    cards: Iterable[Any] = (),
) -> None:
    """Write chunks of the standard's columns. See `write_rows`."""
    units = {name: flux_unit if unit == FLUX else unit for name, unit in _UNIT_OF.items()}
    filled = (
        [FilledColumn(name, values, units.get(name, ""), "") for name, values in chunk.items()]
        for chunk in chunks
    )
    write_rows(path, filled, n_rows, widths, cards)


def copy_as_fits(table: Table, path: Path, name: str, leakage: StatedLevel = None) -> None:
    """Write the columns that we read of a table that astropy has loaded."""
    if not len(table):
        raise refusal(name, "it has no rows")
    arrays = {name.lower() for name in (*_CELLS, *_JOINED, str(leakage))}
    filled = [FilledColumn("ml_row", np.arange(len(table)), "", "")]
    for title, column in table.columns.items():
        key = title.lower()
        if key in (*TEXT_LABELS, "quality_meanings", "source_number"):
            values = as_ascii("" if each is np.ma.masked else str(each) for each in column)
        elif key in arrays or key in NUMBER_LABELS:
            values = cells([_numbers(each) for each in column])
        else:
            continue
        filled.append(FilledColumn(key, values, str(getattr(column, "unit", None) or ""), ""))
    write_rows(path, [filled], len(table), {})


def _numbers(cell: Any) -> Floats:
    """Polspectra writes some cells of a VOTable as text, such as "[0.005]"."""
    try:
        if isinstance(cell, str):
            cell = re.sub(r"np\.float\d+|[\[\](),]", " ", cell).split()
        return np.ma.array(cell, np.float64).filled(np.nan).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def _stretches(table: FitsRows) -> Iterator[Records]:
    step = int(np.clip(2**23 // table.dtype.itemsize, 1, _ROWS_AT_ONCE))
    for start in range(0, table.n_rows, step):
        yield table.read(range(start, min(start + step, table.n_rows)))


def _scale(table: FitsRows, column: str, wanted: str) -> float:
    from astropy import units

    unit = table.units.get(column, "")
    if unit.lower() in ("", wanted.lower(), "degree", "degrees"):
        return 1.0
    try:
        return float(units.Unit(unit).to(wanted))
    except ValueError as error:
        raise refusal(table.name, f"its column {column} is in {unit!r}, not {wanted}") from error
