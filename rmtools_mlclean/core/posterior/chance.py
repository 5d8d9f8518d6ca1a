"""Random numbers, by Steele, Lea and Flood's SplitMix64, whose whole state is a record's `seed`."""

import math

import numpy as np

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@kernel
def uniform(run: Record) -> float:
    """Return a number between 0 and 1, and never either."""
    run.seed += _STRIDE
    bits = (run.seed ^ (run.seed >> np.uint64(30))) * _MIXERS[0]
    bits = (bits ^ (bits >> np.uint64(27))) * _MIXERS[1]
    return (int(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def one_of(run: Record, count: int) -> int:
    return int(count * uniform(run))


@kernel
def normal(run: Record) -> float:
    return math.sqrt(-2 * math.log(uniform(run))) * math.cos(2 * math.pi * uniform(run))


@kernel
def cauchy(run: Record) -> float:
    return math.tan(math.pi * (uniform(run) - 0.5))


@kernel
def any_step(run: Record, finest: float, coarsest: float) -> float:
    """Return a step either way, whose size is log-uniform."""
    size = finest * math.exp(uniform(run) * math.log(coarsest / finest))
    return size if uniform(run) < 0.5 else -size
