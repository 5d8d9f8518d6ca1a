"""Telling FITS, VOTable and text apart by their content, and loading those that must be whole."""

from __future__ import annotations

import gzip
import warnings
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from rmtools_mlclean.errors import OutputError
from rmtools_mlclean.formats.images.unpack import gunzip
from rmtools_mlclean.formats.text import refusal

if TYPE_CHECKING:
    from astropy.table import Table

MAX_VOTABLE_BYTES = 2**29

Kind = Literal["fits", "votable", "text"]


def identify(path: Path, scratch: Path) -> tuple[Kind, Path]:
    """Return a file's kind, and the file itself or a copy without gzip."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
        if start.startswith(b"\x1f\x8b"):
            return identify(gunzip(path, scratch), scratch)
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
    if start.startswith(b"SIMPLE  ="):
        return "fits", path
    return "votable" if b"<VOTABLE" in start.upper() else "text", path


def load_votable(path: Path, name: str) -> Table:
    """Return the first table of a VOTable, which can only be parsed whole."""
    from astropy.io import votable

    if path.stat().st_size > MAX_VOTABLE_BYTES:
        raise refusal(
            name,
            f"it is larger than the {MAX_VOTABLE_BYTES // 2**20} MiB allowed for a VOTable; "
            "save it as FITS, or in parts",
        )
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")
            table = votable.parse(file, verify="ignore").get_first_table()
            return table.to_table(use_names_over_ids=True)
    except (ValueError, IndexError, TypeError, KeyError) as error:
        raise refusal(name, f"it is not a whole VOTable ({error})") from error
