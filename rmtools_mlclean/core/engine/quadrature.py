"""Design the rule that sums a smooth function over the band from its values at a few nodes.

A polynomial through the nodes is written as a comb (see `core.comb`), so the rule's weights come
from F and R, whatever the channels. Its error enters χ² at first order, unlike a comb's, so it
serves only for mild shapes and up to a limit in S/N.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.engine.comb import chebyshev_nodes_m2, fit_nodes, tooth_cells
from rmtools_mlclean.core.geometry import Band
from rmtools_mlclean.core.likelihood.state import (
    MILD_FALL,
    MILD_INDEX,
    RULE_NODES,
    RULE_TEETH,
    RULE_WIDTHS_FWHM,
    WIDE_FALL,
)

_REACHES_FWHM = (6.0, 9.0)
_GOOD_ERROR = 1e-6
_STEEPEST = 10.0
_TOLERATED_CHI_SQ = 0.3


class Rule(NamedTuple):
    cells_per_tooth: int
    lamsq_m2: Floats
    solver: Complexes  # (teeth, nodes): takes the values to the coefficients of a comb
    most_snr: Floats  # for slabs up to each of RULE_WIDTHS_FWHM
    steep_index: float
    steep_snr: float  # for power laws up to that index


@lru_cache(maxsize=32)
def design_rule(band: Band, step_radm2: float, n_cells: int) -> Rule:
    """Return the rule for this band and grid."""
    cells, room = tooth_cells(band, step_radm2, n_cells)
    lamsq_m2 = chebyshev_nodes_m2(band, RULE_NODES)
    steep = _steepest_index(band)
    for reach_fwhm in _REACHES_FWHM:
        order = math.ceil(reach_fwhm * band.fwhm_radm2 / (cells * step_radm2))
        order = max(min(order, room // 2, RULE_TEETH // 2), 0)
        shifts_radm2 = cells * step_radm2 * np.arange(-order, order + 1)
        dense_m2, roots, solver = fit_nodes(band, shifts_radm2)
        solver = (solver * roots) @ _interpolation(lamsq_m2, dense_m2)
        errors = _errors(band, lamsq_m2, solver, shifts_radm2, steep)
        if errors[0] < _GOOD_ERROR:
            break
    snrs = np.sqrt(_TOLERATED_CHI_SQ / np.maximum(errors, errors[0]))
    return Rule(cells, lamsq_m2, solver, np.minimum.accumulate(snrs[:-1]), steep, snrs[-1])


def _steepest_index(band: Band) -> float:
    """Let a power law change across the band by as much as a mild Gaussian does."""
    if band.lamsq_min_m2 <= 0:
        return 0.0
    return min(2 * MILD_FALL / math.log(band.lamsq_max_m2 / band.lamsq_min_m2), _STEEPEST)


def _interpolation(nodes: Floats, at: Floats) -> Floats:
    middle, half = nodes.mean(), np.ptp(nodes) / 2
    given, wanted = (chebvander((each - middle) / half, nodes.size - 1) for each in (nodes, at))
    return np.asarray(np.linalg.solve(given.T, wanted.T).T)


def _errors(
    band: Band, nodes_m2: Floats, solver: Complexes, shifts_radm2: Floats, steep: float
) -> Floats:
    """Return the relative error in the power of mild shapes, each wider slab, and steep ones."""

    if band.lamsq_min_m2 <= 0:
        return np.full(len(RULE_WIDTHS_FWHM) + 1, math.inf)
    lamsq_m2 = np.linspace(band.lamsq_min_m2**-0.5, band.lamsq_max_m2**-0.5, 120) ** -2
    waves = np.exp(2j * np.outer(shifts_radm2, lamsq_m2 - band.centre_m2))
    errors = []
    for at_nodes, powers in zip(
        *(_powers(band, at, steep) for at in (nodes_m2, lamsq_m2)), strict=True
    ):
        miss = at_nodes @ solver.T @ waves - powers
        # Summed over parts of the band, as gaps and flags may leave them.
        parts = np.abs(miss.reshape(len(miss), 8, -1).sum(axis=2)).sum(axis=1)
        errors.append(np.max(parts / np.abs(powers).sum(axis=1)))
    return np.array(errors)


def _powers(band: Band, lamsq_m2: Floats, steep: float) -> list[Complexes]:
    """Return the hardest shapes of each of those groups, squared and turned by half a FWHM."""
    fall = lamsq_m2**2 / (band.lamsq_max_m2**2 - band.lamsq_min_m2**2)
    slab, *wider = np.sinc(np.outer(RULE_WIDTHS_FWHM, band.fwhm_radm2 * lamsq_m2 / np.pi))
    groups = (
        [np.exp(-MILD_FALL * fall), lamsq_m2 ** (-MILD_INDEX / 2), slab],
        *([each * np.exp(-WIDE_FALL * fall)] for each in wider),
        [slab * (lamsq_m2 / band.centre_m2) ** (side * steep / 2) for side in (-1, 1)],
    )
    turn = np.exp(1j * band.fwhm_radm2 * (lamsq_m2 - band.centre_m2))
    return [np.square(group) * turn for group in groups]
