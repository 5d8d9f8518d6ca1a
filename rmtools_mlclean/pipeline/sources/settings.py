"""How a catalogue's spectra are extracted and fitted."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.options import FitOptions, choose_cutoff
from rmtools_mlclean.errors import InputError

FALSE_ALARM = 0.001
ANNULUS_BEAMS = (1.5, 5.0)
MAX_BOX_PIXELS = 51
MAX_ANNULUS_BEAMS = 100


def survey_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Add the defaults for a real sky to some of `FitOptions`' values, where those allow them."""
    chosen = dict(given)
    if given.get("false_alarm") is None and not given.get("bic_only"):
        chosen["false_alarm"] = FALSE_ALARM
    may_have_shapes = given.get("method", "joint") == "joint" and not given.get("resolved")
    if given.get("shapes") is None and may_have_shapes:
        chosen["shapes"] = "all"
    return chosen


def survey_options() -> FitOptions:
    return FitOptions(**survey_defaults({}))


@dataclass(frozen=True, kw_only=True)
class SourceSettings:
    """How to fit each source.

    Attributes:
        phi_max_radm2: The largest depth; by default where the widest channel loses half its signal.
        cutoff: The faintest peak to fit: flux if positive, σ if negative.
        channel_width_hz: One for each channel, in place of what the options say.
    """

    phi_max_radm2: float | None = None
    cutoff: float | None = None
    channel_width_hz: Floats | None = None
    options: FitOptions = field(default_factory=survey_options)

    def __post_init__(self) -> None:
        choose_cutoff(self.cutoff, self.options)
        reach: object = self.phi_max_radm2
        if reach is not None and not (isinstance(reach, Real) and 0 < float(reach) < math.inf):
            raise InputError(f"the Faraday range must be positive, not {reach!r}")

    @property
    def asked_width_hz(self) -> Floats | float | str:
        """Unless told otherwise, `joint` models the width that the channels have."""
        if self.channel_width_hz is not None:
            return self.channel_width_hz
        if self.options.channel_width_hz is not None:
            return self.options.channel_width_hz
        return "auto" if self.options.method == "joint" else 0.0


@dataclass(frozen=True, kw_only=True)
class Extraction:
    """How to take a spectrum from cubes.

    Attributes:
        box_pixels: The side of the square that is summed.
        annulus_beams: The radii, in major axes of the beam, between which noise is measured.
        background: Whether to subtract the emission that the annulus holds.
    """

    box_pixels: int = 1
    annulus_beams: tuple[float, float] = ANNULUS_BEAMS
    background: bool = True

    def __post_init__(self) -> None:
        box: object = self.box_pixels
        if not (isinstance(box, Integral) and 1 <= int(box) <= MAX_BOX_PIXELS):
            raise InputError(f"the box must be 1 to {MAX_BOX_PIXELS} whole pixels, not {box!r}")
        inner, outer = self.annulus_beams
        if not (inner > 0 and inner + 1 <= outer <= MAX_ANNULUS_BEAMS):
            raise InputError(
                f"the annulus must start above 0, be at least 1 beam wide and end within "
                f"{MAX_ANNULUS_BEAMS} beams, not run from {inner:g} to {outer:g}"
            )
