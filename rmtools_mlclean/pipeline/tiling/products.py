"""The cubes and maps of a run: their names, their headers, and where their values come from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.derived import derived_values
from rmtools_mlclean.core.fields import (
    DERIVED_FIELDS,
    FLUX,
    ResultField,
    Shown,
    is_given,
    shown_as,
    values_of,
)
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.formats.images import headers
from rmtools_mlclean.formats.images.planes import padded
from rmtools_mlclean.formats.tables.origins import origin_cards
from rmtools_mlclean.pipeline.tiling.results import CUBES, TileResults
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings
from rmtools_mlclean.pipeline.tiling.source import NO_BAND, CubeInfo
from rmtools_mlclean.version import FORMAT_VERSION, __version__

FWHM_MAP = "RMSF_FWHM"
COUNT_MAP = "Nchan"  # only feeds the RMTable, and is not published
_BAND_KEYWORDS = ("ML_NCHAN", "ML_FMIN", "ML_FMAX", "ML_FWHM")
_PER_RMSF = ("ampPeakPIfit", "noise")
_STOKES = {"real": "Q", "im": "U", "tot": None}
_BITPIX = {">i2": 16, ">i4": 32, ">f4": -32}


@dataclass(frozen=True)
class Image:
    """One HDU of an output file. `key` is a map's name, or a cube's product and part."""

    key: str
    header: bytes
    dtype: str
    n_values: int

    @property
    def n_bytes(self) -> int:
        return len(self.header) + padded(self.n_values * np.dtype(self.dtype).itemsize)


def maps_of(info: CubeInfo) -> list[ResultField]:
    """Return the maps that this kind of input and these options give."""
    fields = (*shown_as(Shown.MAP), *DERIVED_FIELDS, *info.own_maps)
    return [each for each in fields if is_given(each, info.options, info.n_channels > 0)]


def _stored_type(field: ResultField) -> str:
    return ">f4" if field.dtype == "f8" else f">{field.dtype}"


def tile_maps(info: CubeInfo, results: TileResults) -> dict[str, Records]:
    """Return a tile's part of each map, flattened."""
    summary = results.summary
    is_blank = summary["flags"] & int(Flag.NO_DATA) > 0
    maps = {FWHM_MAP: np.where(is_blank, np.nan, results.fwhm_radm2).astype(">f4")}
    with np.errstate(over="ignore"):
        more = derived_values(summary, results.components(), results.first_pixel) | results.own
        for field in maps_of(info):
            values = maps[field.key] = values_of(field, summary, more).astype(_stored_type(field))
            if field.scale == "angle":
                values[values == 180] = 0  # rounded up by float32
    return maps


def option_cards(options: FitOptions) -> headers.Cards:
    """Return the header cards that record the version and the options of the fit."""
    leakage = "{:g} {:g}".format(*options.leakage_radm2) if options.leakage_radm2 else "none"
    cards: headers.Cards = {
        headers.VERSION_KEYWORD: (__version__, "of rmtools_mlclean"),
        "ML_FMT": (FORMAT_VERSION, "of its file formats"),
        "ML_METH": (options.method, "fitting method"),
        "ML_MAXC": (options.max_components, "most components in a pixel"),
        "ML_FALSE": (options.false_alarm or "BIC", "false-alarm chance, if one was given"),
        "ML_BICON": (options.bic_only, "the BIC alone chooses components"),
        "ML_KEEPO": (options.keep_outliers, "outlying channels are kept"),
        "ML_RESOL": (options.resolved, "components may be resolved"),
        "ML_FCUT": (options.flux_cut_sigma, "[sigma] flux cut of bell2013"),
        "ML_TOL": (options.tolerance, "tolerance of bell2013"),
        "ML_SHAPE": (options.shapes or "none", "shapes that may combine"),
        "ML_MODEL": (options.model or "none", "chosen"),
        "ML_POST": (options.uses_posterior, "errors cover the posterior over models"),
        "ML_CHWID": (options.channel_width_hz or 0.0, "[Hz] width of a channel in the model"),
        "ML_LEAK": (leakage, "[rad/m^2] depths of leakage"),
    }
    if options.leakage_level:
        cards = {**cards, "ML_LKLEV": (options.leakage_level, "RMS leakage of Stokes I")}
    return cards


