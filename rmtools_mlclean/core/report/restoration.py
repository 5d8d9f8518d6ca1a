"""Steps 6 and 7: the residual, restored and model spectra on the caller's grid, at λ₀².

The restoring beam reaches beyond the band, where a resolved component or a cancelling blend can be
anything. Those are restored from their values within the band, joined smoothly outside it.
"""

import math

import numpy as np

from rmtools_mlclean.compiling.elementary import rotation
from rmtools_mlclean.compiling.jit import kernel, loop_body
from rmtools_mlclean.core.arrays import Complexes, Floats, Record
from rmtools_mlclean.core.likelihood.models import margin_radm2
from rmtools_mlclean.core.likelihood.sampling import dot, phasor, power, scaled
from rmtools_mlclean.core.likelihood.shapes import shape_factor
from rmtools_mlclean.core.likelihood.significance import lamsq_spread_m2
from rmtools_mlclean.core.likelihood.state import CARRIER, RESIDUAL, Solution
from rmtools_mlclean.core.report.components import carrier
from rmtools_mlclean.core.report.state import N_NODES, Canvas
from rmtools_mlclean.core.shapes import THIN

_SIGMA_PER_FWHM = 1 / math.sqrt(8 * math.log(2))
_REACH_SIGMA = 6.5
_MOST_OVERSHOOT = 1.5  # of a blend's RMS amplitude under the beam, over that in the band
_SEEN_SPREADS = 4.0  # from the mean λ²; further out the channels have next to no weight
_NODES_IN_BAND = N_NODES // 3
_SLOPE_REACH_NODES, _FADE_NODES = 4.0, 12.0
_UNSEEN_SIGMA = 2e-3  # fainter points are left out, which keeps the model sparse


@kernel
def _add_restored(
    setup: Record, phi_radm2: float, amp: complex, beam_fwhm_radm2: float, out: Complexes
) -> None:
    step = setup.step_radm2 * setup.stride
    middle = (phi_radm2 - setup.start_radm2) / step
    sigma = beam_fwhm_radm2 * _SIGMA_PER_FWHM / step
    first = math.ceil(max(middle - _REACH_SIGMA * sigma, 0.0))
    # Successive ratios of a Gaussian are geometric, which saves an exponential per cell.
    height = math.exp(-0.5 * ((first - middle) / sigma) ** 2)
    ratio, decay = math.exp((middle - first - 0.5) / sigma**2), math.exp(-1 / sigma**2)
    for cell in range(first, int(min(middle + _REACH_SIGMA * sigma, out.size - 1.0)) + 1):
        out[cell] += scaled(amp, height)
        height *= ratio
        ratio *= decay


@kernel
def _deposit(setup: Record, phi_radm2: float, amp: complex, out: Complexes) -> None:
    """Share a flux between the two nearest cells, keeping its sum and its mean depth."""
    position = (phi_radm2 - setup.start_radm2) / (setup.step_radm2 * setup.stride)
    position = min(max(position, 0.0), out.size - 1.0)
    cell = min(int(position), out.size - 2)
    out[cell] += scaled(amp, cell + 1 - position)
    out[cell + 1] += scaled(amp, position - cell)


@kernel
def _overshoots(setup: Record, band: Record, model: Record, clusters: Record, label: int) -> bool:
    """Tell whether a cluster's components may cancel in the band far better than beyond it."""
    sigma_radm2, total = setup.fwhm_radm2 * _SIGMA_PER_FWHM, 0.0
    for index in range(model.count):
        for other in range(index + 1):
            if clusters.label[index] == clusters.label[other] == label:
                if model.kind[index] != THIN:
                    return True
                gap_radm2 = model.phi[other] - model.phi[index]
                overlap = 1 + 0j
                if other < index:
                    size = 2 * math.exp(-0.5 * (gap_radm2 / sigma_radm2) ** 2)
                    overlap = scaled(phasor(2 * gap_radm2 * band.mean_offset_m2), size)
                total += dot(model.amp[index], overlap * model.amp[other])
    return bool(total > (_MOST_OVERSHOOT * clusters.strength[label]) ** 2)


@kernel
def _seen_offsets_m2(setup: Record, band: Record) -> tuple[float, float]:
    """Return the ends, in b, of the part of the band that has weight."""
    half_m2 = setup.lamsq_max_m2 - setup.centre_m2
    mean_m2, reach_m2 = band.mean_offset_m2, _SEEN_SPREADS * lamsq_spread_m2(band)
    return max(mean_m2 - reach_m2, -half_m2), min(mean_m2 + reach_m2, half_m2)


