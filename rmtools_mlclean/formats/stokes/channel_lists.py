"""The frequency and the noise of each channel, checked against the cube that they describe."""

from __future__ import annotations

import logging
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.stokes.plane import StokesPlane
from rmtools_mlclean.formats.text import refusal

logger = logging.getLogger(__name__)

LOWEST_HZ = 1e6  # anything below is in another unit, or is a channel number
_UNITS = {"kHz": 1e3, "MHz": 1e6, "GHz": 1e9}


class NamedList(NamedTuple):
    """One value a channel and their file, or None and the option that would give them."""

    values: Floats | None
    name: str


def channel_frequencies_hz(cube: StokesPlane, frequencies: NamedList) -> Floats:
    """Return the listed frequencies, or else the cube's own."""
    listed, name = frequencies
    own = cube.freq_hz
    if own is not None and not (np.isfinite(own) & (own >= LOWEST_HZ)).all():
        if listed is None:
            raise refusal(
                cube.name,
                f"its frequencies run from {own[0]:g} to {own[-1]:g} Hz, which cannot be right; "
                f"correct its CUNIT, or list them in Hz with {name}",
            )
        own = None
    if listed is None:
        if own is None:
            raise refusal(
                cube.name, f"it has no usable frequency axis; list them in Hz with {name}"
            )
        return own
    _check_length(cube, listed, name)
    if not (np.isfinite(listed) & (listed > 0)).all():
        raise refusal(name, "every frequency must be positive and finite, even a flagged channel's")
    if np.ptp(listed) == 0:
        raise refusal(name, "its frequencies are all the same; give them with more digits")
    listed = listed * _hertz_per_unit(listed, own, name)
    if own is not None and not _agree(listed, own) and _agree(np.sort(listed), np.sort(own)):
        raise refusal(
            name,
            f"it has the frequencies of {cube.name}, but in another order; list them in the "
            "order of the channels, or leave the list out",
        )
    if own is not None:
        warn_if_different(listed, own, name, cube.name)
    return listed


def warn_if_different(used_hz: Floats, other_hz: Floats, used: str, other: str) -> bool:
    """Tell, with a warning, whether two accounts of the channels' frequencies disagree."""
    if _agree(used_hz, other_hz):
        return False
    logger.warning(
        "the frequencies of %s differ from those of %s by up to %.4g MHz; using the former",
        used,
        other,
        np.abs(used_hz - other_hz).max() / 1e6,
    )
    return True


def channel_weights(cube: StokesPlane, channel_noise: NamedList) -> Floats | None:
    """Return inverse variances, if there is a list. 0, NaN or infinity flags a channel."""
    noise, name = channel_noise
    if noise is None:
        return None
    _check_length(cube, noise, name)
    if (noise < 0).any():
        raise refusal(
            name, f"value {np.argmax(noise < 0) + 1} is negative; give each channel's rms"
        )
    usable = np.isfinite(noise) & (noise > 0)
    return np.where(usable, noise, np.inf) ** -2.0


def _check_length(cube: StokesPlane, values: Floats, name: str) -> None:
    if values.shape != cube.shape[:1]:
        raise refusal(
            name,
            f"it has {values.size:,} values, and {cube.name} has {cube.shape[0]:,} channels; "
            "give one for each channel, flagged or not",
        )


def _hertz_per_unit(listed: Floats, own: Floats | None, name: str) -> float:
    if listed.min() >= LOWEST_HZ:
        return 1.0
    for unit, scale in _UNITS.items():
        if own is not None and _overlap(listed * scale, own):
            logger.info("%s is in %s, to judge by the cube's frequency axis", name, unit)
            return scale
    raise refusal(
        name,
        f"its values run from {listed.min():g} to {listed.max():g}, which cannot be Hz, and the "
        "cube's header does not settle their unit; give them in Hz",
    )


def _overlap(listed: Floats, own: Floats) -> bool:
    # A header's straight line may be wrong, but not by much at both of its ends.
    ratios = np.array([listed.min() / own.min(), listed.max() / own.max()])
    return bool((np.abs(np.log(ratios)) < 0.05).any())


def _agree(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() < 0.25 * np.ptp(second) / second.size)
