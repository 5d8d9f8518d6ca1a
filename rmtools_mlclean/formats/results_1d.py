"""Write one spectrum's results in RM-Tools' formats, and tables of components."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.results import Fit
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.atomic import staged
from rmtools_mlclean.formats.rmtools_1d import sibling

if TYPE_CHECKING:
    from astropy.table import Table

PLOT_SUFFIX = "_ML_cleanFDF-plots.pdf"
_CATALOGUE_FORMATS = {".ecsv": "ascii.ecsv", ".fits": "fits"}


def write_results(
    data_path: Path,
    phi_radm2: Floats,
    fit: Fit,
    keys: Mapping[str, Any],
    components: Table,
    save_plot: Callable[[Path], None] | None = None,
) -> None:
    """Write every file of a spectrum, or none."""
    spectra = {"clean": fit.restored[0], "resid": fit.residual[0], "model": fit.model[0]}
    with staged() as stage:
        for name, values in spectra.items():
            rows = np.column_stack([phi_radm2, values.real, values.imag])
            text = ("%.18e %.18e %.18e\n" * len(rows)) % tuple(rows.ravel().tolist())
            stage(sibling(data_path, f"_ML_FDF{name}.dat")).write_text(text)
        stage(sibling(data_path, "_ML_RMclean.json")).write_text(json.dumps(keys))
        lines = "".join(f"{name}={_plain(value)}\n" for name, value in keys.items())
        stage(sibling(data_path, "_ML_RMclean.dat")).write_text(lines, encoding="utf-8")
        components.write(stage(sibling(data_path, "_ML_components.ecsv")), format="ascii.ecsv")
        if save_plot is not None:
            save_plot(stage(sibling(data_path, PLOT_SUFFIX)))


def check_catalogue_path(path: Path, inputs: Sequence[Path]) -> None:
    """Refuse, before any work, a catalogue that could not be written."""
    if path.suffix.lower() not in _CATALOGUE_FORMATS:
        raise InputError(f"cannot write the catalogue {path}: its name must end in .ecsv or .fits")
    if not path.parent.is_dir():
        raise InputError(f"cannot write the catalogue {path}: its folder does not exist")
    if path.exists() and any(each.exists() and each.samefile(path) for each in inputs):
        raise InputError(f"cannot write the catalogue {path}: it is an input; choose another name")


def write_catalogue(path: Path, table: Table) -> None:
    """Write the joint table of many spectra."""
    kind = _CATALOGUE_FORMATS[path.suffix.lower()]
    if kind == "fits":
        table = _for_fits(table)
    with staged() as stage:
        table.write(stage(path), format=kind)


def _for_fits(table: Table) -> Table:
    """FITS holds only ASCII, short keywords and the units that it knows."""
    table = table.copy()
    table.meta = {"FORMATV": table.meta["formatVersion"], "VERSION": table.meta["version"]}
    names = [name.encode("ascii", "backslashreplace") for name in table["source"]]
    table["source"] = np.array(names, dtype="S")
    for column in table.itercols():
        try:
            if column.unit is not None:
                column.unit.to_string("fits")
        except ValueError:
            table.meta["FLUXUNIT"], column.unit = ascii(str(column.unit))[1:-1], None
    return table


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(str, value))
    return json.dumps(value) if isinstance(value, dict) else str(value)
