"""Measurements as the columns of the two tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.fields import FLUX, SUMMARY_FIELDS, is_averaged_as
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.stokes_i.applying import as_fraction
from rmtools_mlclean.formats.tables import source_columns as known
from rmtools_mlclean.formats.tables.columns import Column, FilledColumn, component_columns
from rmtools_mlclean.pipeline.sources.fit import Measurements
from rmtools_mlclean.pipeline.sources.publishing import published_values


class Tables(NamedTuple):
    sources: list[FilledColumn]
    components: list[FilledColumn]
    models: list[FilledColumn]


def make_tables(
    found: Measurements,
    identity: Mapping[str, Records],
    first_row: int,
    options: FitOptions,
    flux_unit: str,
) -> Tables:
    """`identity` has the sources' names and positions, under the names of their columns."""
    sources, rows = {**found.sources, **identity}, found.components
    for name in (name for name, values in sources.items() if values.dtype == object):
        sources[name] = np.array(sources[name].tolist(), dtype=str)
    owners = {name: values[rows["spectrum"]] for name, values in sources.items()}
    owners["row"] = first_row + rows["spectrum"]
    sources["fracPol"], sources["dFracPol"], sources["dAmpPeakPIfit"] = _fraction(
        sources["ampPeakPIfit"], sources["dAmpPeakPIfit"], sources
    )
    sources |= published_values(sources)
    for name, field in (("FracPol", "amp"), ("FracPol0", "amp0")):
        owners[f"f{name[1:]}"], owners[f"d{name}"], rows[f"{field}_error"] = _fraction(
            rows[field], rows[f"{field}_error"], owners
        )

    def filled(columns: tuple[Column, ...], values: Mapping[str, Records]) -> list[FilledColumn]:
        units = [flux_unit if column.unit == FLUX else column.unit for column in columns]
        return [
            FilledColumn(column.name, values[column.name], unit, column.description)
            for column, unit in zip(columns, units, strict=True)
        ]

    of_screen = tuple(column for column in known.SCREEN_COLUMNS if column.name in sources)
    absent = {each.key for each in SUMMARY_FIELDS if not is_averaged_as(each, options)}
    given = tuple(column for column in known.SOURCE_COLUMNS if column.name not in absent)
    return Tables(
        filled(given + of_screen, sources),
        filled((known.NAME, known.ROW, *known.POSITION), owners)
        + component_columns(rows, options, flux_unit)
        + filled((*known.FRACTION, *known.FRACTION0, known.REFERENCE), owners),
        filled(known.MODEL_COLUMNS, _likely_models(found, sources["source"], first_row)),
    )


def _likely_models(found: Measurements, names: Records, first_row: int) -> dict[str, Records]:
    places, models, chances = [], [], []
    for place, posterior in sorted(found.posteriors.items()):
        for model, chance in posterior.likely_models.items():
            places.append(place)
            models.append(model)
            chances.append(chance)
    rows = np.array(places, np.int64)
    return {
        "source": names[rows],
        "row": first_row + rows,
        "model": np.array(models, str),
        "probability": np.array(chances, np.float64),
    }


def _fraction(
    amp: Floats, error: Floats, sources: Mapping[str, Records]
) -> tuple[Floats, Floats, Floats]:
    shares = sources["fraction_share"], sources["amp_share"]
    return as_fraction(amp, error, sources["stokesI"], *shares)
