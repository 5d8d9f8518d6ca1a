"""Find channels that stand out from the residual of a fit, and start and end abruptly.

Interference jumps from one channel to the next. A burst or a scintle that the model missed also
leaves a high residual, but rises over several channels. So the scale is taken from the steps
between neighbours, which no smooth misfit raises.
"""

import math

from rmtools_mlclean.compiling.jit import entry, kernel
from rmtools_mlclean.core.arrays import Bools, Floats
from rmtools_mlclean.core.fitting.outliers import OutlierMemory, Residuals
from rmtools_mlclean.core.likelihood.noise import CLIP_EFFICIENCY, clipped_mean
from rmtools_mlclean.core.likelihood.sampling import phasor, power, scaled

_FEWEST_CHANNELS = 10
_CHANCE = 0.005  # that clean noise has one step, or one value, over the threshold
_PRECISION = 1e-4  # of the peak; less is rounding
_TOP_SHARE = 0.16  # of the highest power, where the model has spread a block over the band
_ABRUPT_SHARE = 0.3  # of a run's highest power, which its largest step's must exceed
_GAP_RATIO = 4.0
_MOST_STRETCH = 6.0
_LONGEST_RUN, _MOST_DROPPED = 0.1, 0.25  # shares of the channels


@kernel
def _threshold(count: int) -> float:
    """Return the power, in variances, that noise seldom reaches when its scale is measured too."""
    dof = 2 * CLIP_EFFICIENCY * count
    return dof * math.expm1(2 * math.log(count / _CHANCE) / dof)


@kernel
def _gather(channels: Residuals, spectrum: int, memory: OutlierMemory) -> tuple[int, float]:
    """List the weighted residuals. Return their count, and the variance that rounding gives."""
    residual = channels.residual[spectrum]
    weights = channels.weights[min(spectrum, channels.weights.shape[0] - 1)]
    count, heaviest = 0, 0.0
    for channel in channels.order:
        if weights[channel] > 0:
            memory.channel[count] = channel
            memory.values[count] = scaled(residual[channel], math.sqrt(weights[channel]))
            count, heaviest = count + 1, max(heaviest, weights[channel])
    return count, heaviest * (_PRECISION * channels.summary[spectrum].amp) ** 2


@kernel
def _measure_steps(memory: OutlierMemory, count: int, floor: float) -> tuple[float, float]:
    """Fill `steps`, and return the variance that they show and the largest."""
    values, steps, largest = memory.values, memory.steps, 0.0
    for place in range(1, count):
        steps[place] = power(values[place] - values[place - 1]) / 2
        largest = max(largest, steps[place])
    steps[0] = steps[count] = 0.0
    return max(clipped_mean(steps[1:count]) / 2, floor), largest


@kernel
def _allow_for_scintillation(memory: OutlierMemory, count: int, variance: float) -> None:
    """Shrink the values along the source's angle, if ordinary channels scatter more that way."""
    along = across = 0.0
    for place in range(1, count):
        if memory.steps[place] < 16 * variance:
            step = memory.values[place] - memory.values[place - 1]
            along, across = along + step.real**2, across + step.imag**2
    ratio = along / across / (1 + 5 / math.sqrt(count))
    if ratio > 1:
        # Scintillation has a long tail, so it gets more room than its variance alone would give.
        shrink = 1 / math.sqrt(ratio * min(ratio, _MOST_STRETCH))
        for place in range(count):
            memory.values[place] = complex(
                memory.values[place].real * shrink, memory.values[place].imag
            )


@kernel
def _ignore_gaps(offset_m2: Floats, memory: OutlierMemory, count: int) -> None:
    """Real emission may differ on the two sides of a gap in the band."""
    index = memory.channel
    for place in range(2, count - 1):
        below = abs(offset_m2[index[place - 1]] - offset_m2[index[place - 2]])
        above = abs(offset_m2[index[place + 1]] - offset_m2[index[place]])
        if abs(offset_m2[index[place]] - offset_m2[index[place - 1]]) > _GAP_RATIO * max(
            below, above
        ):
            memory.steps[place] = 0.0


@kernel
def _mark_runs(
    memory: OutlierMemory, count: int, level: float, least_step: float, out: Bools
) -> int:
    """Mark each short, abrupt run of channels above the level. Return how many are marked."""
    marked, start = 0, 0
    while start < count:
        stop, highest, largest = start, 0.0, memory.steps[start]
        while stop < count and memory.powers[stop] > level:
            highest = max(highest, memory.powers[stop])
            stop += 1
            largest = max(largest, memory.steps[stop])
        length = stop - start
        abrupt = largest > least_step and 2 * largest > _ABRUPT_SHARE * highest
        if abrupt and length <= max(_LONGEST_RUN * count, 2):
            for place in range(start, stop):
                out[memory.channel[place]] = True
            marked += length
        start = stop + 1
    return marked


@kernel
def _mark_spectrum(channels: Residuals, spectrum: int, memory: OutlierMemory, out: Bools) -> None:
    count, floor = _gather(channels, spectrum, memory)
    if count < _FEWEST_CHANNELS:
        return
    threshold = _threshold(count)
    variance, largest = _measure_steps(memory, count, floor)
    if not largest > 0.8 * threshold * variance:
        return
    peak = channels.summary[spectrum]
    for place in range(count):
        angle = (
            math.radians(peak.angle_deg)
            + peak.phi_radm2 * channels.offset_m2[memory.channel[place]]
        )
        memory.values[place] *= phasor(-2 * angle)
    _allow_for_scintillation(memory, count, _measure_steps(memory, count, floor)[0])
    variance = _measure_steps(memory, count, floor)[0]
    _ignore_gaps(channels.offset_m2, memory, count)
    highest = 0.0
    for place in range(count):
        memory.powers[place] = power(memory.values[place])
        highest = max(highest, memory.powers[place])
    level = min(threshold * clipped_mean(memory.powers[:count]) / 2, _TOP_SHARE * highest)
    least = threshold * variance
    if _mark_runs(memory, count, max(level, least), least, out) > _MOST_DROPPED * count:
        for channel in range(out.size):
            out[channel] = False


@entry
def mark_outliers(channels: Residuals, memory: OutlierMemory, out: Bools) -> int:
    """Set `out`, which starts False, where a channel is to be dropped."""
    for spectrum in range(out.shape[0]):
        if channels.summary[spectrum].n_channels > 0:
            _mark_spectrum(channels, spectrum, memory, out[spectrum])
    return 0