def recorded_options(cards: Mapping[str, Any]) -> FitOptions:
    """Undo `option_cards`, for a file that has all of its cards."""
    given: Any = {key: None if value in ("none", "BIC") else value for key, value in cards.items()}
    return FitOptions(
        method=given["ML_METH"],
        max_components=given["ML_MAXC"],
        false_alarm=given["ML_FALSE"],
        bic_only=given["ML_BICON"],
        keep_outliers=given["ML_KEEPO"],
        resolved=given["ML_RESOL"],
        flux_cut_sigma=given["ML_FCUT"],
        tolerance=given["ML_TOL"],
        shapes=given["ML_SHAPE"],
        model=given["ML_MODEL"],
        posterior=given["ML_POST"],
        leakage_level=given.get("ML_LKLEV"),
        channel_width_hz=given["ML_CHWID"],
        leakage_radm2=given["ML_LEAK"] and tuple(map(float, given["ML_LEAK"].split())),
    )


def output_header(info: CubeInfo) -> fits.Header:
    """Return the input's header with a record of how it was fitted."""
    band = info.band
    cards: headers.Cards = {
        **option_cards(info.options),
        "ML_BAND": (info.band_origin, "list: given; comb, sidelobes: from the RMSF"),
        "ML_NCHAN": (band.n_channels, "usable channels"),
        "ML_FMIN": (_freq_hz(band.lamsq_max_m2), "[Hz] lowest channel"),
        "ML_FMAX": (_freq_hz(band.lamsq_min_m2), "[Hz] highest channel"),
        "ML_FWHM": (band.fwhm_radm2, "[rad/m^2] resolution of the band"),
        **info.cards,
    }
    if info.band_origin == NO_BAND:
        cards = {key: card for key, card in cards.items() if key not in _BAND_KEYWORDS}
    history = [f"rmtools_mlclean read {path.name}" for path in info.inputs[:16]]
    return headers.annotated(info.header, cards, history)


def table_header(info: CubeInfo, header: fits.Header, folder: Path) -> fits.Header:
    """Add what a figure needs to find a pixel's data again, from a table in this folder."""
    cards = header.copy()
    cards["ML_NX"] = (info.shape[1], "width of the image")
    cards["ML_NY"] = (info.shape[0], "its height")
    cards["ML_NPHI"] = (info.grid.size, "Faraday depths")
    cards["ML_DPHI"] = (info.grid.step_radm2, "[rad/m^2] their step")
    cards.update(origin_cards(info.origins, folder))
    return cards


def plan_images(
    info: CubeInfo, header: fits.Header, settings: CubeSettings
) -> dict[str, list[Image]]:
    """Return the images of each output file, by its name without the prefix."""
    n_pixels = math.prod(info.shape)
    files: dict[str, list[Image]] = {}
    for product, cube in CUBES.items():
        for part in cube.parts if product in settings.products else ():
            name = f"{cube.stem}.fits" if settings.single_file else f"{cube.stem}_{part}.fits"
            cards = headers.cube_header(header, _STOKES[part], primary=name not in files)
            n_values = n_pixels * info.grid.size
            image = Image(f"{product} {part}", cards.tostring().encode(), ">f4", n_values)
            files.setdefault(name, []).append(image)
    maps = {
        m.key: (_stored_type(m), _map_unit(m, header))
        for m in maps_of(info)
        if "maps" in settings.products
    }
    if settings.products & {"clean", "maps"}:
        maps[FWHM_MAP] = (">f4", "rad/m^2")
    if settings.rmtable:
        maps[COUNT_MAP] = (">f4", "")
    for name, (dtype, unit) in maps.items():
        cards = headers.map_header(header, unit, _BITPIX[dtype])
        files[f"{name}.fits"] = [Image(name, cards.tostring().encode(), dtype, n_pixels)]
    return files


def _map_unit(field: ResultField, header: fits.Header) -> str:
    """Neither CASA nor spectral-cube can read RM-Tools' /RMSF, so only released maps keep it."""
    if field.unit != FLUX:
        return field.unit.replace("m2", "m^2")
    unit = str(header.get("BUNIT", ""))
    return unit if field.key in _PER_RMSF else unit.removesuffix("/RMSF")


def _freq_hz(lamsq_m2: float) -> float:
    return float(round(SPEED_OF_LIGHT_MS / math.sqrt(lamsq_m2)))