def _design_points() -> Floats:
    """Return the real and imaginary parts of what takes a row's values in the band to its points.

    Past each end the row carries on without a kink, and settles on its mean within the band.
    """
    inside = np.eye(_NODES_IN_BAND + 1)
    mean, distance = inside.mean(axis=0), np.arange(1, N_NODES - _NODES_IN_BAND)[:, None]

    def fading(end: Floats) -> Floats:
        slope = 1.5 * end[0] - 2 * end[1] + 0.5 * end[2]
        turned = slope * distance * np.exp(-((distance / _SLOPE_REACH_NODES) ** 2))
        return np.asarray((end[0] - mean + turned) * np.exp(-((distance / _FADE_NODES) ** 2)))

    whole = np.vstack([inside, mean + fading(inside[::-1]) + fading(inside)[::-1]])
    points = np.fft.fftshift(np.fft.fft(whole, axis=0), axes=0).T / N_NODES
    return np.ascontiguousarray([points.real, points.imag])


_TO_POINTS = _design_points()


@kernel
def _fill_points(
    setup: Record, model: Record, clusters: Record, first: int, low_m2: float, node_m2: float
) -> None:
    """Sample a cluster across the band, and leave it in `points`."""
    row = clusters.points
    for point in range(N_NODES):
        row[0, point] = row[1, point] = 0.0
    for node in range(_NODES_IN_BAND + 1):
        offset_m2, value = low_m2 + node * node_m2, 0j
        for index in range(first, model.count):
            if clusters.label[index] == clusters.label[first]:
                cos, sin = rotation(2 * (model.phi[index] - model.phi[first]) * offset_m2)
                factor = shape_factor(setup, model, index, offset_m2)
                value += model.amp[index] * complex(cos, sin) * factor
        for point in range(N_NODES):
            share = value * complex(_TO_POINTS[0, node, point], _TO_POINTS[1, node, point])
            row[0, point] += share.real
            row[1, point] += share.imag


@kernel
def _add_as_seen(
    setup: Record, band: Record, model: Record, clusters: Record, first: int, canvas: Canvas
) -> None:
    """Add a cluster as a row of points that is bounded by what the band saw."""
    row, middle_radm2 = clusters.points, model.phi[first]
    low_m2, high_m2 = _seen_offsets_m2(setup, band)
    node_m2 = (high_m2 - low_m2) / _NODES_IN_BAND
    _fill_points(setup, model, clusters, first, low_m2, node_m2)
    spacing_radm2 = math.pi / (N_NODES * node_m2)
    # The beam must look at the band, also where λ₀² is 0.
    model_rad = 2 * spacing_radm2 * (setup.lam0sq_m2 - setup.centre_m2 - low_m2)
    beam_rad = 2 * spacing_radm2 * (band.mean_offset_m2 - low_m2)
    model_step, beam_step = phasor(model_rad), phasor(beam_rad)
    model_turn = carrier(setup, middle_radm2) * phasor(-model_rad * (N_NODES // 2))
    beam_turn = carrier(setup, middle_radm2) * phasor(-beam_rad * (N_NODES // 2))
    least = (_UNSEEN_SIGMA * canvas.noise) ** 2
    for point in range(1, N_NODES):
        model_turn, beam_turn = model_turn * model_step, beam_turn * beam_step
        phi = middle_radm2 + (point - N_NODES // 2) * spacing_radm2
        amp = complex(row[0, point], row[1, point])
        if power(amp) > least and margin_radm2(setup, phi) >= 0:
            _deposit(setup, phi, amp * model_turn, canvas.gridded)
            _add_restored(setup, phi, amp * beam_turn, canvas.beam_fwhm_radm2, canvas.restored)


@kernel
def add_components(
    setup: Record, band: Record, model: Record, clusters: Record, canvas: Canvas
) -> bool:
    """Add a model to the restored and the gridded spectrum. Return whether all were points."""
    are_points = True
    for index in range(model.count):
        label, phi = clusters.label[index], model.phi[index]
        together = _overshoots(setup, band, model, clusters, label)
        are_points = are_points and not together
        if together and index == label:
            _add_as_seen(setup, band, model, clusters, index, canvas)
        elif not together:
            amp = model.amp[index] * carrier(setup, phi)
            _add_restored(setup, phi, amp, canvas.beam_fwhm_radm2, canvas.restored)
            _deposit(setup, phi, amp, canvas.gridded)
    return are_points


@loop_body
def _write_strided(cells: Floats, pad: int, stride: int, out: Complexes) -> None:
    real, imag = cells[RESIDUAL, pad:], cells[RESIDUAL + 1, pad:]
    cos, sin = cells[CARRIER, pad:], cells[CARRIER + 1, pad:]
    for index in range(out.size):
        cell = index * stride
        out[index] = complex(real[cell], imag[cell]) * complex(cos[cell], -sin[cell])


@kernel
def write_residual(setup: Record, cells: Floats, out: Complexes) -> None:
    if setup.stride == 1:  # as a constant, it lets the loop vectorise
        _write_strided(cells, setup.pad, 1, out)
    else:
        _write_strided(cells, setup.pad, setup.stride, out)


@kernel
def restore(solution: Solution, clusters: Record, canvas: Canvas) -> None:
    """Fill the restored and the gridded spectrum."""
    data = solution.data
    write_residual(data.setup, data.cells, canvas.restored)
    for index in range(canvas.gridded.size):
        canvas.gridded[index] = 0j
    add_components(data.setup, data.band, solution.model, clusters, canvas)
