"""Our shapes in the words of the RMTable standard. Rows are those of a components table."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats, Records

_FWHM_PER_SIGMA = (8 * np.log(2)) ** 0.5
# A shape's name, its parameter's name in `notes`, and its column.
_NOTED = (
    ("powerlaw", "alpha", "alpha"),
    ("gaussian", "sigma", "sigmaPhi_rm2"),
    ("internal", "sigma", "sigmaInternal_rm2"),
)


def has_shape(rows: Records, name: str) -> Bools:
    if "shape" not in (rows.dtype.names or ()):
        return np.zeros(rows.size, dtype=bool)
    return np.asarray(np.char.find(rows["shape"].astype(bytes), name.encode()) >= 0)


def is_thick(rows: Records) -> Bools:
    """Tell which components have a width in depth. A power law has none."""
    return has_shape(rows, "gaussian") | has_shape(rows, "slab") | has_shape(rows, "internal")


def method_names(rows: Records) -> Records:
    """Return `rm_method`. The standard has no name for internal dispersion."""
    gaussian, slab = has_shape(rows, "gaussian"), has_shape(rows, "slab")
    cases = {
        b"QUfit - Multiple": has_shape(rows, "internal"),
        b"QUfit - Gaussian x Burn Slab": gaussian & slab,
        b"QUfit - Burn slab": slab,
        b"QUfit - Gaussian": gaussian,
    }
    names = np.select(list(cases.values()), list(cases), b"QUfit - Delta function")
    return names.astype(f"S{np.char.str_len(names).max(initial=1)}")


def shape_widths(rows: Records) -> dict[str, Floats]:
    """Return `rm_width` and its error: a slab's full width, else a Gaussian's FWHM, else 0."""
    width = np.where(has_shape(rows, "internal"), np.nan, 0.0)
    error = np.full(rows.size, np.nan)
    for name, column, scale in (
        ("gaussian", "sigmaPhi_rm2", _FWHM_PER_SIGMA),
        ("slab", "widthPhi_rm2", 1.0),
    ):
        if (is_on := has_shape(rows, name)).any():
            width[is_on] = scale * np.abs(rows[column][is_on])
            error[is_on] = scale * rows[_error_of(column)][is_on]
    return {"rm_width": width, "rm_width_err": error}


def shape_notes(rows: Records) -> dict[int, str]:
    """Return, by row, the parameters that `rm_width` does not give."""
    notes: dict[int, str] = {}
    for name, parameter, column in _NOTED:
        unsaid = has_shape(rows, name) & (has_shape(rows, "slab") if name == "gaussian" else True)
        for row in np.flatnonzero(unsaid).tolist():
            value = f"{rows[column][row]:.3f}+-{rows[_error_of(column)][row]:.3f}"
            notes[row] = f"{notes.get(row, '')} {name} {parameter}={value}".strip()
    return notes


def _error_of(column: str) -> str:
    return f"d{column[0].upper()}{column[1:]}"
