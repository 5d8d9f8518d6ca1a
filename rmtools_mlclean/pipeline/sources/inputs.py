"""Spectra in files. Whatever is not PolSpectra in FITS is first copied into that form."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.tables.fits_rows import as_ascii
from rmtools_mlclean.formats.tables.leakage_levels import StatedLevel
from rmtools_mlclean.formats.tables.polspectra import (
    Labels,
    PolSpectra,
    copy_as_fits,
    spectrum_columns,
    write_polspectra,
)
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCES, STOKES, Spectrum
from rmtools_mlclean.formats.units import point_flux_ratio
from rmtools_mlclean.formats.user_tables.channel_rows import (
    ListedSpectrum,
    has_row_per_source,
    open_spectra_table,
    read_channel_rows,
)
from rmtools_mlclean.formats.user_tables.files import TableFile, identify
from rmtools_mlclean.formats.user_tables.roles import ColumnRoles
from rmtools_mlclean.pipeline.sources.correcting import correct_rows

logger = logging.getLogger(__name__)

Rows: TypeAlias = "range | Ints"

_UNREAD = ListedSpectrum("", Spectrum(np.empty(0), np.empty((len(STOKES), 0))))
_CHANNELS_AT_ONCE = 200_000


class Origin(NamedTuple):
    """A file that names its sources, and where they start in the list of all."""

    path: Path
    first_row: int


class InputFile(NamedTuple):
    path: Path
    rows: range


@dataclass(frozen=True)
class SpectraInputs:
    """Tables whose rows are numbered as one list. `refusals` are of text files left as blanks."""

    tables: tuple[PolSpectra, ...]
    origins: tuple[Origin, ...]
    flux_unit: str
    refusals: tuple[str, ...] = ()
    has_lone_spectra: bool = False  # which have the names of their files, and no origin
    files: tuple[InputFile, ...] = ()
    ionosphere: Ionosphere | None = None  # is taken out as the spectra are read

    @property
    def count(self) -> int:
        return sum(each.table.n_rows for each in self.tables)

    def parts(self, rows: Rows) -> Iterator[tuple[PolSpectra, Ints]]:
        """Share out rows among the tables. They may be in any order within each table."""
        numbers, start = np.asarray(rows, int), 0
        for each in self.tables:
            own = numbers[(numbers >= start) & (numbers < start + each.table.n_rows)] - start
            if own.size:
                yield each, own
            start += each.table.n_rows

    def read(self, rows: Rows) -> tuple[Labels, list[Spectrum | None]]:
        parts = []
        for each, own in self.parts(rows):
            parts.append(each.read(own))
            if self.ionosphere is not None:
                correct_rows(*parts[-1], self.ionosphere, each.table.name)
        labels = _joined([labels for labels, _ in parts])
        return labels, [spectrum for _, spectra in parts for spectrum in spectra]

    def labels(self, rows: Rows) -> Labels:
        return _joined([each.labels(own) for each, own in self.parts(rows)])

    def columns(self, rows: Rows, *names: str) -> list[Records]:
        """Return a few labels of any number of rows."""
        pieces = (self.labels(piece) for piece in self._pieces(rows))
        return list(_joined([{name: each[name] for name in names} for each in pieces]).values())

    def bands_hz(self, rows: Rows | None = None) -> Iterator[Floats]:
        """Yield the frequencies at which each source has Q and U, reading a few rows at a time."""
        for piece in self._pieces(range(self.count) if rows is None else rows):
            for spectrum in self.read(piece)[1]:
                freq_hz, (_, q, u, *_), *_ = spectrum or _UNREAD.spectrum
                yield freq_hz[np.isfinite(freq_hz) & np.isfinite(q) & np.isfinite(u)]

    def _pieces(self, rows: Rows) -> Iterator[Rows]:
        step = _CHANNELS_AT_ONCE // max(1, *(table.most_channels for table in self.tables))
        return (rows[start : start + step] for start in range(0, len(rows), step))


def _joined(parts: Sequence[Labels]) -> Labels:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def open_spectra(
    paths: Sequence[Path], scratch: Path, columns: str = "", leakage: StatedLevel = None
) -> SpectraInputs:
    """Check every file. Among several spectra in text, a bad one keeps an empty row."""
    found, files = _Gathering(scratch, ColumnRoles.parse(columns), leakage), []
    for file in [identify(path, scratch) for path in paths]:
        start = found.count
        found.add(file)
        files.append(InputFile(file.path, range(start, found.count)))
    found.write_waiting()
    if found.count == len(found.refusals):
        raise InputError(found.refusals[0] if found.refusals else f"{paths[0]} holds no spectra")
    if found.count > MAX_SOURCES:
        raise InputError(f"there are {found.count:,} spectra, over the limit of {MAX_SOURCES:,}")
    unit = _common_unit(found.units)
    for cause in found.refusals:
        logger.error("%s; its row is flagged NO_DATA", cause)
    has_lone_spectra = len(found.origins) < len(paths)
    return SpectraInputs(
        tuple(found.tables),
        tuple(found.origins),
        unit,
        tuple(found.refusals),
        has_lone_spectra,
        tuple(files),
    )


@dataclass
class _Gathering:
    """The inputs so far. Small spectra wait, so that many files share one copy."""

    scratch: Path
    said: ColumnRoles
    leakage: StatedLevel
    count: int = 0
    tables: list[PolSpectra] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    units: dict[str, Path] = field(default_factory=dict)  # a file that has each
    refusals: list[str] = field(default_factory=list)
    waiting: list[ListedSpectrum] = field(default_factory=list)
    n_waiting_channels: int = 0

    def add(self, file: TableFile) -> None:
        try:
            table = open_spectra_table(file, self.said)
            if has_row_per_source(table):
                self._add_polspectra(file, table.loaded)
                return
            spectra, unit = read_channel_rows(table, self.said, self.leakage)
            self.units[unit] = file.path
        except InputError as error:
            if file.kind != "text":
                raise
            spectra = [_UNREAD]
            self.refusals.append(str(error))
        if spectra[0].name:
            self.origins.append(Origin(file.path, self.count))
        for each in spectra:
            self.waiting.append(each._replace(name=each.name or plain_name(file.path)))
            self.n_waiting_channels += each.spectrum.freq_hz.size
        self.count += len(spectra)
        if self.n_waiting_channels > _CHANNELS_AT_ONCE:
            self.write_waiting()

    def write_waiting(self) -> None:
        if not self.waiting:
            return
        names, spectra, ra_deg, dec_deg = zip(*self.waiting, strict=True)
        columns = {"cat_id": as_ascii(names), "ra": np.array(ra_deg), "dec": np.array(dec_deg)}
        columns |= spectrum_columns(spectra)
        columns["leakage"] = np.array([each.leakage_level for each in spectra])
        copy = self._new_copy()
        write_polspectra(copy, [columns], len(names), {}, "")
        self.tables.append(PolSpectra.open(copy, f"the spectrum of {names[0]}"))
        self.waiting, self.n_waiting_channels = [], 0

    def _add_polspectra(self, file: TableFile, loaded: object) -> None:
        self.write_waiting()
        plain, name = file.plain, str(file.path)
        if loaded is not None:
            copy_as_fits(loaded, plain := self._new_copy(), name, self.leakage)
        if self.said.roles:
            logger.warning("%s is PolSpectra, whose columns --columns does not change", name)
        self.tables.append(table := PolSpectra.open(plain, name).with_leakage(self.leakage))
        self.origins.append(Origin(file.path, self.count))
        self.units[table.flux_unit] = file.path
        self.count += table.table.n_rows

    def _new_copy(self) -> Path:
        return self.scratch / f"{uuid.uuid4().hex}.fits"


def _common_unit(units: dict[str, Path]) -> str:
    """A file that names no unit may be in any, so then the tables name none."""
    stated = [unit for unit in units if unit]
    for unit in stated:
        if point_flux_ratio(unit, stated[0]) != 1:
            found = " and ".join(f"{units[each]} is in {each}" for each in (stated[0], unit))
            raise InputError(f"{found}; convert one, or run them apart")
    return "" if "" in units else next(iter(units), "")
