"""Opening a components file of any command, with the tables and maps that lie beside it."""

from __future__ import annotations

import logging
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.fields import MAP_FIELDS
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import COMPONENT
from rmtools_mlclean.core.shapes import KIND_NAMES
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.celestial import celestial_wcs
from rmtools_mlclean.formats.images.reader import looks_like_fits
from rmtools_mlclean.formats.tables import columns
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.version import FORMAT_VERSION, __version__

logger = logging.getLogger(__name__)

SPECTRUM, BATCH, CUBE, CATALOGUE = "spectrum", "batch", "cube", "catalogue"
MAP_NAMES = (*(field.key for field in MAP_FIELDS), "RMSF_FWHM")
_ENDING = re.compile(r"(components|sources)\.(fits|ecsv)(\.gz)?$")
_ALL = FitOptions(shapes="all")
_COLUMNS = [each for each in columns.columns(_ALL) if each.name != "shape"]
_SINCE_FIRST_RELEASE = list(takewhile(lambda each: each.name != "shape", columns.columns(_ALL)))
_WANTED = "name a components file, such as ML_components.fits or src_ML_components.ecsv"
_CHECKED_ROWS = 200


@dataclass(frozen=True, eq=False, repr=False)
class StoredResults:
    """What a run left. `meta` has `kind`, `formatVersion` and `version`, and the run's record."""

    path: Path
    components: Table
    sources: Table | None
    maps: dict[str, CCDData]
    meta: dict[str, Any]
    models: Table | None = None


def beside(path: Path, name: str) -> Path:
    """Return the file called `name`, with the prefix of a components file."""
    prefix, found = _ENDING.subn("", path.name)
    return path.with_name((prefix if found else f"{path.stem}_") + name)


def read_stored(path: Path) -> StoredResults:
    """Open all but a spectrum's keys, which are in RM-Tools' format."""
    table = _read_table(path)
    if table.meta.get("EXTNAME") == "SOURCES":
        path = beside(path, "components.fits")
        table = _read_table(path)
    if missing := [c.name for c in _SINCE_FIRST_RELEASE if c.name not in table.colnames]:
        raise refusal(path, f"it has no column {missing[0]}; {_WANTED}")
    names = set(table.colnames)
    kind = BATCH if names & {"source", "spectrum"} else SPECTRUM
    kind = CUBE if {"x", "y"} <= names else CATALOGUE if {"source", "row"} <= names else kind
    meta = {**table.meta, **_versions(path, table.meta), "kind": kind}
    sources = _read_sources(path, table) if kind == CATALOGUE else None
    models = _read_models(path, table) if kind == CATALOGUE else None
    maps = _read_maps(path, table) if kind == CUBE else {}
    return StoredResults(path, table, sources, maps, meta, models)


def check_format(path: Path, found: object, writer: object) -> int:
    """Return a file's format version, if this release can read it."""
    if isinstance(found, bool) or not isinstance(found, int | np.integer) or found < 1:
        raise refusal(path, f"it has no format version of rmtools_mlclean; {_WANTED}")
    if found > FORMAT_VERSION:
        raise refusal(
            path,
            f"it has format version {found}, from rmtools_mlclean {writer}, and {__version__} "
            f"reads up to version {FORMAT_VERSION}; upgrade rmtools_mlclean",
        )
    return int(found)


def is_of_run(header: fits.Header, meta: Mapping[str, Any]) -> bool:
    """Tell an image from one that an earlier run, with other options, left under its name."""
    keys = [key for key in header if key.startswith("ML_") or key == "LAMSQ0"]
    return "ML_VERS" in keys and all(header[key] == meta.get(key) for key in keys)


def flux_unit(components: Table) -> str:
    """Return the unit of the amplitudes as people write it, or nothing."""
    unit = components["amp"].unit or components.meta.get("FLUXUNIT", "")
    return str(unit).replace(" / ", "/")


def texts(column: Any) -> Records:
    """Return a column as an array of str. FITS gives bytes, and masks those that are empty."""
    values = np.asarray(np.ma.getdata(column))
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "backslashreplace")
    return np.where(np.ma.getmaskarray(column), "", values.astype(str))


def implied_noise(components: Table) -> Records:
    """Return σ_F by row. It is NaN for a shape, and high if channels' widths were modelled."""
    amp, snr = np.asarray(components["amp"]), np.asarray(components["snr"])
    noise = amp / np.where(snr > 0, snr, np.nan)
    if "shape" not in components.colnames:
        return np.asarray(noise)
    return np.where(components["shape"] == KIND_NAMES[0], noise, np.nan)


def component_records(components: Table, rows: Records) -> Records:
    """Return some rows as the engine gave them. What the table lacks is NaN, or 0."""
    records = np.zeros(len(rows), COMPONENT)
    for name in COMPONENT.names or ():
        if COMPONENT[name].kind == "f":
            records[name] = np.nan
    for column in _COLUMNS:
        if column.name in components.colnames:
            records[column.field] = np.asarray(components[column.name])[rows]
    if "shape" in components.colnames:
        names = texts(np.asarray(components["shape"])[rows])
        if unknown := set(names) - set(KIND_NAMES):
            raise InputError(f"the shape {unknown.pop()!r} is unknown; upgrade rmtools_mlclean")
        records["shape"] = [KIND_NAMES.index(name) for name in names]
    return records


