"""Telling a table's format from its content, and handing it to the reader of that format."""

from __future__ import annotations

import gzip
import logging
import zlib
from pathlib import Path
from typing import Literal, NamedTuple

from rmtools_mlclean.errors import InputError, OutputError
from rmtools_mlclean.formats.images.unpack import gunzip
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCES
from rmtools_mlclean.formats.text import read_text, refusal
from rmtools_mlclean.formats.user_tables import astropy_tables, region_points
from rmtools_mlclean.formats.user_tables.fits_tables import read_fits_tables
from rmtools_mlclean.formats.user_tables.table import UserTable, Vocabulary
from rmtools_mlclean.formats.user_tables.text_table import HEADER_LINES, read_text_table

logger = logging.getLogger(__name__)

Kind = Literal["fits", "votable", "hdf5", "parquet", "text"]
_STARTS: dict[bytes, Kind] = {b"SIMPLE  =": "fits", b"\x89HDF": "hdf5", b"PAR1": "parquet"}


class TableFile(NamedTuple):
    path: Path
    plain: Path  # the file itself, or a copy without gzip
    kind: Kind


def identify(path: Path, scratch: Path) -> TableFile:
    try:
        with path.open("rb") as file:
            start = file.read(4096)
        if start.startswith(b"\x1f\x8b"):
            return identify(gunzip(path, scratch), scratch)._replace(path=path)
    except OutputError:
        raise
    except FileNotFoundError as error:
        raise refusal(path, "the file does not exist") from error
    except IsADirectoryError as error:
        raise refusal(path, "it is a folder; if it is a CASA image, give --sources") from error
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise refusal(path, "its compressed data are cut off or damaged") from error
    except OSError as error:
        raise refusal(path, str(error.strerror).lower()) from error
    otherwise: Kind = "votable" if b"<VOTABLE" in start.upper() else "text"
    kinds = (kind for sign, kind in _STARTS.items() if start.startswith(sign))
    return TableFile(path, path, next(kinds, otherwise))


def open_table(file: TableFile, known: Vocabulary, *, whole_rows: bool = False) -> UserTable:
    """Return a file's first table that has the columns we look for, or else its first."""
    name = str(file.path)
    if file.kind == "fits":
        tables = read_fits_tables(file.plain, name)
    elif file.kind == "votable":
        tables = astropy_tables.read_votables(file.plain, name)
    elif file.kind == "text":
        tables = [_from_text(file, known, whole_rows)]
    else:
        tables = [astropy_tables.read_binary(file.plain, file.kind, name)]
    if not tables:
        raise refusal(name, "it holds no table")
    suited = [table for table in tables if known.is_header(table.columns)] or tables[:1]
    if len(suited) > 1:
        logger.warning("%s has %d such tables, and only the first is read", name, len(suited))
    return suited[0]


def _from_text(file: TableFile, known: Vocabulary, whole_rows: bool) -> UserTable:
    name = str(file.path)
    try:
        text = read_text(file.plain)
    except InputError as error:
        raise InputError(str(error).replace(str(file.plain), name)) from error
    if text.count("\n") > MAX_SOURCES + HEADER_LINES:
        raise refusal(name, f"it has more than the limit of {MAX_SOURCES:,} rows")
    if form := astropy_tables.text_format(text):
        return astropy_tables.read_formatted_text(text, form, name)
    if region_points.is_regions(text):
        return region_points.read_region_points(text, name)
    return read_text_table(text, name, known, whole_rows=whole_rows)
