"""Write one spectrum's results in RM-Tools' formats."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.results import Fit
from rmtools_mlclean.formats.atomic import staged
from rmtools_mlclean.formats.rmtools.names_1d import sibling

PLOT_SUFFIX = "_ML_cleanFDF-plots.pdf"
_ROWS_AT_ONCE = 20_000


def write_results(
    data_path: Path,
    phi_radm2: Floats,
    fit: Fit,
    keys: Mapping[str, Any],
    save_table: Callable[[Path], None],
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
        save_table(stage(sibling(data_path, "_ML_components.ecsv")))
        if save_plot is not None:
            save_plot(stage(sibling(data_path, PLOT_SUFFIX)))


def _write_spectrum(path: Path, phi_radm2: Floats, values: Complexes) -> None:
    """Write what `numpy.savetxt` would, without its loop over rows."""
    rows = np.column_stack([phi_radm2, values.real, values.imag])
    with path.open("w") as file:
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            block = rows[start : start + _ROWS_AT_ONCE]
            file.write(("%.18e %.18e %.18e\n" * len(block)) % tuple(block.ravel().tolist()))


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(str, value))
    return json.dumps(value) if isinstance(value, dict) else str(value)
