"""Spectra in files. Whatever is not PolSpectra in FITS is first copied into that form."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.tables.fits_rows import as_ascii, cells
from rmtools_mlclean.formats.tables.polspectra import (
    Labels,
    PolSpectra,
    copy_as_fits,
    write_polspectra,
)
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCES, STOKES, Spectrum
from rmtools_mlclean.formats.tables.table_files import identify, load_votable
from rmtools_mlclean.formats.tables.text_spectra import read_text_spectrum

logger = logging.getLogger(__name__)

_UNREAD = Spectrum(np.empty(0), np.empty((len(STOKES), 0)))


@dataclass(frozen=True)
class SpectraInputs:
    """Tables whose rows are numbered as one list. `refusals` are of text files left as blanks."""

    tables: tuple[PolSpectra, ...]
    origins: tuple[Path | None, ...]  # the file behind each table; None for spectra in text
    flux_unit: str
    refusals: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return sum(each.table.n_rows for each in self.tables)

    def read(self, rows: range) -> tuple[Labels, list[Spectrum | None]]:
        parts = []
        stops = accumulate(each.table.n_rows for each in self.tables)
        for each, stop in zip(self.tables, stops, strict=True):
            start = stop - each.table.n_rows
            if own := range(max(rows.start, start) - start, min(rows.stop, stop) - start):
                parts.append(each.read(own))
        labels = {key: np.concatenate([part[key] for part, _ in parts]) for key in parts[0][0]}
        return labels, [spectrum for _, spectra in parts for spectrum in spectra]


def open_spectra(paths: Sequence[Path], scratch: Path) -> SpectraInputs:
    """Check every file. Among several spectra in text, a bad one keeps an empty row."""
    tables, units, refusals = [], dict[str, Path](), list[str]()
    origins: list[Path | None] = []
    files = [(path, *identify(path, scratch)) for path in paths]
    for is_text, run in groupby(files, lambda file: file[1] == "text"):
        if is_text:
            copy = scratch / f"{uuid.uuid4().hex}.fits"
            units |= _copy_texts([(path, plain) for path, _, plain in run], copy, refusals)
            tables.append(PolSpectra.open(copy, "the spectra in text"))
            origins.append(None)
            continue
        for path, kind, plain in run:
            if kind == "votable":
                table, plain = load_votable(plain, str(path)), scratch / f"{uuid.uuid4().hex}.fits"
                copy_as_fits(table, plain, str(path))
            tables.append(PolSpectra.open(plain, str(path)))
            origins.append(path)
            units[tables[-1].flux_unit] = path
    inputs = SpectraInputs(tuple(tables), tuple(origins), _common_unit(units), tuple(refusals))
    if inputs.count == len(refusals):
        raise InputError(refusals[0] if refusals else f"{paths[0]} holds no spectra")
    if inputs.count > MAX_SOURCES:
        raise InputError(f"there are {inputs.count:,} spectra, over the limit of {MAX_SOURCES:,}")
    for cause in refusals:
        logger.error("%s; its row is flagged NO_DATA", cause)
    return inputs


def _copy_texts(files: list[tuple[Path, Path]], copy: Path, refusals: list[str]) -> dict[str, Path]:
    """Write text spectra as one table, and return a file for each unit that they have."""
    names, units = as_ascii(plain_name(path) for path, _ in files), {}

    def rows() -> Iterator[dict[str, Records]]:
        for row, (path, plain) in enumerate(files):
            try:
                spectrum, unit = read_text_spectrum(plain)
                units[unit] = path
            except InputError as error:
                spectrum = _UNREAD
                refusals.append(str(error).replace(str(plain), str(path)))
            arrays = zip(("freq", *STOKES), (spectrum.freq_hz, *spectrum.stokes), strict=True)
            yield {"cat_id": names[row : row + 1]} | {key: cells([each]) for key, each in arrays}

    write_polspectra(copy, rows(), len(files), {}, "")
    return units


def _common_unit(units: dict[str, Path]) -> str:
    """A file that names no unit may be in any, so then the tables name none."""
    stated = {unit.removesuffix("/beam"): (unit, path) for unit, path in units.items() if unit}
    if len(stated) > 1:
        found = " and ".join(f"{path} is in {unit}" for unit, path in stated.values())
        raise InputError(f"{found}; convert one, or run them apart")
    return "" if "" in units else next(iter(units), "")
