"""Steps 6 and 7: the residual, restored and model spectra on the caller's grid, at λ₀²."""

import math

from rmtools_mlclean.core.arrays import Complexes, Record, Records
from rmtools_mlclean.core.kernels.jit import kernel
from rmtools_mlclean.core.kernels.sampling import scaled
from rmtools_mlclean.core.kernels.state import CARRIER, RESIDUAL, Work
from rmtools_mlclean.core.results import GAUSSIAN

_SIGMA_PER_FWHM = 1 / math.sqrt(8 * math.log(2))
_REACH_SIGMA = 6.5


@kernel
def _exp(value: complex) -> complex:
    size = math.exp(value.real)
    if value.imag == 0:
        return complex(size, 0.0)
    return complex(size * math.cos(value.imag), size * math.sin(value.imag))


@kernel
def profile(setup: Record, row: Record, beam_fwhm_radm2: float) -> tuple[complex, complex, float]:
    """Describe a restored component as height × exp(−(φ − centre)² / 2 variance).

    A Gaussian source turns in angle across its width, which makes its centre complex.
    """
    beam = (beam_fwhm_radm2 * _SIGMA_PER_FWHM) ** 2
    own = row.sigma_phi_radm2**2 if row["shape"] == GAUSSIAN else 0.0
    height = scaled(complex(row.q, row.u), math.sqrt(beam / (beam + own)))
    return height, complex(row.phi_radm2, 2 * own * setup.pivot_m2), beam + own


@kernel
def profile_at(height: complex, centre: complex, variance: float, phi_radm2: float) -> complex:
    return height * _exp(scaled((phi_radm2 - centre) * (phi_radm2 - centre), -0.5 / variance))


@kernel
def _add_restored(setup: Record, row: Record, beam_fwhm_radm2: float, out: Complexes) -> None:
    height, centre, variance = profile(setup, row, beam_fwhm_radm2)
    step = setup.step_radm2 * setup.stride
    middle = (centre.real - setup.start_radm2) / step
    reach = _REACH_SIGMA * math.sqrt(variance) / step
    first = math.ceil(max(middle - reach, 0.0))
    phi = setup.start_radm2 + first * step
    # Successive ratios of a Gaussian are geometric, which saves an exponential per cell.
    value = profile_at(height, centre, variance, phi)
    ratio = _exp(scaled(phi + step / 2 - centre, -step / variance))
    decay = math.exp(-step * step / variance)
    for cell in range(first, int(min(middle + reach, out.size - 1.0)) + 1):
        out[cell] += value
        value *= ratio
        ratio = scaled(ratio, decay)


@kernel
def _deposit(setup: Record, phi_radm2: float, amp: complex, out: Complexes) -> None:
    """Share a flux between the two nearest cells, keeping its sum and its mean depth."""
    position = (phi_radm2 - setup.start_radm2) / (setup.step_radm2 * setup.stride)
    position = min(max(position, 0.0), out.size - 1.0)
    cell = min(int(position), out.size - 2)
    out[cell] += scaled(amp, cell + 1 - position)
    out[cell + 1] += scaled(amp, position - cell)


@kernel
def _add_model(setup: Record, row: Record, out: Complexes) -> None:
    amp = complex(row.q, row.u)
    if row["shape"] != GAUSSIAN or row.sigma_phi_radm2 == 0:
        _deposit(setup, row.phi_radm2, amp, out)
        return
    sigma = row.sigma_phi_radm2
    turn = 2 * sigma * setup.pivot_m2
    # Nodes, in σ, finer than the cells, the Gaussian and its turning angle.
    spacing = min(setup.step_radm2 * setup.stride / (4 * sigma), 1 / (2 + turn))
    count = int(math.sqrt(_REACH_SIGMA**2 + turn**2) / spacing) + 1
    for node in range(-count, count + 1):
        exponent = complex((turn**2 - (node * spacing) ** 2) / 2, turn * node * spacing)
        share = scaled(_exp(exponent), spacing / math.sqrt(2 * math.pi))
        _deposit(setup, row.phi_radm2 + node * spacing * sigma, amp * share, out)


@kernel
def write_spectra(
    work: Work,
    rows: Records,
    beam_fwhm_radm2: float,
    spectra: tuple[Complexes, Complexes, Complexes],
) -> None:
    """Fill the restored, residual and model spectra."""
    setup, cells = work.setup, work.cells
    restored, residual, model = spectra
    real, imag = cells[RESIDUAL, setup.pad :], cells[RESIDUAL + 1, setup.pad :]
    cos, sin = cells[CARRIER, setup.pad :], cells[CARRIER + 1, setup.pad :]
    stride = setup.stride
    for index in range(residual.size):
        cell = index * stride
        value = complex(real[cell], imag[cell]) * complex(cos[cell], -sin[cell])
        restored[index], residual[index], model[index] = value, value, 0j
    for rank in range(rows.size):
        _add_restored(setup, rows[rank], beam_fwhm_radm2, restored)
        _add_model(setup, rows[rank], model)
