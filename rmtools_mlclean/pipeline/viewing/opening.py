"""A run's results, with the keys of `mlclean1d` gathered into a table of sources."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from rmtools_mlclean.core.arrays import Ints, Records
from rmtools_mlclean.core.fields import DEPTH, FLUX, ResultField, Shown, shown_as
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.shapes import THIN, model_name
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.paths import is_there, plain_name
from rmtools_mlclean.formats.rmtools.names_1d import sibling
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.formats.tables.stored import StoredResults
from rmtools_mlclean.formats.text import read_json

_TABLE, _KEYS = "_ML_components.ecsv", "_ML_RMclean.json"
# The keys that become columns.
_NUMBERS = (
    *(each for each in shown_as(Shown.KEY | Shown.COLUMN) if each.key not in ("nComp", "flags")),
    ResultField("", "chiSqRed"),
    ResultField("", "mom2CCFDF", DEPTH),
)


def open_results(path: Path) -> StoredResults:
    """Open a components file, and all that its run left beside it."""
    results = stored.read_stored(path)
    kind, components = results.meta["kind"], results.components
    if kind == stored.SPECTRUM:
        spectrum = spectrum_path(results, "")
        keys = read_keys(spectrum, stored.component_records(components, np.arange(len(components))))
        name = plain_name(spectrum.name if is_there(spectrum) else spectrum.stem)
        sources = _as_table([name], [keys], components) if keys else None
        models = _likely_models([name], [keys])
        return replace(results, sources=sources, models=models, meta={**keys, **results.meta})
    if kind == stored.BATCH and "source" in components.colnames:
        names, owners = distinct(stored.texts(components["source"]))
        records = stored.component_records(components, np.argsort(owners, kind="stable"))
        rows = np.split(records, np.cumsum(np.bincount(owners))[:-1])
        found = [
            read_keys(spectrum_path(results, name), own)
            for name, own in zip(names, rows, strict=False)
        ]
        if any(found):
            sources = _as_table(names.tolist(), found, components)
            return replace(results, sources=sources, models=_likely_models(names.tolist(), found))
    return results


def distinct(values: Records) -> tuple[Records, Ints]:
    """Return the values in order of first appearance, and each one's place among them."""
    unique, first, which = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return unique[order], np.argsort(order)[which]


def spectrum_path(results: StoredResults, name: str) -> Path:
    """Return the file that was given to `mlclean1d`. Only its products need be there."""
    path = results.path
    if results.meta["kind"] == stored.SPECTRUM:
        stem = path.name.removesuffix(_TABLE)
        others = (each for each in sorted(path.parent.iterdir()) if each.stem == stem)
        texts = (each for each in others if each.suffix not in (".png", ".pdf", ".html"))
        usual = path.with_name(f"{stem}.dat")
        return usual if is_there(usual) else next(texts, usual)
    # A name is as it was typed, in a folder that was not recorded.
    places = [folder / each for each in spellings(name) for folder in (path.parent, Path())]
    places += [path.parent / each.name for each in spellings(name)]
    places += [path.parent.parent / each for each in spellings(name)]
    places = [each for each in places if each.name] or [path]
    return next((each for each in places if is_there(sibling(each, _KEYS))), places[0])


def spellings(name: str) -> list[Path]:
    """Return the files that a table's name may stand for, since FITS escapes all but ASCII."""
    names = [name]
    if "\\" in name:
        with suppress(UnicodeError):
            names.append(name.encode("ascii").decode("unicode_escape"))
        escapes = re.compile(rb"\\x([89a-f][0-9a-f])")
        names.append(os.fsdecode(escapes.sub(lambda m: bytes([int(m[1], 16)]), name.encode())))
    return [Path(each) for each in names if "\0" not in each]


def read_keys(spectrum: Path, rows: Records) -> dict[str, Any]:
    """Return a spectrum's keys, unless they are gone or are not those of these components."""
    path = sibling(spectrum, _KEYS)
    try:
        keys = read_json(path)
    except InputError:
        return {}
    stored.check_format(path, keys.get("formatVersion"), keys.get("version"))
    model = model_name(rows["shape"])
    if (keys.get("nComp"), keys.get("model", model)) != (len(rows), model) or "noise" not in keys:
        return {}
    thin = rows[rows["shape"] == THIN]
    same_noise = np.allclose(thin["snr"] * keys["noise"], thin["amp"], rtol=1e-6, atol=0)
    return keys if same_noise or keys.get("options", {}).get("channel_width_hz") else {}


def _likely_models(names: list[str], found: list[dict[str, Any]]) -> Table | None:
    """Return the table that a catalogue has as models.fits."""
    rows = [
        (names[row], row, model, chance)
        for row, keys in enumerate(found)
        for model, chance in keys.get("models", {}).items()
    ]
    return Table(rows=rows, names=("source", "row", "model", "probability")) if rows else None


def _as_table(names: list[str], found: list[dict[str, Any]], components: Table) -> Table:
    """A spectrum whose keys are gone has a count of −1, and NaN."""
    known = Flag.__members__
    bits = [sum(known.get(name, 0) for name in keys.get("flags", ())) for keys in found]
    table = Table({"source": names, "nComp": [keys.get("nComp", -1) for keys in found]})
    table["flags"] = np.array(bits, np.int32)
    for name in ("model", "rival"):
        table[name] = [str(keys.get(name, "")) for keys in found]
    for field in _NUMBERS:
        values = np.array([keys.get(field.key, np.nan) for keys in found], np.float64)
        table[field.key] = np.where(field.needs_source & (table["nComp"] == 0), np.nan, values)
        table[field.key].unit = components["amp"].unit if field.unit == FLUX else field.unit or None
    return table
