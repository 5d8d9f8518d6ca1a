"""The joint table of many spectra, as ECSV or FITS."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.atomic import staged
from rmtools_mlclean.formats.paths import is_there
from rmtools_mlclean.formats.tables.columns import FilledColumn, as_table
from rmtools_mlclean.formats.tables.ecsv import write_ecsv
from rmtools_mlclean.version import VERSIONS

if TYPE_CHECKING:
    from astropy.table import Table


def check_catalogue_path(path: Path, inputs: Sequence[Path]) -> None:
    """Refuse, before any work, a catalogue that could not be written."""
    cause = ""
    if path.suffix.lower() not in (".ecsv", ".fits"):
        cause = "its name must end in .ecsv or .fits"
    elif not os.access(f"{path.parent}/.", os.W_OK):
        cause = "its folder must exist and be writable"
    elif path.is_dir():
        cause = "a folder has that name"
    elif is_there(path) and os.path.realpath(path) in map(os.path.realpath, inputs):
        cause = "it is an input; choose another name"
    if cause:
        raise InputError(f"cannot write the catalogue {path}: {cause}")


def write_catalogue(path: Path, columns: Sequence[FilledColumn]) -> None:
    """Write the joint table of many spectra."""
    with staged() as stage:
        if path.suffix.lower() == ".fits":
            _for_fits(as_table(columns)).write(stage(path), format="fits")
        else:
            write_ecsv(stage(path), columns, VERSIONS)


def _for_fits(table: Table) -> Table:
    """FITS holds only ASCII, short keywords and the units that it knows."""
    table.meta = {"ML_FMT": table.meta["formatVersion"], "VERSION": table.meta["version"]}
    for column in list(table.itercols()):
        if column.dtype.kind == "U":
            escaped = [text.encode("ascii", "backslashreplace") for text in column]
            table[column.name] = np.array(escaped, dtype="S")
        if column.unit is not None and not _is_fits_unit(column.unit):
            table.meta["FLUXUNIT"], column.unit = ascii(str(column.unit))[1:-1], None
    return table


def _is_fits_unit(unit: Any) -> bool:
    from astropy import units

    try:
        units.Unit(unit.to_string("fits"), format="fits")
    except ValueError:
        return False
    return True
