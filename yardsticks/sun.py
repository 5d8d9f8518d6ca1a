"""The 17 models of the data challenge of Sun et al. (2015), as Ndiritu et al. list them."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean import refine_spectra
from yardsticks import skies
from yardsticks.coverage import rank, true_values

FREQ_HZ = np.linspace(1.1e9, 1.4e9, 300)
_SNR = 32.0  # the mean of |P|, over σ_F
THIN_PAIRS = range(4, 14)
# Amplitude, depth and angle; a slab has its near edge for a depth, and then its width.
MODELS = {
    1: [(100, 500.10, 40)],
    2: [(100, 49.38, 60)],
    3: [(100, 4.96, 60)],
    4: [(25, -37.84, 0), (16.7, 103.18, -36)],
    5: [(25, -37.84, -40), (24, 5.05, -40)],
    6: [(25, -37.84, -40), (9, 5.05, -40)],
    7: [(25, -44.55, 0), (16.7, 37.50, 72)],
    8: [(25, 232.56, 40), (9, 192.70, 40)],
    9: [(25, -37.83, -40), (16.5, 5.05, 140)],
    10: [(25, -37.84, 0), (9, 103.00, -36)],
    11: [(25, 149.50, 40), (23.75, 163.50, -68)],
    12: [(25, -232.56, 0), (9, -50.10, 72)],
    13: [(25, -44.55, 0), (24, 37.54, 72)],
    14: [(1.9, -136.98, 0, 50)],
    15: [(1.8, -240.22, -36), (1.9, -250.17, 0, 50)],
    16: [(1.9, -136.98, 0, 25)],
    17: [(1.8, -240.00, -36), (1.9, -250.17, 0, 25)],
}


class Score(NamedTuple):
    held: float  # the share of 95 % intervals that hold the mean depth
    error_radm2: float  # the median half-width of its 68 % interval
    p_multiple: float  # the median
    commonest: str  # of the reported models


def parts_of(number):
    def part(amp0, phi_radm2, angle_deg, width_radm2=0.0):
        unit = skies.Part(phi_radm2 + width_radm2 / 2, 1.0, angle_deg, width_radm2=width_radm2)
        return unit._replace(snr=amp0 / unit.amp0(FREQ_HZ, 1e9))

    parts = [part(*each) for each in MODELS[number]]
    scale = _SNR / np.abs(sum(each.spectrum(FREQ_HZ) for each in parts)).mean()
    return [each._replace(snr=scale * each.snr) for each in parts]


def score(number, count):
    """Fit one model with fresh noise, the catalogue's defaults and a flat Stokes I."""
    parts, rng = parts_of(number), skies.generator("Sun", number)
    found = refine_spectra(**skies.observe(FREQ_HZ, [parts] * count, rng), ncores=1)
    truth, sources = true_values(parts, FREQ_HZ, 1e9)[0]["phiMean_rm2"], found.sources
    ranks = np.array([rank(found.draws(row), "phiMean_rm2", truth) for row in range(count)])
    names, counts = np.unique(sources["model"], return_counts=True)
    return Score(
        float(np.mean(np.abs(ranks - 0.5) <= 0.475)),
        float(np.median(sources["dPhiMeanMinus_rm2"] + sources["dPhiMeanPlus_rm2"]) / 2),
        float(np.median(sources["pMultiple"])),
        str(names[counts.argmax()]),
    )
