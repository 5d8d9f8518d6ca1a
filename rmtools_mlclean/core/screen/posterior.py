"""The posterior of a screen, summed on a grid and then drawn from.

Burn's g = exp(−2σ²L²) is the mean over infinitely many cells. A beam holds N, so its spectrum is

    P(L) = exp(2iφL) f(L),    f = a g + Σ cₖ Bₖ,    cₖ ~ CN(0, A),    a ~ CN(0, A (N − 1))

whose variance at L = 0 is p₀² = A N. The amplitudes a and c integrate out, which leaves a grid of
σ, φ, A and N. What this one beam holds is then read from f and its derivatives at L = 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints
from rmtools_mlclean.core.screen.basis import Basis, ScreenBand

N_DRAWS = 256
_CELLS = np.array([3.0, 15.0, 75.0, 375.0])  # N
_SHARES = np.geomspace(0.001, 4, 11)  # A, over the mean power in the band
_OFFSETS = np.linspace(-2.5, 2.5, 21)  # φ less the peak's depth, over σ and the peak's error
_HOPELESS = 7.0  # a fall in ln evidence that no draw would reach; no wider screen is tried
_RANDOM = np.random.default_rng(0).standard_normal((2, N_DRAWS // 2, 4)) * 0.5**0.5
# Every spectrum gets the same deviates, in opposite pairs, so a result depends on nothing else.
_DEVIATES = np.kron(_RANDOM[0] + 1j * _RANDOM[1], [[1], [-1]])


class Spectra(NamedTuple):
    """Spectra that are derotated by their peak's depth, and summed onto (spectra, nodes).

    The likelihood is exp(−Σ u |y − P|²).
    """

    weights: Floats  # u
    weighted: Complexes  # u y
    power: Floats  # the mean of |P|²
    most_power: Floats  # of p₀²
    depth_error_radm2: Floats  # that the noise alone would give

    def of(self, rows: Ints) -> Spectra:
        return Spectra._make(each[rows] for each in self)


class Draws(NamedTuple):
    """The first three are (spectra, draws)."""

    offset_radm2: Floats  # the beam's mean depth, less the peak's
    sigma_radm2: Floats
    intrinsic: Complexes
    ln_evidence: Floats  # over that of noise alone
    chance_of_widest: Floats


class _Grid(NamedTuple):
    """One σ, in the basis where each spectrum's likelihood is diagonal.

    Axes are s for spectra, d for depths, v for variances, n for cells and k for modes.
    """

    ln_chance: Floats  # s d v n
    offset_radm2: Floats  # s d
    variance: Floats  # s v: A
    projections: Complexes  # s d k
    shrinkage: Floats  # s v k
    at_zero: Floats  # s 3 k
    pull: Complexes  # s d v: of the data on a
    spread: Floats  # s v n: the variance of a


def draw_screens(spectra: Spectra, band: ScreenBand) -> Draws:
    count = len(spectra.power)
    ln_evidence, rows, grids = np.full((count, len(band.bases)), -np.inf), np.arange(count), []
    for place, basis in enumerate(band.bases):
        grid = _grid(spectra.of(rows), basis, band)
        top = grid.ln_chance.max(axis=(1, 2, 3), keepdims=True)
        chances = np.exp((grid.ln_chance - top).astype(np.float32)).reshape(rows.size, -1)
        ln_evidence[rows, place] = top.ravel() + np.log(chances.sum(axis=1))
        grids.append((rows, grid, chances))
        rows = rows[ln_evidence[rows, place] > ln_evidence[rows].max(axis=1) - _HOPELESS]
        if rows.size == 0:
            break
    total = np.logaddexp.reduce(ln_evidence, axis=1)
    shares = np.exp(ln_evidence - total[:, None])
    owners, numbers = np.indices((count, N_DRAWS)).reshape(2, -1)
    places, levels = _pick(shares, owners, (numbers + 0.5) / N_DRAWS)
    offset_radm2, sigma_radm2 = np.empty((2, owners.size))
    intrinsic = np.empty(owners.size, np.complex128)
    for place in np.unique(places):
        (rows, grid, chances), here = grids[place], np.flatnonzero(places == place)
        own, scale_radm2 = np.searchsorted(rows, owners[here]), band.bases[place].sigma_radm2
        nodes, _ = _pick(chances, own, levels[here])
        phi_radm2, at_zero = _draw(grid, own, nodes, _DEVIATES[numbers[here]])
        # The cumulants of the depths in the beam are the derivatives of ln f.
        intrinsic[here], (slope, bend) = at_zero[:, 0], at_zero.T[1:] / at_zero[:, 0]
        offset_radm2[here] = phi_radm2 + scale_radm2 * slope.imag
        sigma_radm2[here] = scale_radm2 * np.sqrt(np.abs((slope**2 - bend).real))
    shape = count, N_DRAWS
    drawn = offset_radm2.reshape(shape), sigma_radm2.reshape(shape), intrinsic.reshape(shape)
    return Draws(*drawn, total, shares[:, -1])


def _grid(spectra: Spectra, basis: Basis, band: ScreenBand) -> _Grid:
    modes = basis.at_nodes
    strengths, vectors = np.linalg.eigh(modes.T * spectra.weights[:, None] @ modes)
    strengths, at_zero = np.maximum(strengths, 0), basis.at_zero @ vectors
    reach_radm2 = np.hypot(basis.sigma_radm2, 1.5 * spectra.depth_error_radm2)
    turned = _turned(spectra.weighted, reach_radm2, band.nodes_m2)
    projections = turned @ (modes @ vectors)

    variance = spectra.power[:, None] * _SHARES
    shrinkage = 1 / (1 + variance[..., None] * strengths[:, None])
    explained = np.abs(projections) ** 2 @ shrinkage.swapaxes(1, 2) * variance[:, None]
    ln_random = explained + np.log(shrinkage).sum(axis=2)[:, None]

    # Burn's term is in the same basis, with the amplitudes B(0).
    burn = shrinkage * at_zero[:, :1]
    pull = projections @ burn.swapaxes(1, 2)
    strength = np.sum(burn * at_zero[:, :1] * strengths[:, None], axis=2)
    prior = variance[..., None] * (_CELLS - 1)
    spread = prior / (1 + prior * strength[..., None])
    step = reach_radm2 * (_OFFSETS[1] - _OFFSETS[0]) / band.fwhm_radm2
    ln_prior = _ln_prior(spectra) + np.log(spread / prior * step[:, None, None] / len(band.bases))
    ln_chance = (
        ln_random[..., None] + np.abs(pull[..., None]) ** 2 * spread[:, None] + ln_prior[:, None]
    )
    offset_radm2 = reach_radm2[:, None] * _OFFSETS
    return _Grid(ln_chance, offset_radm2, variance, projections, shrinkage, at_zero, pull, spread)


def _ln_prior(spectra: Spectra) -> Floats:
    """Return that of (spectra, A, N): flat in ln N, and in p₀ until that passes its most."""
    shares = _SHARES[:, None] * _CELLS
    excess = np.maximum((spectra.power / spectra.most_power)[:, None, None] * shares - 1, 0)
    ln_prior = np.log(shares) / 2 - excess
    total = np.logaddexp.reduce(ln_prior.reshape(len(excess), -1), axis=1)
    return np.asarray(ln_prior - total[:, None, None])


def _turned(weighted: Complexes, reach_radm2: Floats, nodes_m2: Floats) -> Complexes:
    """Return (spectra, depths, nodes), derotated by each offset. Products are cheaper than exp."""
    phase = -2j * reach_radm2[:, None] * nodes_m2
    turned = np.empty((len(phase), _OFFSETS.size, nodes_m2.size), np.complex128)
    turned[:, 0], step = (
        weighted * np.exp(phase * _OFFSETS[0]),
        np.exp(phase * (_OFFSETS[1] - _OFFSETS[0])),
    )
    for place in range(1, _OFFSETS.size):
        np.multiply(turned[:, place - 1], step, out=turned[:, place])
    return turned


def _pick(chances: Floats, rows: Ints, levels: Floats) -> tuple[Ints, Floats]:
    """Return the column at each level of a row's cumulative chance, and the level within it."""
    upper = np.cumsum(chances, axis=1, dtype=np.float64)
    edges = np.append(0, np.arange(len(upper))[:, None] + upper / upper[:, -1:])
    targets = rows + np.clip(levels, 1e-9, 1 - 1e-9)
    places = np.searchsorted(edges, targets) - 1
    within = (targets - edges[places]) / (edges[places + 1] - edges[places])
    return places - rows * chances.shape[1], within


def _draw(grid: _Grid, s: Ints, nodes: Ints, deviates: Complexes) -> tuple[Floats, Complexes]:
    """Return φ, and (f, f', f'') at zero, for draws at these nodes of these spectra."""
    d, v, n = np.unravel_index(nodes, grid.ln_chance.shape[1:])
    spread, at_zero = grid.spread[s, v, n], grid.at_zero[s]
    a = grid.pull[s, d, v] * spread + np.sqrt(spread) * deviates[:, 3]
    amps = grid.variance[s, v, None] * grid.projections[s, d] + a[:, None] * at_zero[:, 0]
    mean = np.einsum("ijk,ik->ij", at_zero, amps * grid.shrinkage[s, v])
    covariance = (
        grid.at_zero[:, None] * grid.shrinkage[:, :, None] @ grid.at_zero.swapaxes(1, 2)[:, None]
    )
    root = (
        np.linalg.cholesky(covariance + 1e-13 * np.eye(3)) * np.sqrt(grid.variance)[..., None, None]
    )
    return grid.offset_radm2[s, d], mean + np.einsum("ijk,ik->ij", root[s, v], deviates[:, :3])
