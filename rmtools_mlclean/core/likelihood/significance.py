"""How much a component must explain, and how often noise explains as much."""

import math

from rmtools_mlclean.compiling.jit import kernel
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.likelihood.state import N_THRESHOLDS

THIN_PARAMETERS = 3

_UNEXPLAINED = int(Flag.EXCESS_NOISE | Flag.MAX_COMPONENTS)
# Leakage and bandpass ripple echo a source at up to about this share of it. They are not white,
# so where the data hold more than the model and the stated noise, the BIC would keep the echoes.
_SYSTEMATIC_SHARE = 0.01
_MAX_LOG_GAIN = 2.0  # so that a strong source survives a noise that is barely measured


@kernel
def lamsq_spread_m2(status: Record) -> float:
    """Return the weighted standard deviation of λ²."""
    return math.sqrt(status.mean_square_m4 - status.mean_offset_m2**2)


@kernel
def false_alarm(setup: Record, status: Record, chi_sq_drop: float, noise_dof: float) -> float:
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
    length = (setup.end_radm2 - setup.start_radm2) * lamsq_spread_m2(status)
    # The rate peaks at a drop of 1; holding it there keeps the chance monotonic.
    crossings = length * math.sqrt(2 / math.pi * max(chi_sq_drop, 1.0) * widening) * tail
    return -math.expm1(math.log1p(-tail) - crossings)


@kernel
def set_noise(setup: Record, status: Record, noise: float, noise_dof: float) -> None:
    """Adopt a noise, and set the penalties that go with it."""
    status.noise, status.noise_dof = max(noise, status.noise_floor), noise_dof
    status.shape_penalty = math.log(status.n_channels)
    status.penalty = component_penalty(setup, status, noise_dof)
    if status.bits & _UNEXPLAINED:
        status.penalty = max(status.penalty, (_SYSTEMATIC_SHARE * status.peak / status.noise) ** 2)
    status.search_penalty = max(status.penalty - THIN_PARAMETERS * status.shape_penalty, 0.0)
    status.fwhm_radm2 = setup.fwhm_radm2


@kernel
def component_penalty(setup: Record, status: Record, noise_dof: float) -> float:
    """Return the drop in χ² that pays for a thin component."""
    penalty = THIN_PARAMETERS * math.log(status.n_channels) if setup.use_bic else 0.0
    if noise_dof < math.inf:
        # With the noise as a parameter, χ² enters the BIC through its logarithm.
        penalty = noise_dof * math.expm1(min(penalty / noise_dof, _MAX_LOG_GAIN))
    if setup.false_alarm > 0:
        penalty = max(penalty, _known_threshold(setup, status, noise_dof))
    return penalty


@kernel
def _known_threshold(setup: Record, status: Record, noise_dof: float) -> float:
    """Spectra that share an RMSF ask for the same few thresholds again and again."""
    known = status.thresholds
    for slot in range(min(status.n_thresholds, N_THRESHOLDS)):
        if known[slot, 0] == noise_dof:
            return float(known[slot, 1])
    slot = status.n_thresholds % N_THRESHOLDS
    known[slot, 0], known[slot, 1] = noise_dof, _threshold(setup, status, noise_dof)
    status.n_thresholds += 1
    return float(known[slot, 1])


@kernel
def _threshold(setup: Record, status: Record, noise_dof: float) -> float:
    """Invert `false_alarm`, by iterating on its nearly exponential tail."""
    wanted = -math.log1p(-setup.false_alarm)
    drop = max(6 - 2 * math.log(wanted), 1.0)
    for _ in range(50):
        chance = false_alarm(setup, status, drop, noise_dof)
        found = -math.log1p(-min(max(chance, 1e-300), 1 - 1e-15))
        change = 2 * math.log(found / wanted) * (1 + drop / noise_dof)
        drop = max(drop + change, drop / 2)
        if abs(change) < 1e-3:
            break
    return drop
