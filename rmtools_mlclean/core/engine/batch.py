"""The entry point: fit many spectra in one call, without the GIL."""

import math

from rmtools_mlclean.compiling.jit import by_reference, entry, kernel
from rmtools_mlclean.core.arrays import Complexes, Record
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.headline.peak import report_headline
from rmtools_mlclean.core.likelihood.channels import write_channel_residual
from rmtools_mlclean.core.likelihood.equations import prepare_fisher
from rmtools_mlclean.core.likelihood.loading import load_channels, load_clean, load_dirty, load_rmsf
from rmtools_mlclean.core.likelihood.models import copy_model
from rmtools_mlclean.core.likelihood.noise import pool_noise
from rmtools_mlclean.core.likelihood.significance import set_noise
from rmtools_mlclean.core.likelihood.state import Batch, Output, Scratch, Tables, Work
from rmtools_mlclean.core.report.clusters import find_clusters
from rmtools_mlclean.core.report.components import report_components
from rmtools_mlclean.core.report.restoration import write_spectra
from rmtools_mlclean.core.search.rivals import AMBIGUOUS_COST, report_rival
from rmtools_mlclean.core.search.spectrum import first_look, fit_spectrum, summarise

_NO_DATA, _FAILED = int(Flag.NO_DATA), int(Flag.FAILED)
_AMBIGUOUS_SHAPE = int(Flag.AMBIGUOUS_SHAPE)


@kernel
def _load(work: Work, tables: Tables, batch: Batch, index: int) -> tuple[bool, bool, float]:
    """Load a spectrum. Return whether it has data, whether to fit it, and its channels' σ_F."""
    setup = work.setup
    if batch.rmsf_lags.shape[0] > 1 and not load_rmsf(work, tables, batch.rmsf_lags[index]):
        return False, False, math.nan
    if not load_dirty(work, tables, batch.dirty[index]):
        return False, False, math.nan
    channel_noise = math.nan
    if setup.has_channels:
        weights = batch.weights[min(index, batch.weights.shape[0] - 1)]
        channel_noise = load_channels(work, batch.pol[index], weights)
    detected = not setup.has_clean or load_clean(work, batch.cleaned[index])
    usable = work.status.n_channels > 2 and 0 < batch.beam_fwhm_radm2[index] < math.inf
    return usable, detected, channel_noise


@kernel
def _look_at_all(work: Work, tables: Tables, batch: Batch, scratch: Scratch) -> None:
    """Measure every unknown noise first, so that each spectrum can draw on its neighbours."""
    for index in range(batch.noise.size):
        scratch.seed_noise[index, 0] = math.nan
        if batch.skip[index] == 0 and math.isnan(batch.noise[index]):
            usable, detected, _ = _load(work, tables, batch, index)
            if usable:
                noise, dof = first_look(work, detected)
                scratch.seed_noise[index, 0], scratch.seed_noise[index, 1] = noise, dof
                copy_model(work.model, scratch.seeds[index])


@kernel
def _start_fit(work: Work, batch: Batch, scratch: Scratch, index: int) -> tuple[float, float]:
    """Set the first noise and model. Return the noise expected, and its degrees of freedom."""
    noise, dof = batch.noise[index], math.inf
    if not math.isnan(noise):
        set_noise(work.setup, work.status, noise, dof)
        return noise, dof
    copy_model(scratch.seeds[index], work.model)
    work.status.residual_fresh = work.model.count == 0
    noise, dof = pool_noise(scratch.seed_noise, batch.pool_group, index)
    if math.isnan(noise):
        own = scratch.seed_noise[index]
        set_noise(work.setup, work.status, own[0], own[1])
    else:
        set_noise(work.setup, work.status, noise, dof)
    return noise, dof


@kernel
def _leave_unfitted(
    setup: Record, dirty: Complexes, flags: int, output: Output, index: int
) -> None:
    """Keep the dirty spectrum, unless it is blank."""
    output.summary[index]["flags"] = flags
    first = (dirty.size - setup.n_cells) // 2
    blank = complex(math.nan, math.nan)
    for cell in range(output.model.shape[1]):
        value = blank if flags & _NO_DATA else dirty[first + cell * setup.stride]
        output.restored[index, cell] = output.residual[index, cell] = value
        output.model[index, cell] = blank if flags & _NO_DATA else 0j


@kernel
def _report(
    work: Work, tables: Tables, batch: Batch, output: Output, index: int, first_row: int
) -> None:
    summary, rows = output.summary[index], output.components[first_row:][: work.model.count]
    flags = report_components(work, tables.edge_error, index, rows)
    report_rival(work, summary)
    if work.setup.shapes and summary.rival_delta_bic < AMBIGUOUS_COST and rows.size > 0:
        flags |= _AMBIGUOUS_SHAPE
    summary["flags"] = flags | work.status.bits
    spectra = output.restored[index], output.residual[index], output.model[index]
    find_clusters(work)
    write_spectra(work, batch.beam_fwhm_radm2[index], spectra)
    report_headline(work, rows, batch.noise[index], summary)
    if work.setup.has_channels:
        left = output.channel_residual[index]
        write_channel_residual(work, batch.pol[index], left)


@entry
def fit_batch(tables: Tables, batch: Batch, scratch: Scratch, output: Output) -> int:
    """Fit every spectrum, and return the number of component rows written."""
    models = scratch.models
    members = Work(
        tables.setup[0], scratch.status[0], scratch.system[0], scratch.comb[0], scratch.rule[0],
        models[0], models[1], models[2], models[3], models[4], models[5], models[6],
        scratch.cells, scratch.rmsf, tables.taps, scratch.channels, scratch.nodes,
    )  # fmt: skip
    work = by_reference(members, tables)
    has_rmsf = batch.rmsf_lags.shape[0] > 1 or load_rmsf(work, tables, batch.rmsf_lags[0])
    if has_rmsf:
        _look_at_all(work, tables, batch, scratch)
    n_rows = 0
    for index in range(batch.noise.size):
        flags, detected, channel_noise = batch.skip[index], False, math.nan
        if flags == 0 and has_rmsf:
            usable, detected, channel_noise = _load(work, tables, batch, index)
            flags = 0 if usable else _NO_DATA
        elif flags == 0:
            flags = _NO_DATA
        if flags == 0:
            expected, dof = _start_fit(work, batch, scratch, index)
            clean = batch.clean[min(index, batch.clean.shape[0] - 1)]
            fit_spectrum(work, clean, detected, expected, dof)
            flags = 0 if prepare_fisher(work, work.model) else _FAILED
        if flags == 0:
            summarise(work, channel_noise, batch.noise[index], output.summary[index])
            _report(work, tables, batch, output, index, n_rows)
            n_rows += work.model.count
        else:
            _leave_unfitted(work.setup, batch.dirty[index], flags, output, index)
    return n_rows
