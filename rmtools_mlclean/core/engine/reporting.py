"""Write what became of one spectrum into a call's output."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Complexes, Floats, Record
from rmtools_mlclean.core.engine.state import Batch, Output
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.headline.peak import report_headline
from rmtools_mlclean.core.headline.state import Feature
from rmtools_mlclean.core.likelihood.models import rank_of
from rmtools_mlclean.core.likelihood.state import Solution
from rmtools_mlclean.core.report.clusters import find_clusters, mark_leakage
from rmtools_mlclean.core.report.components import report_components
from rmtools_mlclean.core.report.restoration import restore, write_residual
from rmtools_mlclean.core.report.state import Canvas
from rmtools_mlclean.core.report.summary import summarise

_NO_DATA = int(Flag.NO_DATA)


@kernel
def report(
    solution: Solution,
    feature: Feature,
    edge_error: Floats,
    batch: Batch,
    out: Output,
    index: int,
    first_row: int,
) -> None:
    data, model, clusters = solution.data, solution.model, feature.clusters
    summary, rows = out.summary[index], out.components[first_row:][: model.count]
    request, stated_noise = batch.request[0], batch.noise[index]
    for rank in range(model.count):
        rows[rank].spectrum = index
    summarise(solution, stated_noise, summary)
    mark_leakage(request, model, clusters)
    find_clusters(data.setup, data.band, data.system.gram, model, clusters)
    report_components(solution, clusters, edge_error, rows, summary)
    if request.fills_residual:
        write_residual(data.setup, data.cells, out.residual[index])
    if request.restores:
        beam_radm2, noise = batch.beam_fwhm_radm2[index], data.noise.sigma
        restore(
            solution, clusters, Canvas(out.restored[index], out.model[index], beam_radm2, noise)
        )
    report_headline(feature, solution.support, rows, stated_noise, summary)


@kernel
def report_depths(solution: Solution, out: Output, index: int, first_row: int) -> None:
    """Write only what the fit of a chosen model starts from."""
    model, summary = solution.model, out.summary[index]
    summary.n_components, summary.noise = model.count, solution.data.noise.sigma
    for own in range(model.count):
        out.components[first_row + rank_of(model, own)].phi_radm2 = model.phi[own]


@kernel
def leave_unfitted(setup: Record, dirty: Complexes, flags: int, out: Output, index: int) -> None:
    """Keep the dirty spectrum, unless it is blank."""
    out.summary[index]["flags"] = flags
    first = (dirty.size - setup.n_cells) // 2
    blank = complex(math.nan, math.nan)
    for cell in range(out.model.shape[1]):
        value = blank if flags & _NO_DATA else dirty[first + cell * setup.stride]
        out.restored[index, cell] = out.residual[index, cell] = value
        out.model[index, cell] = blank if flags & _NO_DATA else 0j
