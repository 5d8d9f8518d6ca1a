"""Back from rows to a model, to evaluate and restore it without its data."""

import math

from rmtools_mlclean.compiling.jit import entry, kernel
from rmtools_mlclean.core.arrays import Complexes, Floats, Record, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.basis import NO_SLOPES, fill_rows
from rmtools_mlclean.core.likelihood.channels import fill_gram
from rmtools_mlclean.core.likelihood.models import append_thin, empty_model
from rmtools_mlclean.core.likelihood.sampling import phasor, power, scaled
from rmtools_mlclean.core.likelihood.shapes import (
    INDEX,
    INNER_VARIANCE,
    SLAB_WIDTH,
    VARIANCE,
    shape_factor,
)
from rmtools_mlclean.core.likelihood.state import BASIS, SPARE, TURN
from rmtools_mlclean.core.report.clusters import find_clusters
from rmtools_mlclean.core.report.components import carrier
from rmtools_mlclean.core.report.restoration import add_components
from rmtools_mlclean.core.report.state import Canvas
from rmtools_mlclean.core.shapes import GAUSSIAN, INTERNAL, POWER_LAW, SLAB

_LEAKAGE = int(Flag.LEAKAGE)


@kernel
def read_rows(setup: Record, rows: Records, model: Record) -> None:
    """Undo what `components.py` does to a model's values."""
    empty_model(model)
    for index in range(rows.size):
        row, params = rows[index], model.params[index]
        append_thin(model, row.phi_radm2)
        kind = model.kind[index] = row["shape"]
        params[INDEX] = row.alpha if kind & POWER_LAW else 0.0
        params[VARIANCE] = row.sigma_phi_radm2**2 if kind & GAUSSIAN else 0.0
        params[SLAB_WIDTH] = row.width_phi_radm2 if kind & SLAB else 0.0
        params[INNER_VARIANCE] = row.sigma_internal_radm2**2 if kind & INTERNAL else 0.0
        if kind > POWER_LAW and not math.isnan(row.amp0):
            # Its value at λ₀² may have vanished.
            angle_rad = math.radians(row.angle0_deg) + row.phi_radm2 * setup.centre_m2
            model.amp[index] = scaled(phasor(2 * angle_rad), row.amp0)
        else:
            factor = shape_factor(setup, model, index, setup.pivot_m2 - setup.centre_m2)
            factor *= carrier(setup, row.phi_radm2)
            model.amp[index] = scaled(complex(row.q, row.u) * factor.conjugate(), 1 / power(factor))


@entry
def predict_rows(
    setups: Records, rows: Records, models: Records, channels: Floats, out: Complexes
) -> int:
    """Add the rows' Q + iU to `out`, on channels of unit weight."""
    setup, model = setups[0], models[0]
    read_rows(setup, rows, model)
    for index in range(model.count):
        value_only = TURN, NO_SLOPES, NO_SLOPES
        fill_rows(setup, channels, model, index, 0.0, value_only, setup.has_widths != 0)
        for at in range(out.size):
            out[at] += model.amp[index] * complex(channels[TURN, at], channels[TURN + 1, at])
    return 0


@entry
def restore_rows(
    records: tuple[Records, ...],
    rows: Records,
    channels: Floats,
    gram: Complexes,
    beam: Floats,
    out: Complexes,
) -> int:
    """Add the rows to the restored and the gridded spectrum. Return whether all were points.

    The channels stand for those that were fitted, and `beam` holds the restoring beam's FWHM.
    """
    setup, band, model, clusters = records[0][0], records[1][0], records[2][0], records[3][0]
    read_rows(setup, rows, model)
    for index in range(model.count):
        basis = BASIS + 2 * index, BASIS + 2 * (model.count + index), SPARE
        fill_rows(setup, channels, model, index, 0.0, basis, False)
        clusters.is_leakage[index] = rows[index]["flags"] & _LEAKAGE != 0
    fill_gram(channels, 2 * model.count, gram)
    find_clusters(setup, band, gram, model, clusters)
    return int(add_components(setup, band, model, clusters, Canvas(out[0], out[1], beam[0], 0.0)))
