"""The fused entry: load, search and report many spectra in one call, without the GIL."""

import math

from rmtools_mlclean.compiling.jit import by_reference, entry, kernel
from rmtools_mlclean.core.engine.reporting import leave_unfitted, report, report_depths
from rmtools_mlclean.core.engine.state import Batch, Memory, Output
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.headline.state import Feature
from rmtools_mlclean.core.likelihood.channels import write_channel_residual
from rmtools_mlclean.core.likelihood.equations import prepare_fisher
from rmtools_mlclean.core.likelihood.loading import load_rmsf, load_spectrum, open_data
from rmtools_mlclean.core.likelihood.models import copy_model
from rmtools_mlclean.core.likelihood.noise import pool_noise
from rmtools_mlclean.core.likelihood.state import Solution, Spectra, Tables
from rmtools_mlclean.core.report.stored_rows import read_rows
from rmtools_mlclean.core.search.prices import set_noise
from rmtools_mlclean.core.search.spectrum import (
    adopt_model,
    begin_search,
    first_look,
    load_seeds,
    search_spectrum,
)
from rmtools_mlclean.core.search.state import Search
from rmtools_mlclean.core.search.verdict import conclude, report_rival

_NO_DATA, _FAILED = int(Flag.NO_DATA), int(Flag.FAILED)


@entry
def fit_batch(tables: Tables, spectra: Spectra, batch: Batch, memory: Memory, out: Output) -> int:
    """Fit every spectrum, and return the number of component rows written."""
    own, models, model = memory.search, memory.search.models, memory.search.models[0]
    data = open_data(tables, memory.data)
    members = Search(
        data, batch.rules[0], own.prices[0], own.prices[1], own.thresholds[0], own.stage[0],
        own.progress[0], own.candidates[0], own.margins[0], model, models[1], models[2], models[3],
        models[4], models[5], models[6], own.seeds, own.listed, own.starts,
    )  # fmt: skip
    search = by_reference(members, tables)
    solution = by_reference(Solution(data, model, memory.support[0]), tables)
    parts = Feature(data, model, memory.clusters[0], memory.members, models[1], memory.weights[0])
    feature = by_reference(parts, tables)

    has_rmsf = len(spectra.rmsf_lags) > 1 or _load_rmsf(search, tables, spectra, memory, 0)
    for index in range(batch.noise.size):
        # Unknown noises are measured first, so that each spectrum can draw on its neighbours.
        memory.first_noise[index, 0] = math.nan
        if has_rmsf and batch.skip[index] == 0 and math.isnan(batch.noise[index]):
            _look_first(search, tables, spectra, batch, memory, index)
    n_rows = 0
    for index in range(batch.noise.size):
        flags = batch.skip[index]
        if flags == 0:
            flags = _solve(search, tables, spectra, batch, memory, index) if has_rmsf else _NO_DATA
        if flags:
            leave_unfitted(data.setup, spectra.dirty[index], flags, out, index)
            continue
        if batch.request[0].only_depths and model.count > 0:
            report_depths(solution, out, index, n_rows)
            n_rows += model.count
            continue
        report(solution, feature, tables.edge_error, batch, out, index, n_rows)
        report_rival(search, out.summary[index])
        if data.setup.has_channels:
            write_channel_residual(data, model, spectra.pol[index], out.channel_residual[index])
        n_rows += model.count
    return n_rows


@kernel
def _load_rmsf(
    search: Search, tables: Tables, spectra: Spectra, memory: Memory, index: int
) -> bool:
    """Load an RMSF, and forget what was worked out for the last."""
    weights = memory.weights[0]
    search.thresholds.count = weights.n_lags = weights.n_factorised = 0
    return load_rmsf(search.data, tables, spectra.rmsf_lags[index])


@kernel
def _load(
    search: Search, tables: Tables, spectra: Spectra, batch: Batch, memory: Memory, index: int
) -> tuple[bool, bool]:
    """Load a spectrum. Return whether it has data, and whether CLEAN allows it a component."""
    data = search.data
    if len(spectra.rmsf_lags) > 1 and not _load_rmsf(search, tables, spectra, memory, index):
        return False, False
    if not load_spectrum(data, tables, spectra, index):
        return False, False
    search.prices.index_scale = search.lenient_prices.index_scale = batch.index_scales[index]
    begin_search(search)
    has_clean = search.rules.has_clean
    detected = not has_clean or load_seeds(data.setup, batch.cleaned[index], search.seeds)
    return bool(0 < batch.beam_fwhm_radm2[index] < math.inf), detected


@kernel
def _look_first(
    search: Search, tables: Tables, spectra: Spectra, batch: Batch, memory: Memory, index: int
) -> None:
    usable, detected = _load(search, tables, spectra, batch, memory, index)
    if usable:
        memory.first_noise[index, 0], memory.first_noise[index, 1] = first_look(search, detected)
        copy_model(search.model, memory.first_models[index])


@kernel
def _start(search: Search, batch: Batch, memory: Memory, index: int) -> tuple[float, float]:
    """Set the first noise and model. Return the noise expected, and its degrees of freedom."""
    noise, dof = batch.noise[index], math.inf
    if math.isnan(noise):
        copy_model(memory.first_models[index], search.model)
        search.progress.residual_fresh = search.model.count == 0
        noise, dof = pool_noise(memory.first_noise, batch.pool_group, index)
    if math.isnan(noise):
        set_noise(search, memory.first_noise[index, 0], memory.first_noise[index, 1])
    else:
        set_noise(search, noise, dof)
    return noise, dof


@kernel
def _solve(
    search: Search, tables: Tables, spectra: Spectra, batch: Batch, memory: Memory, index: int
) -> int:
    """Leave a spectrum's model and its covariance in place, or return a flag that says why not."""
    usable, detected = _load(search, tables, spectra, batch, memory, index)
    if not usable:
        return _NO_DATA
    expected, dof = _start(search, batch, memory, index)
    search_spectrum(search, batch.clean[min(index, len(batch.clean) - 1)], detected, expected, dof)
    if batch.request[0].has_model:
        read_rows(search.data.setup, batch.model, search.held)
        adopt_model(search, expected, dof)
    conclude(search, memory.support[0])
    return 0 if prepare_fisher(search.data, search.model) else _FAILED
