"""A survey's field as a real telescope sees it, in two of ASKAP's bands."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from rmtools_mlclean.simulate.calibration import BandFaults
from rmtools_mlclean.simulate.survey import Population, SurveyField

LOW_HZ, MID_HZ = 800e6 + 1e6 * np.arange(288), 1296e6 + 1e6 * np.arange(144)
MID_FOLDER = "mid"
# No fit allows for the last three of each.
LOW_FAULTS = BandFaults(ionosphere_radm2=-1.2, swing_radm2=0.5, patchiness_radm2=0.02, ripple=0.001)
MID_FAULTS = BandFaults(
    gain=1.05,
    angle_deg=3.0,
    ionosphere_radm2=1.5,
    swing_radm2=1.0,
    patchiness_radm2=0.02,
    ripple=0.001,
)
STATED_IONOSPHERE = "-1.3:0.1"  # of the low band, as a model would give it
_SPACING_PIXELS = 22
_DIFFUSE_SNR, _DIFFUSE_BEAMS = 15.0, 8.0
_SOURCES_PER_DOUBLE = 10


def write_two_bands(
    folder: Path,
    count: int,
    rng: np.random.Generator,
    snr: tuple[float, float] = (10, 300),
    channel_step: int = 1,
    has_effects: bool = True,
) -> SurveyField:
    """Write the low band's cubes and list in `folder`, and the other's in `MID_FOLDER` there.

    The effects are leakage, the ionosphere, the bands' offsets, clouds and close doubles.
    """
    low_hz, mid_hz = LOW_HZ[::channel_step], MID_HZ[::channel_step]
    truth = replace(Population.draw(low_hz, count, rng, snr=snr), freq_hz=np.r_[low_hz, mid_hz])
    field = SurveyField.draw(truth, rng, _SPACING_PIXELS, diffuse_snr=0.0)
    low_faults, mid_faults = (LOW_FAULTS, MID_FAULTS) if has_effects else [BandFaults()] * 2
    if has_effects:
        field = replace(field, diffuse_snr=_DIFFUSE_SNR, diffuse_beams=_DIFFUSE_BEAMS)
        field = field.with_doubles(count // _SOURCES_PER_DOUBLE, rng).with_leakage(rng)
    low = folder, slice(low_hz.size), low_faults
    mid = folder / MID_FOLDER, slice(low_hz.size, None), mid_faults
    field.write_bands([low, mid], rng)
    return field
