"""Design the comb that stands for a shaped component where there are no channels.

Across the band, a smooth function of b is a short sum Σ cₖ exp(2ikhb). A shaped component is then a
row of thin ones h apart, and all its inner products come from F and R.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.geometry import Band
from rmtools_mlclean.errors import InputError

_WIDEST_SPACING_FWHM = 0.5
_REACHES_FWHM = (5.0, 6.0, 7.5, 9.0, 12.0)
_MARGIN = 0.02  # of the span, since the band's ends may be estimates
_RIDGE = 1e-6  # large coefficients would amplify the rounding of float32 products
_GOOD_ERROR, _WORST_ERROR = 2e-5, 1e-3
_LEAST_NODES = 48


class Comb(NamedTuple):
    cells_per_tooth: int
    lamsq_m2: Floats  # the nodes at which a shape is evaluated
    root_weights: Floats  # of the nodes, as evenly spaced frequencies would have
    solver: Complexes  # (teeth, nodes): takes the weighted values to the coefficients


@lru_cache(maxsize=32)
def design_comb(band: Band, step_radm2: float, n_cells: int) -> Comb:
    """Return the shortest comb on this grid that holds a power law and a slab."""
    cells, room = tooth_cells(band, step_radm2, n_cells)
    spacing_radm2 = cells * step_radm2
    for reach_fwhm in _REACHES_FWHM:
        order = max(min(math.ceil(reach_fwhm * band.fwhm_radm2 / spacing_radm2), room), 0)
        shifts_radm2 = spacing_radm2 * np.arange(-order, order + 1)
        comb = Comb(cells, *fit_nodes(band, shifts_radm2))
        if _error(band, comb, shifts_radm2, 3.0, -2.0) < _GOOD_ERROR:
            return comb
    if not _error(band, comb, shifts_radm2, 1.0, -0.8) < _WORST_ERROR:
        raise InputError(
            "the Faraday grid is too short or too coarse, or the band too wide, to fit shapes or "
            "channel widths without the channels; synthesise with -s 3 or more and -l "
            f"{math.ceil(12 * band.fwhm_radm2)} or more, or fit the channels"
        )
    return comb


def tooth_cells(band: Band, step_radm2: float, n_cells: int) -> tuple[int, int]:
    """Return the cells between teeth, and how many teeth the grid holds beside a middle one."""
    cells = max(int(_WIDEST_SPACING_FWHM * band.fwhm_radm2 / step_radm2), 1)
    return cells, ((n_cells - 1) // cells - 1) // 2


def chebyshev_nodes_m2(band: Band, count: int) -> Floats:
    """Return values of λ² that crowd at the band's ends, where a fit to even ones would swing."""
    margin_m2 = _MARGIN * band.span_m2
    low_m2 = max(band.lamsq_min_m2 - margin_m2, 0.9 * band.lamsq_min_m2)
    shares = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    return np.asarray(low_m2 + (band.lamsq_max_m2 + margin_m2 - low_m2) * shares)


def fit_nodes(band: Band, shifts_radm2: Floats) -> tuple[Floats, Floats, Complexes]:
    """Return the nodes, root weights and solver of the comb with teeth at these shifts."""
    count = max(_LEAST_NODES, 8 * math.ceil(shifts_radm2.size / 4))  # 2 a tooth, in whole quads
    lamsq_m2 = chebyshev_nodes_m2(band, count)
    weights = np.sin(np.pi * (np.arange(count) + 0.5) / count) * np.abs(lamsq_m2) ** -1.5
    roots = np.sqrt(weights / weights.sum())
    waves = np.exp(2j * np.outer(lamsq_m2 - band.centre_m2, shifts_radm2))
    left, singular, right = np.linalg.svd(waves, full_matrices=False)
    gain = singular / (singular**2 + count * _RIDGE**2)
    return lamsq_m2, roots, (right.conj().T * gain) @ left.conj().T / roots


def _error(band: Band, comb: Comb, shifts_radm2: Floats, width_fwhm: float, alpha: float) -> float:
    """Return the relative RMS error of a slab with this index, half a tooth off the middle one."""

    def shape(lamsq_m2: Floats) -> Complexes:
        turn = np.exp(0.5j * band.fwhm_radm2 * (lamsq_m2 - band.centre_m2))
        slab = np.sinc(width_fwhm * band.fwhm_radm2 * lamsq_m2 / np.pi)
        return np.asarray(turn * slab * lamsq_m2 ** (-alpha / 2))

    if band.lamsq_min_m2 <= 0:
        return math.inf
    lamsq_m2 = np.linspace(band.lamsq_min_m2**-0.5, band.lamsq_max_m2**-0.5, 200) ** -2
    teeth = comb.solver @ (comb.root_weights * shape(comb.lamsq_m2))
    miss = np.exp(2j * np.outer(lamsq_m2 - band.centre_m2, shifts_radm2)) @ teeth - shape(lamsq_m2)
    return float(np.linalg.norm(miss) / np.linalg.norm(shape(lamsq_m2)))
