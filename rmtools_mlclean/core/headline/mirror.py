"""The symmetry by which one depth is known, whatever its spectrum.

If Q + iU is a real amplitude A(λ²) times exp(iθ + 2iφλ²), then F(φ + δ) exp(−iθ) is the conjugate
of F(φ − δ) exp(−iθ). Components that only describe A come in such mirrored pairs, and a second
source has no mirror image.
"""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.headline.thresholds import (
    APART_FWHM,
    MIRROR_SHARE,
    MIRRORED_SIGMA,
    PEAK_SHARE,
)
from rmtools_mlclean.core.likelihood.models import margin_radm2
from rmtools_mlclean.core.likelihood.noise import CLIP_EFFICIENCY, clipped_mean
from rmtools_mlclean.core.likelihood.sampling import dot, power, resample, unit, value_at
from rmtools_mlclean.core.likelihood.state import DIRTY, POWER, RESIDUAL, SCRATCH, Data


@kernel
def stands_alone(data: Data, model: Record, index: int) -> bool:
    """Tell quickly that nothing in the model or its residual is mirrored about this component."""
    setup = data.setup
    phi, turn = model.phi[index], unit(model.amp[index]) ** 2
    apart = APART_FWHM * setup.fwhm_radm2
    # In a band with gaps, a fit can put its brightest component on a sidelobe.
    if power(value_at(data, DIRTY, phi)) < (PEAK_SHARE * data.signal.peak) ** 2:
        return False
    # A shape that leaves this much unexplained may follow only one scintle.
    if model.kind[index] and data.noise.is_excess:
        return False
    for other in range(model.count):
        mirror = 2 * phi - model.phi[other]
        if other == index:
            continue
        if abs(mirror - phi) < apart:
            return False
        for third in range(model.count):
            if third != index and abs(model.phi[third] - mirror) < apart:
                return False
        if margin_radm2(setup, mirror) > 0:
            image = model.amp[other].conjugate() * turn
            if dot(image, value_at(data, RESIDUAL, mirror)) > MIRROR_SHARE * power(image):
                return False
    # A residual that agrees with a stated noise has no room for such a pattern.
    return data.noise.dof == math.inf or not _is_mirrored(data, phi, turn)


@kernel
def _is_mirrored(data: Data, phi_radm2: float, turn: complex) -> bool:
    """Correlate the residual with its mirror image, to the nearest cell."""
    setup = data.setup
    real, imag = data.cells[RESIDUAL, setup.pad :], data.cells[RESIDUAL + 1, setup.pad :]
    twice = int(2 * (phi_radm2 - setup.start_radm2) / setup.step_radm2 + 0.5)
    first, last = max(twice - setup.n_cells + 1, 0), twice // 2
    product, total = 0j, 0.0
    for cell in range(first, last):
        below, above = (
            complex(real[cell], imag[cell]),
            complex(real[twice - cell], imag[twice - cell]),
        )
        product += below * above
        total += (power(below) + power(above)) / 2
    samples = (last - first) * data.band.n_independent / setup.n_cells
    return dot(turn, product) * math.sqrt(2 * max(samples, 0.0)) > MIRRORED_SIGMA * total


@kernel
def asymmetry(
    data: Data, phi_radm2: float, direction: complex, reach_radm2: float
) -> tuple[float, float, float]:
    """Measure the part of the RESIDUAL rows that no real amplitude at this depth can give.

    Return its χ² times σ_F² within the reach, and the σ_F that it shows over the whole range with
    its degrees of freedom. This overwrites the residual's power.
    """
    setup, cells = data.setup, data.cells
    half = int(margin_radm2(setup, phi_radm2) / setup.step_radm2) - 1
    if half < 1:
        return 0.0, data.noise.sigma, 0.0
    position = (phi_radm2 - setup.start_radm2) / setup.step_radm2 + setup.pad - half
    real, imag, powers = cells[SCRATCH], cells[SCRATCH + 1], cells[POWER, :half]
    resample(data, cells[RESIDUAL], cells[RESIDUAL + 1], position, 2 * half + 1)
    turn, total = direction * direction, 0.0
    for lag in range(1, half + 1):
        image = complex(real[half - lag], -imag[half - lag]) * turn
        powers[lag - 1] = power(complex(real[half + lag], imag[half + lag]) - image) / 4
        total += powers[lag - 1] if lag * setup.step_radm2 <= reach_radm2 else 0.0
    per_cell = min(data.band.n_independent, data.signal.n_channels) / setup.n_cells
    dof = 2 * CLIP_EFFICIENCY * half * per_cell
    return 2 * per_cell * total, math.sqrt(clipped_mean(powers)), dof
