"""Write one spectrum's results in RM-Tools' formats, and tables of components."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.results import Fit
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.atomic import staged
from rmtools_mlclean.formats.catalogue import VERSIONS, FilledColumn, as_table
from rmtools_mlclean.formats.ecsv import write_ecsv
from rmtools_mlclean.formats.names_1d import is_there, sibling

if TYPE_CHECKING:
    from astropy.table import Table

PLOT_SUFFIX = "_ML_cleanFDF-plots.pdf"
_ROWS_AT_ONCE = 20_000


def write_results(
    data_path: Path,
    phi_radm2: Floats,
    fit: Fit,
    keys: Mapping[str, Any],
    components: Sequence[FilledColumn],
    save_plot: Callable[[Path], None] | None = None,
) -> None:
    """Write every file of a spectrum, or none."""
    spectra = {"clean": fit.restored[0], "resid": fit.residual[0], "model": fit.model[0]}
    with staged() as stage:
        for name, values in spectra.items():
            _write_spectrum(stage(sibling(data_path, f"_ML_FDF{name}.dat")), phi_radm2, values)
        stage(sibling(data_path, "_ML_RMclean.json")).write_text(json.dumps(keys))
        lines = "".join(f"{name}={_plain(value)}\n" for name, value in keys.items())
        stage(sibling(data_path, "_ML_RMclean.dat")).write_text(lines, encoding="utf-8")
        meta = {**VERSIONS, "lam0Sq_m2": keys["lam0Sq_m2"], "route": keys["route"]}
        write_ecsv(stage(sibling(data_path, "_ML_components.ecsv")), components, meta)
        if save_plot is not None:
            save_plot(stage(sibling(data_path, PLOT_SUFFIX)))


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


def _write_spectrum(path: Path, phi_radm2: Floats, values: Complexes) -> None:
    """Write what `numpy.savetxt` would, without its loop over rows."""
    rows = np.column_stack([phi_radm2, values.real, values.imag])
    with path.open("w") as file:
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            block = rows[start : start + _ROWS_AT_ONCE]
            file.write(("%.18e %.18e %.18e\n" * len(block)) % tuple(block.ravel().tolist()))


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


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(str, value))
    return json.dumps(value) if isinstance(value, dict) else str(value)
