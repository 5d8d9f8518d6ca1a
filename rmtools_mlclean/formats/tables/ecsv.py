"""Write tables as ECSV. Loading astropy's writer would take longer than a spectrum's whole run."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rmtools_mlclean.formats.tables.columns import FilledColumn


def write_ecsv(path: Path, columns: Sequence[FilledColumn], meta: Mapping[str, Any]) -> None:
    """Write columns of numbers or text, with their units, descriptions and `meta`."""
    header = ["%ECSV 1.0", "---", "datatype:"]
    header += [f"- {_mapping(_describe(column))}" for column in columns]
    header += [f"meta: {_mapping(meta)}", "schema: astropy-2.0"]
    cells = [map(_cell, column.values.tolist()) for column in columns]
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"# {line}\n" for line in header)
        file.write(" ".join(column.name for column in columns) + "\n")
        file.writelines(" ".join(row) + "\n" for row in zip(*cells, strict=True))


def _describe(column: FilledColumn) -> dict[str, str]:
    dtype = column.values.dtype
    fields = {
        "name": column.name,
        "unit": column.unit,
        "datatype": "string" if dtype.kind == "U" else dtype.name,
        "description": column.description,
    }
    return {name: value for name, value in fields.items() if value}


def _mapping(values: Mapping[str, Any]) -> str:
    return "{" + ", ".join(f"{name}: {_scalar(value)}" for name, value in values.items()) + "}"


def _scalar(value: Any) -> str:
    # YAML takes an exponent without a decimal point, as in 1e-05, for text.
    return f"{value:.16e}" if isinstance(value, float) else json.dumps(value)


def _cell(value: Any) -> str:
    # Quotes also keep a name that starts with # from becoming a comment.
    return '"' + value.replace('"', '""') + '"' if isinstance(value, str) else repr(value)
