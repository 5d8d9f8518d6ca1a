"""A posterior's draws, and a catalogue's likely models, as tables."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.fields import COMPONENT_FIELDS, DRAWN_FIELDS, FLUX, ResultField
from rmtools_mlclean.core.fitted import PARAMETER_FIELDS
from rmtools_mlclean.core.results import Posterior
from rmtools_mlclean.core.shapes import model_name
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables.columns import FilledColumn, as_table

if TYPE_CHECKING:
    from astropy.table import Table

_FIELDS = {field.name: field for field in COMPONENT_FIELDS}


def draws_table(posterior: Posterior | None, flux_unit: str) -> Table:
    """Return a row for each draw. A component or a shape that a draw lacks is NaN."""
    if posterior is None:
        raise InputError(
            "there are no draws: nothing was detected here, or the fit had no posterior"
        )

    def column(name: str, field: ResultField, values: Floats) -> FilledColumn:
        if field.unit == FLUX:
            return FilledColumn(name, values * posterior.gain, flux_unit, field.description)
        return FilledColumn(name, values, field.unit, field.description)

    draws = posterior.draws
    with np.errstate(invalid="ignore"):
        values = draws.values_over(posterior.stokes_i_flux / posterior.gain)
    models = np.array([model_name(kinds) for kinds in draws.kinds])
    return as_table(
        [FilledColumn("model", models, "", "The shape of each component that counts")]
        + [column(field.key, field, values[field.name]) for field in DRAWN_FIELDS]
        + [column(*each) for each in _parameters(posterior)]
    )


def _parameters(posterior: Posterior) -> Iterator[tuple[str, ResultField, Floats]]:
    for number, rows in enumerate(posterior.draws.rows.T):
        for name, field in (PARAMETER_FIELDS | {"snr": "snr"}).items():
            values = np.where(rows["snr"] > 0, rows[field], np.nan)
            if not np.isnan(values).all():
                yield f"{name}_{number}", _FIELDS[field], values
