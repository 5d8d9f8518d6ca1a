"""What to suggest after a run. A step is named only if it was seen to help."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.errors import InputError

SHAPES_HINT = "Components with shapes fit better, or with fewer of them: try --shapes all."
SCREEN_HINT = "A turbulent screen fits better than components with shapes: try --screen."
WIDTH_HINT = "Depolarisation within a channel lowers the amplitudes: try --channel-width auto."

_MISFIT = int(Flag.POOR_FIT | Flag.EXCESS_NOISE | Flag.MAX_COMPONENTS)
_RANGE_MARGIN = 1.25
_NOTED, _TRIED = 8, 12  # doubtful spectra, of each tile and of a whole run
_SHARE_BY_CHANCE = 0.01  # of the detections

# Fits the spectra in these places with these options, and returns their counts and their flags.
Refit = Callable[[Sequence[int], FitOptions], tuple[Ints, Ints]]


class Findings(NamedTuple):
    """What some fits show of the options that might help. It can be stored as JSON."""

    n_detected: int
    n_doubtful: int
    some_doubtful: list[int]  # their places in the run
    beyond_radm2: float  # the furthest signal outside the Faraday range, or NaN
    has_channel_loss: bool

    @classmethod
    def of(cls, counts: Ints, flags: Ints, beyond_radm2: Floats, first: int = 0) -> Findings:
        """Describe consecutive spectra, from their numbers of components and their flags."""
        is_beyond = flags & int(Flag.BEYOND_RANGE) > 0
        is_strained = flags & (_MISFIT | int(Flag.BLENDED)) > 0
        doubtful = first + np.flatnonzero(is_strained & ~is_beyond & (counts > 0))
        return cls(
            int(np.count_nonzero(counts)),
            doubtful.size,
            doubtful[:: doubtful.size // _NOTED + 1].tolist(),
            _furthest(beyond_radm2[is_beyond].tolist()),
            bool((flags & int(Flag.CHANNEL_LOSS)).any()),
        )


class Screens(NamedTuple):
    """Whether a run fitted screens, and how far one leads the components in some of its places."""

    were_fitted: bool
    leads: Callable[[Sequence[int], FitOptions], Floats]


def find_hints(
    parts: Iterable[Sequence[Any]],
    options: FitOptions,
    refit: Refit,
    screens: Screens | None = None,
) -> list[str]:
    """Return what to suggest, given the `Findings` of every part of a run."""
    found = [Findings(*part) for part in parts]
    hints = range_hint(_furthest(each.beyond_radm2 for each in found))
    with suppress(InputError):  # not every band's shapes can be fitted from its FDF
        hints += _model_hint(found, options, refit, screens)
    return hints + [WIDTH_HINT] * any(each.has_channel_loss for each in found)


def _furthest(depths_radm2: Iterable[float]) -> float:
    return max((each for each in depths_radm2 if not math.isnan(each)), key=abs, default=math.nan)


def _model_hint(
    found: Sequence[Findings], options: FitOptions, refit: Refit, screens: Screens | None
) -> list[str]:
    """Try whether a screen, or else shapes, give some doubtful spectra a better or simpler fit."""
    n_doubtful = sum(each.n_doubtful for each in found)
    by_chance = _SHARE_BY_CHANCE * sum(each.n_detected for each in found)
    if options.model or options.method != "joint" or n_doubtful <= by_chance:
        return []
    places = [place for each in found for place in each.some_doubtful]
    places = places[:: -(-len(places) // _TRIED)]
    options = dataclasses.replace(options, posterior=False, leakage_level=None)
    shaped = dataclasses.replace(options, shapes="all", resolved=False)
    if screens and np.nansum(screens.leads(places, shaped)) > 0:
        return [SCREEN_HINT] * (not screens.were_fitted)
    if options.shape_mask:
        return []
    thin_counts, thin_flags = refit(places, options)
    counts, flags = refit(places, shaped)
    helped = (flags & _MISFIT == 0) & ((counts < thin_counts) | (thin_flags & _MISFIT > 0))
    return [SHAPES_HINT] * bool(helped.mean() * n_doubtful > by_chance)


def range_hint(beyond_radm2: float) -> list[str]:
    """Name the range that holds a signal found at this depth, which is NaN if there is none."""
    if math.isnan(beyond_radm2):
        return []
    return [
        f"Strong signal lies near {beyond_radm2:.0f} rad/m^2, outside the Faraday range: "
        f"synthesise with -l {range_to_reach(beyond_radm2):.0f}."
    ]


def range_to_reach(phi_radm2: float) -> float:
    """Return a round Faraday range that holds this depth with room to spare."""
    return float(f"{_RANGE_MARGIN * abs(phi_radm2):.2g}")
