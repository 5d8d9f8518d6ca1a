"""A spectrum as a few channels that give the same χ², for every model in a window of depths.

Turned back to the window's middle, such a model is smooth in λ². Gauss's quadrature for the
channels' weights then sums it from a few values, whatever gaps and flags the band has.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.engine.comb import tooth_cells
from rmtools_mlclean.core.geometry import Band
from rmtools_mlclean.core.observation import Axes, Observation

NODE_BLOCK = 16  # the kernels take so many at once
# Beyond a model's turn in radians. Shapes need more, the closer a band comes to λ = 0.
_SPARE_NODES, _NODES_PER_ROOT_RATIO = 8, 4
_WORTH_CONDENSING = 0.6  # nodes over channels
_SPARE_FWHM = 6.0  # of an FDF, on each side of the window
_LEAST_POWER = 1e-5  # of the highest; RM-Tools' single precision spoils what is fainter
FDF_PRECISION = 1e-3  # of the source: what then is left

_fill_polynomials = EntryPoint("rmtools_mlclean.core.posterior.polynomials", "fill_polynomials")


class Window(NamedTuple):
    """The depths that components may have, and how much further their slabs reach."""

    first_radm2: float
    last_radm2: float
    spill_radm2: float

    @property
    def middle_radm2(self) -> float:
        return (self.first_radm2 + self.last_radm2) / 2

    @property
    def reach_radm2(self) -> float:
        return (self.last_radm2 - self.first_radm2) / 2 + self.spill_radm2


class Condensed(NamedTuple):
    """The few channels. Their weights sum to 1, and their values are times the roots of those.

    Attributes:
        projector: Takes the real channels, times the roots of their weights, to these.
    """

    lamsq_m2: Floats
    root_weights: Floats
    values: Complexes
    projector: Complexes | None = None


def condense(spectrum: Observation, window: Window) -> Condensed:
    """Return one spectrum's channels, or its FDF, as they serve this window."""
    if not spectrum.axes.has_channels:
        return _from_fdf(spectrum, window)
    pol, weights = (each[0] for each in spectrum.channels[:2])
    lamsq_m2, roots = spectrum.axes.lamsq_m2, np.sqrt(weights / weights.sum())
    used, count = np.flatnonzero(roots), _node_count(spectrum.axes.band, window)
    if count > _WORTH_CONDENSING * np.unique(lamsq_m2[used]).size:
        projector = (used[:, None] == np.arange(roots.size)).astype(np.complex64)
        return Condensed(lamsq_m2[used], roots[used], (roots * pol)[used], projector)
    nodes_m2, basis = _gauss_rule(lamsq_m2, roots, count)
    turn = 2j * window.middle_radm2
    projector = np.exp(turn * nodes_m2)[:, None] * basis * np.exp(-turn * lamsq_m2)
    return Condensed(nodes_m2, basis @ roots, projector @ (roots * pol), projector)


def _node_count(band: Band, window: Window) -> int:
    for_shapes = _NODES_PER_ROOT_RATIO * math.sqrt(band.lamsq_max_m2 / band.lamsq_min_m2)
    needed = window.reach_radm2 * band.span_m2 + _SPARE_NODES + for_shapes
    return NODE_BLOCK * math.ceil(needed / NODE_BLOCK)


def _gauss_rule(lamsq_m2: Floats, roots: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the nodes, and for each the polynomial that is 0 at the others, times the roots.

    Those are orthonormal. This is Golub and Welsch's way.
    """
    offset_m2, basis = lamsq_m2 - lamsq_m2.mean(), np.empty((count, roots.size))
    basis[0] = roots
    _fill_polynomials(offset_m2, basis)
    nodes_m2, mixtures = np.linalg.eigh(basis * offset_m2 @ basis.T)
    return nodes_m2 + lamsq_m2.mean(), (mixtures * np.copysign(1, mixtures[0])).T @ basis


def _from_fdf(spectrum: Observation, window: Window) -> Condensed:
    """The same rule on the unit circle, from thin components h apart, of which F and R know all.

    The mean of two neighbours is cos(hb) times one between them, and their difference sin(hb).
    """
    band, (dirty, rmsf_lags) = spectrum.axes.band, spectrum.fdf
    cells, middle = _teeth(spectrum.axes, window)
    phi_radm2, shift_m2 = spectrum.axes.grid.phi_radm2[cells], band.centre_m2 - band.lam0sq_m2
    values = dirty[0, cells] * np.exp(2j * phi_radm2 * shift_m2)
    lags = rmsf_lags[0, cells - cells[0]] * np.exp(2j * (phi_radm2 - phi_radm2[0]) * shift_m2)
    gaps = np.subtract.outer(*2 * [np.arange(cells.size)])
    gram = np.where(gaps < 0, lags.conj()[abs(gaps)], lags[abs(gaps)])
    teeth = np.eye(cells.size)
    cos, sin = (teeth[:, 1:] + teeth[:, :-1]) / 2, (teeth[:, 1:] - teeth[:, :-1]) / 2j
    powers, mixtures = np.linalg.eigh(cos.T @ gram @ cos)
    is_seen = powers > _LEAST_POWER * powers[-1]
    whitened = mixtures[:, is_seen] / np.sqrt(powers[is_seen])
    tangents, mixtures = np.linalg.eigh((cos @ whitened).conj().T @ gram @ sin @ whitened)
    offset_m2 = np.arctan(tangents) / (phi_radm2[1] - phi_radm2[0])
    basis = (cos @ whitened @ mixtures).conj().T
    of_middle = basis @ gram[:, middle]
    turn = np.exp(2j * phi_radm2[middle] * offset_m2 - 1j * np.angle(of_middle))
    lamsq_m2 = offset_m2 + band.centre_m2
    if band.lamsq_min_m2 > 0:  # rounding can put a node of no weight where shapes have no value
        lamsq_m2 = np.maximum(lamsq_m2, band.lamsq_min_m2 / 2)
    return Condensed(lamsq_m2, np.abs(of_middle), basis @ values * turn)


def _teeth(axes: Axes, window: Window) -> tuple[Ints, int]:
    """Return evenly spaced cells across the window, and the place of the one at its middle."""
    grid = axes.grid
    spacing = min(tooth_cells(axes.band, grid.step_radm2, grid.size)[0], grid.size // 2)
    middle = round((window.middle_radm2 - grid.start_radm2) / grid.step_radm2)
    reach = (window.reach_radm2 + _SPARE_FWHM * axes.band.fwhm_radm2) / grid.step_radm2
    cells = np.arange(middle % spacing, grid.size, spacing)
    cells = cells[abs(cells - middle) <= reach]
    return cells, int(np.searchsorted(cells, middle))