def column_map(components: Table, name: str, like: CCDData) -> CCDData:
    """Return a cube's column as a map, from each pixel's first row in which it is a number."""
    values = np.asarray(components[name], np.float32)
    known = np.flatnonzero(np.isfinite(values))
    places = np.ravel_multi_index((components["y"][known], components["x"][known]), like.shape)
    pixels, first = np.unique(places, return_index=True)
    image = np.full(like.shape, np.nan, np.float32)
    image.flat[pixels] = values[known[first]]
    header = fits.Header(like.meta, copy=True)
    for key in ("BUNIT", "BTYPE", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM"):
        header.remove(key, ignore_missing=True)
    return CCDData(image, wcs=like.wcs, meta=header, unit=components[name].unit or "")


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "File may have been truncated")
            yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise refusal(path, "the file does not exist") from error
    except (PermissionError, IsADirectoryError) as error:
        raise refusal(path, f"{str(error.strerror).lower()}; {_WANTED}") from error
    except MemoryError:
        raise
    except Warning as error:
        raise refusal(path, "it is cut off") from error
    except Exception as error:  # astropy and YAML raise a dozen kinds for a damaged file
        cause = str(error).strip().partition("\n")[0][:120]
        raise refusal(path, f"it is damaged, or not ours ({cause}); {_WANTED}") from error


def _read_table(path: Path) -> Table:
    with _refusing(path):
        if not looks_like_fits(path):
            lines = path.read_text(encoding="utf-8-sig").split("\n")
            table = Table.read(lines, format="ascii.ecsv")
            _versions(path, table.meta)
            return table
        with fits.open(path, memmap=False) as hdus:
            found = next((hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)), None)
            if found is None:
                raise refusal(path, f"it holds no table; {_WANTED}")
            # A later format may not be readable at all, and must be refused as what it is.
            _versions(path, found.header)
            table = Table.read(found, mask_invalid=False, unit_parse_strict="silent")
    for number, column in enumerate(table.itercols(), start=1):
        column.description = table.meta.pop(f"TCOMM{number}", column.description)
    return table


def _versions(path: Path, meta: Mapping[str, Any]) -> dict[str, Any]:
    writer = next((meta[k] for k in ("ML_VERS", "version", "VERSION") if k in meta), "(unknown)")
    found = meta.get("ML_FMT", meta.get("formatVersion"))
    return {"formatVersion": check_format(path, found, writer), "version": str(writer)}


def _read_sources(path: Path, components: Table) -> Table | None:
    file = beside(path, "sources.fits")
    if not os.path.lexists(file):
        return None
    sources, rows = _read_table(file), np.asarray(components["row"])
    if {"source", "nComp"} <= set(sources.colnames) and (rows < len(sources)).all():
        counts = np.bincount(rows, minlength=len(sources))
        named = np.array_equal(np.asarray(sources["source"])[rows], components["source"])
        if named and (counts <= sources["nComp"]).all():
            return sources
    logger.warning("leaving out %s, which is not of the same run as %s", file, path.name)
    return None


def _read_models(path: Path, components: Table) -> Table | None:
    file = beside(path, "models.fits")
    if not (components.meta.get("ML_POST") and os.path.lexists(file)):
        return None
    models = _read_table(file)
    cards = {key: value for key, value in models.meta.items() if key.startswith("ML_")}
    if all(components.meta.get(key) == value for key, value in cards.items()):
        return models
    logger.warning("leaving out %s, which is not of the same run as %s", file, path.name)
    return None


def _read_maps(path: Path, components: Table) -> dict[str, CCDData]:
    maps, stale = {}, []
    for name in MAP_NAMES:
        if not os.path.lexists(file := beside(path, f"{name}.fits")):
            continue
        with _refusing(file), fits.open(file, mode="copyonwrite") as hdus:
            header = hdus[0].header
            _versions(file, header)
            if not is_of_run(header, components.meta):
                stale.append(file.name)
                continue
            # A thin component's amplitude is a flux, and astropy does not know the unit "RMSF".
            unit = units.Unit(header.get("BUNIT", "").removesuffix("/RMSF"), parse_strict="silent")
            maps[name] = CCDData(hdus[0].data, wcs=celestial_wcs(header), meta=header, unit=unit)
    if "noise" in maps and not _has_noise(components, maps["noise"].data):
        stale, maps = stale + [beside(path, f"{name}.fits").name for name in maps], {}
    if stale:
        logger.warning("leaving out %s: not of the same run as %s", ", ".join(stale), path.name)
    return maps


def _has_noise(components: Table, noise: Records) -> bool:
    """Tell whether a few rows have the noise that the map gives to their pixels."""
    some = components[:: len(components) // _CHECKED_ROWS + 1]
    if not ((some["y"] < noise.shape[0]).all() and (some["x"] < noise.shape[1]).all()):
        return False
    differs = np.abs(implied_noise(some) / noise[some["y"], some["x"]] - 1) > 1e-4
    return bool(components.meta.get("ML_CHWID") or not differs.any())
