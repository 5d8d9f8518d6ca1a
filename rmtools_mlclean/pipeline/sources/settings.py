"""How a catalogue's spectra are extracted and fitted."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from rmtools_mlclean.core.options import FitOptions, choose_cutoff
from rmtools_mlclean.errors import InputError

FALSE_ALARM = 0.001
ANNULUS_BEAMS = (1.5, 5.0)
MAX_BOX_PIXELS = 51
MAX_ANNULUS_BEAMS = 100


def with_survey_defaults(options: FitOptions) -> FitOptions:
    """Give the options that are unset the defaults for a real sky, where the others allow them."""
    is_joint = options.method == "joint"
    defaults: dict[str, Any] = {
        "false_alarm": None if options.bic_only else FALSE_ALARM,
        "shapes": "all" if is_joint and not options.has_shapes else None,
        "channel_width_hz": "auto" if is_joint else None,
        "posterior": is_joint,
    }
    return replace(options, **{k: v for k, v in defaults.items() if getattr(options, k) is None})


@dataclass(frozen=True, kw_only=True)
class SourceSettings:
    """How to fit each source.

    Attributes:
        phi_max_radm2: The largest depth; by default where the widest channel loses half its signal.
        cutoff: The faintest peak to fit: flux if positive, σ if negative.
        options: Those that are unset take the defaults for a real sky.
        screen: Whether to fit a turbulent screen too.
        leakage_column: That of the inputs which has each source's level of leakage.
    """

    phi_max_radm2: float | None = None
    cutoff: float | None = None
    options: FitOptions = field(default_factory=FitOptions)
    screen: bool = False
    leakage_column: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", with_survey_defaults(self.options))
        choose_cutoff(self.cutoff, self.options)
        if self.leakage_column:
            self.options.check_allows_leakage_level()
        reach: object = self.phi_max_radm2
        if reach is not None and not (isinstance(reach, Real) and 0 < float(reach) < math.inf):
            raise InputError(f"the Faraday range must be positive, not {reach!r}")

    @property
    def stated_leakage(self) -> float | str | None:
        return self.leakage_column or self.options.leakage_level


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
