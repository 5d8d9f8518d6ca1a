"""How often noise explains as much as a component does."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record


@kernel
def lamsq_spread_m2(band: Record) -> float:
    """Return the weighted standard deviation of λ²."""
    return math.sqrt(band.mean_square_m4 - band.mean_offset_m2**2)


@kernel
def bic_per_parameter(signal: Record) -> float:
    return math.log(signal.n_channels)


@kernel
def false_alarm(setup: Record, band: Record, chi_sq_drop: float, noise_dof: float) -> float:
    """Return the chance that noise lowers χ² by this much at any depth on the grid.

    Either |F| starts above the level √drop, or it crosses it upwards, at the rate that Rice's
    formula gives for an envelope. A measured noise widens the tail from χ² to Fisher's F.
    """
    if not chi_sq_drop > 0:
        return 1.0
    log_tail, widening = -chi_sq_drop / 2, 1.0
    if noise_dof < math.inf:
        widening = 1 + chi_sq_drop / noise_dof
        log_tail = -noise_dof / 2 * math.log(widening)
    tail = math.exp(log_tail)
    length = (setup.end_radm2 - setup.start_radm2) * lamsq_spread_m2(band)
    # The rate peaks at a drop of 1; holding it there keeps the chance monotonic.
    crossings = length * math.sqrt(2 / math.pi * max(chi_sq_drop, 1.0) * widening) * tail
    return -math.expm1(math.log1p(-tail) - crossings)


@kernel
def false_alarm_threshold(setup: Record, band: Record, chance: float, noise_dof: float) -> float:
    """Invert `false_alarm`, by iterating on its nearly exponential tail."""
    wanted = -math.log1p(-chance)
    drop = max(6 - 2 * math.log(wanted), 1.0)
    for _ in range(50):
        reached = false_alarm(setup, band, drop, noise_dof)
        found = -math.log1p(-min(max(reached, 1e-300), 1 - 1e-15))
        change = 2 * math.log(found / wanted) * (1 + drop / noise_dof)
        drop = max(drop + change, drop / 2)
        if abs(change) < 1e-3:
            break
    return drop
