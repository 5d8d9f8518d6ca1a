"""What a CASA image's own records say of its Stokes planes and its frequencies."""

from __future__ import annotations

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy import units

from rmtools_mlclean.core.arrays import Floats

Keywords: TypeAlias = dict[str, Any]


def is_casa_image(path: Path) -> bool:
    """Tell a CASA table by its content, since its name may end in anything."""
    return (path / "table.dat").is_file()


def content_files(path: Path) -> list[Path]:
    """Return the files that change when an image does; its folder may not."""
    return [path / "table.dat", *sorted(path.glob("**/table.f0_TSM*"))]


def read_keywords(path: Path) -> Keywords:
    """Return the records that describe an image."""
    from casa_formats_io import getdesc

    return dict(getdesc(str(path))["_keywords_"])


def stokes_labels(keywords: Keywords) -> list[str | None]:
    """Return the names of an image's Stokes planes."""
    record = coordinate_record(keywords["coords"], "stokes")
    return [str(label) for label in record["stokes"]] if record else [None]


def tabular_frequencies_hz(keywords: Keywords, linear_hz: Floats | None) -> Floats | None:
    """Undo the straight line that was drawn through the first two entries of a tabular axis."""
    table = coordinate_record(keywords["coords"], "spectral").get("tabular")
    if table is None or linear_hz is None:
        return linear_hz
    to_hz = units.Unit(str(table["units"][0])).to("Hz")
    true_hz = np.asarray(table["worldvalues"]) * to_hz
    channels = table["crpix"][0] + (linear_hz - table["crval"][0] * to_hz) / np.diff(true_hz[:2])
    return np.asarray(np.interp(channels, table["pixelvalues"], true_hz))


def coordinate_record(coords: Keywords, kind: str) -> Keywords:
    return next((record for key, record in coords.items() if key.rstrip("0123456789") == kind), {})
