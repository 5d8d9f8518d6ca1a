"""Steps 6 and 7: the residual, restored and model spectra on the caller's grid, at λ₀².

The restoring beam reaches beyond the band, where a resolved component or a cancelling blend can be
anything. Those are restored from their values within the band, joined smoothly outside it.
"""

import math

from rmtools_mlclean.core.arrays import Complexes, Record
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.mirror import margin_radm2
from rmtools_mlclean.core.kernels.report import carrier
from rmtools_mlclean.core.kernels.sampling import dot, phasor, scaled
from rmtools_mlclean.core.kernels.shapes import shape_factor
from rmtools_mlclean.core.kernels.significance import lamsq_spread_m2
from rmtools_mlclean.core.kernels.state import CARRIER, N_NODES, RESIDUAL, Work
from rmtools_mlclean.core.shapes import THIN

_SIGMA_PER_FWHM = 1 / math.sqrt(8 * math.log(2))
_REACH_SIGMA = 6.5
_MOST_OVERSHOOT = 1.5  # of a blend's RMS amplitude under the beam, over that in the band
_SEEN_SPREADS = 4.0  # from the mean λ²; further out the channels have next to no weight
_NODES_IN_BAND = N_NODES // 3
_SLOPE_REACH_NODES, _FADE_NODES = 4.0, 12.0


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
def _overshoots(work: Work, label: int) -> bool:
    """Tell whether a cluster's components may cancel in the band far better than beyond it."""
    model, status = work.model, work.status
    sigma_radm2, total = work.setup.fwhm_radm2 * _SIGMA_PER_FWHM, 0.0
    for index in range(model.count):
        for other in range(index + 1):
            if status.cluster[index] == status.cluster[other] == label:
                if model.kind[index] != THIN:
                    return True
                gap_radm2 = model.phi[other] - model.phi[index]
                overlap = 1 + 0j
                if other < index:
                    size = 2 * math.exp(-0.5 * (gap_radm2 / sigma_radm2) ** 2)
                    overlap = scaled(phasor(2 * gap_radm2 * status.mean_offset_m2), size)
                total += dot(model.amp[index], overlap * model.amp[other])
    return bool(total > (_MOST_OVERSHOOT * status.strength[label]) ** 2)


@kernel
def _seen_offsets_m2(work: Work) -> tuple[float, float]:
    """Return the ends, in b, of the part of the band that has weight."""
    half_m2 = work.setup.lamsq_max_m2 - work.setup.centre_m2
    mean_m2, reach_m2 = work.status.mean_offset_m2, _SEEN_SPREADS * lamsq_spread_m2(work.status)
    return max(mean_m2 - reach_m2, -half_m2), min(mean_m2 + reach_m2, half_m2)


@kernel
def _fading(nodes: Complexes, end: int, inwards: int, mean: complex, distance: int) -> complex:
    """Carry on past an end of the band without a kink, and return the excess over the mean."""
    slope = 1.5 * nodes[end] - 2 * nodes[end + inwards] + 0.5 * nodes[end + 2 * inwards]
    turned = scaled(slope, distance * math.exp(-((distance / _SLOPE_REACH_NODES) ** 2)))
    return scaled(nodes[end] - mean + turned, math.exp(-((distance / _FADE_NODES) ** 2)))


@kernel
def _join_ends(nodes: Complexes) -> None:
    """Fill the nodes outside the band, where the row settles on its mean within it."""
    mean = 0j
    for node in range(_NODES_IN_BAND + 1):
        mean += scaled(nodes[node], 1 / (_NODES_IN_BAND + 1))
    for node in range(_NODES_IN_BAND + 1, N_NODES):
        above = _fading(nodes, _NODES_IN_BAND, -1, mean, node - _NODES_IN_BAND)
        nodes[node] = mean + above + _fading(nodes, 0, 1, mean, N_NODES - node)


@kernel
def _add_as_seen(
    work: Work, first: int, beam_fwhm_radm2: float, out: tuple[Complexes, Complexes]
) -> None:
    """Add a cluster as a row of points that is bounded by what the band saw."""
    setup, model, nodes = work.setup, work.model, work.comb.nodes
    low_m2, high_m2 = _seen_offsets_m2(work)
    node_m2 = (high_m2 - low_m2) / _NODES_IN_BAND
    for node in range(_NODES_IN_BAND + 1):
        offset_m2, nodes[node] = low_m2 + node * node_m2, 0j
        for index in range(first, model.count):
            if work.status.cluster[index] == work.status.cluster[first]:
                factor = shape_factor(setup, model, index, offset_m2)
                turn = phasor(2 * (model.phi[index] - model.phi[first]) * offset_m2)
                nodes[node] += model.amp[index] * turn * factor
    _join_ends(nodes)
    for tooth in range(-N_NODES // 2 + 1, N_NODES // 2):
        shift_radm2 = tooth * math.pi / (N_NODES * node_m2)
        phi = model.phi[first] + shift_radm2
        if margin_radm2(setup, phi) < 0:
            continue
        amp, turn = 0j, phasor(-2 * math.pi * tooth / N_NODES)
        for node in range(N_NODES - 1, -1, -1):
            amp = amp * turn + nodes[node]
        amp = scaled(amp * phasor(-2 * shift_radm2 * low_m2), 1 / N_NODES)
        _deposit(setup, phi, amp * carrier(setup, phi), out[1])
        # The beam must look at the band, also where λ₀² is 0.
        amp *= carrier(setup, model.phi[first]) * phasor(
            2 * shift_radm2 * work.status.mean_offset_m2
        )
        _add_restored(setup, phi, amp, beam_fwhm_radm2, out[0])


@kernel
def write_spectra(
    work: Work, beam_fwhm_radm2: float, spectra: tuple[Complexes, Complexes, Complexes]
) -> None:
    """Fill the restored, residual and model spectra. The clusters must be known."""
    setup, cells, model = work.setup, work.cells, work.model
    restored, residual, gridded = spectra
    real, imag = cells[RESIDUAL, setup.pad :], cells[RESIDUAL + 1, setup.pad :]
    cos, sin = cells[CARRIER, setup.pad :], cells[CARRIER + 1, setup.pad :]
    stride = setup.stride
    for index in range(residual.size):
        cell = index * stride
        value = complex(real[cell], imag[cell]) * complex(cos[cell], -sin[cell])
        restored[index], residual[index], gridded[index] = value, value, 0j
    for index in range(model.count):
        label, phi = work.status.cluster[index], model.phi[index]
        together = _overshoots(work, label)
        if together and index == label:
            _add_as_seen(work, index, beam_fwhm_radm2, (restored, gridded))
        elif not together:
            amp = model.amp[index] * carrier(setup, phi)
            _add_restored(setup, phi, amp, beam_fwhm_radm2, restored)
            _deposit(setup, phi, amp, gridded)
