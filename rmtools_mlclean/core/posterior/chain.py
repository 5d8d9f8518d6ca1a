"""The reversible-jump chain: its start, its choice of moves, and its draws."""

import math

from rmtools_mlclean.compiling.jit import by_reference, entry, kernel, short_loops
from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.likelihood.equations import unwhiten
from rmtools_mlclean.core.likelihood.loading import open_data
from rmtools_mlclean.core.likelihood.models import rank_of, seen_power
from rmtools_mlclean.core.likelihood.state import DataMemory, Tables
from rmtools_mlclean.core.posterior.chance import normal, one_of, uniform
from rmtools_mlclean.core.posterior.densities import bring_inside, log_prior
from rmtools_mlclean.core.posterior.evidence import (
    copy_walker,
    log_posterior,
    misfit,
    weigh,
)
from rmtools_mlclean.core.posterior.gaussians import shift_all
from rmtools_mlclean.core.posterior.leaps import leap
from rmtools_mlclean.core.posterior.moves import (
    add_component,
    drop_component,
    exchange_shape,
    hop_fringe,
    shift_depth,
    shift_shape,
    shift_tau,
    toggle_shape,
)
from rmtools_mlclean.core.posterior.state import EVERY, NOTHING, Chain, Sampler
from rmtools_mlclean.core.report.components import describe
from rmtools_mlclean.core.report.stored_rows import read_rows
from rmtools_mlclean.core.shapes import N_SHAPES

# Moves are chosen by where a uniform number falls among these.
_ADD, _DROP, _TOGGLE, _EXCHANGE, _TAU, _JOINT, _FRINGE = 0.14, 0.28, 0.44, 0.54, 0.64, 0.76, 0.8


@entry
def run_chain(
    tables: Tables, memory: DataMemory, chain: Chain, start: Records, draws: Records
) -> int:
    """Fill (components, draws) of rows, from the rows of `start` if any, or else go on.

    Return the most components in any draw, or −1 if the chain cannot start.
    """
    members = Sampler(
        open_data(tables, memory), chain.prior[0], chain.run[0], chain.models, chain.walkers,
        chain.leakage_shares,
    )  # fmt: skip
    sampler = by_reference(members, tables)
    if start.size and not _begin(sampler, start):
        return -1
    most = 0
    for draw in range(draws.shape[1]):
        for _ in range(sampler.run.n_moves):
            _step(sampler)
        _write_draw(sampler, sampler.run.current, draws, draw)
        most = max(most, chain.models[sampler.run.current].count)
    return most


@short_loops
def _begin(sampler: Sampler, rows: Records) -> bool:
    """Start at the search's model."""
    model, prior = sampler.models[0], sampler.prior
    read_rows(sampler.data.setup, rows, model)
    for index in range(model.count):
        model.part[index] = rows[index].part
        above = min(
            max(math.log(rows[index].snr / prior.least_tau), 0.01), 0.99 * prior.tau_log_range
        )
        sampler.walkers[0].tau[index] = prior.least_tau * math.exp(above)
        bring_inside(sampler, model, index)
    own = sampler.walkers[0]
    own.changed, own.log_prior = EVERY, log_prior(sampler, 0)
    if not (own.log_prior > -math.inf and weigh(sampler, 0)):
        return False
    sampler.run.first_gain = model.gain
    return True


@kernel
def _propose(sampler: Sampler, walker: int) -> float:
    run, model, is_chosen = sampler.run, sampler.models[walker], sampler.data.limits.is_chosen
    index, place = one_of(run, model.count), one_of(run, N_SHAPES)
    choice = _EXCHANGE + (1 - _EXCHANGE) * uniform(run) if is_chosen else uniform(run)
    if not is_chosen and uniform(run) < run.leap_share:
        return leap(sampler, walker)
    if choice < _ADD:
        return add_component(sampler, walker, index)
    if model.count == 0:
        return 0.0
    if choice < _DROP:
        return drop_component(sampler, walker, index)
    if choice < _TOGGLE:
        return toggle_shape(sampler, walker, index, place)
    if choice < _EXCHANGE:
        return exchange_shape(sampler, walker, index, place, one_of(run, N_SHAPES))
    if choice < _TAU:
        return shift_tau(sampler, walker, index)
    if choice < _JOINT and (model.count > 1 or is_chosen):  # one component makes no long valley
        return shift_all(sampler, walker)
    if choice < _FRINGE and sampler.data.band.n_fringes:
        return hop_fringe(sampler, walker, index)
    if model.kind[index] >> place & 1:
        return shift_shape(sampler, walker, index, place)
    return shift_depth(sampler, walker, index)


@kernel
def _step(sampler: Sampler) -> None:
    """Try one move, by Metropolis and Hastings."""
    current, trial = sampler.run.current, 1 - sampler.run.current
    copy_walker(sampler, current, trial)
    ratio = _propose(sampler, trial)
    if not 0 < ratio < math.inf:
        return
    sampler.walkers[trial].log_prior = log_prior(sampler, trial)
    if sampler.walkers[trial].log_prior > -math.inf and weigh(sampler, trial):
        rise = log_posterior(sampler, trial) - log_posterior(sampler, current)
        if math.log(uniform(sampler.run) / ratio) < rise:
            sampler.run.current = trial


@short_loops
def _write_draw(sampler: Sampler, walker: int, draws: Records, draw: int) -> None:
    """Draw the amplitudes from CN(A⁻¹z, 2σ_F²A⁻¹), and write the rows, brightest first."""
    data, run, model = sampler.data, sampler.run, sampler.models[walker]
    sampler.walkers[walker].changed = NOTHING
    weigh(sampler, walker)
    scatter = data.noise.sigma * math.sqrt(
        1 + (2 + max(misfit(sampler, walker), 0)) / run.noise_dof
    )
    for index in range(model.count):
        model.amp[index] += complex(scatter * normal(run), scatter * normal(run))
    unwhiten(data.system.lower, model.count, model.amp)
    for index in range(model.count):
        row = draws[rank_of(model, index), draw]
        describe(data.setup, model, index, row)
        row.snr = math.sqrt(seen_power(model, index)) / data.noise.sigma
