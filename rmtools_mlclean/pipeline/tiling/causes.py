"""Name the cause and the cure of the flags that come from a run's input, and not its sky."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from rmtools_mlclean.core.fitting.zero_channels import ZERO_CHANNELS_CAUSE

logger = logging.getLogger(__name__)

_CAUSES = {
    "ZERO_CHANNELS": f"{ZERO_CHANNELS_CAUSE}; replace the zeros in Q and U by NaN before "
    "rmsynth3d, or use mlcleanqu",
    "NOISE_OVERSTATED": "the stated noise is over twice the measured one, so errors are too large "
    "and components may be missed; check its unit, or leave it out to have it measured",
    "BAD_STOKES_I": "their Stokes I model is not positive, or is wild and harms the fit, so they "
    "were fitted without it; a model that was fitted to noise does both",
}


def warn_of_causes(flag_counts: Mapping[str, int], noun: str) -> None:
    for name, cause in _CAUSES.items():
        if count := flag_counts.get(name):
            logger.warning("%s in %s %s%s: %s", name, f"{count:,}", noun, "s" * (count > 1), cause)
