"""The arguments of the fused entry. Python makes them, so this module imports no kernel."""

from typing import NamedTuple

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints, Records
from rmtools_mlclean.core.likelihood.state import DataMemory
from rmtools_mlclean.core.search.state import SearchMemory


class Batch(NamedTuple):
    """What a call knows of each spectrum beyond its values, and what it asks of them all."""

    clean: Complexes  # only for bell2013
    cleaned: Bools  # the cells that hold its components
    noise: Floats
    beam_fwhm_radm2: Floats
    pool_group: Ints
    skip: Ints
    index_scales: Floats
    rules: Records
    request: Records
    model: Records  # the rows that the request may put in place of the search's


class Memory(NamedTuple):
    """One thread's."""

    data: DataMemory
    search: SearchMemory
    support: Records
    clusters: Records
    members: Ints
    weights: Records
    first_models: Records  # one for each spectrum, kept while the noise is pooled
    first_noise: Floats


class Output(NamedTuple):
    """Where results go. Each summary starts as that of an unfitted spectrum."""

    summary: Records
    components: Records
    restored: Complexes
    residual: Complexes
    model: Complexes
    channel_residual: Complexes


class Found(NamedTuple):
    """What the thin search found, and the plan of the model that is to replace it."""

    summary: Records
    components: Records
    plan: Records
