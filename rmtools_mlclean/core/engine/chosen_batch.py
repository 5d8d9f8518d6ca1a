"""The entry that fits a chosen model to the spectra in which the thin search found a source."""

import math

from rmtools_mlclean.compiling.jit import by_reference, entry
from rmtools_mlclean.core.chosen.best_fit import find_best_fit
from rmtools_mlclean.core.chosen.doubts import weigh_doubts
from rmtools_mlclean.core.chosen.state import Chosen
from rmtools_mlclean.core.engine.reporting import leave_unfitted, report
from rmtools_mlclean.core.engine.state import Batch, Found, Memory, Output
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.headline.state import Feature
from rmtools_mlclean.core.likelihood.channels import write_channel_residual
from rmtools_mlclean.core.likelihood.loading import load_rmsf, load_spectrum, open_data
from rmtools_mlclean.core.likelihood.noise import use_noise
from rmtools_mlclean.core.likelihood.state import Solution, Spectra, Tables

_FAILED = int(Flag.FAILED)


@entry
def fit_chosen_batch(
    tables: Tables, spectra: Spectra, batch: Batch, memory: Memory, out: Output, found: Found
) -> int:
    """Fit and report those spectra again, and return the number of component rows written."""
    data, models, plan = open_data(tables, memory.data), memory.search.models, found.plan[0]
    model, support, weights = models[0], memory.support[0], memory.weights[0]
    chosen = by_reference(Chosen(data, plan, support, model, models[1], models[2]), tables)
    solution = by_reference(Solution(data, model, support), tables)
    parts = Feature(data, model, memory.clusters[0], memory.members, models[1], weights)
    feature = by_reference(parts, tables)

    n_rows = n_thin = 0
    for index in range(batch.noise.size):
        thin = found.components[n_thin:][: found.summary[index].n_components]
        if thin.size == 0:
            continue
        if n_thin == 0 or len(spectra.rmsf_lags) > 1:
            weights.n_lags = weights.n_factorised = 0
            load_rmsf(data, tables, spectra.rmsf_lags[min(index, len(spectra.rmsf_lags) - 1)])
        n_thin += thin.size
        load_spectrum(data, tables, spectra, index)
        use_noise(data.noise, found.summary[index].noise, math.inf)
        plan.expected_noise, plan.n_anchors = batch.noise[index], thin.size + 1
        for slot in range(plan.n_anchors):  # the last is for the peak of the residual
            plan.anchors[slot] = thin[slot % thin.size].phi_radm2
        if not (find_best_fit(chosen) and weigh_doubts(chosen)):
            leave_unfitted(data.setup, spectra.dirty[index], _FAILED, out, index)
            continue
        report(solution, feature, tables.edge_error, batch, out, index, n_rows)
        if data.setup.has_channels:
            write_channel_residual(data, model, spectra.pol[index], out.channel_residual[index])
        n_rows += model.count
    return n_rows
