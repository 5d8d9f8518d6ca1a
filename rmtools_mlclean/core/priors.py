"""What we expect of the sky before we look. docs/posterior.md has the same table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.shapes import ALL_SHAPES, GAUSSIAN, INTERNAL, POWER_LAW, SLAB, THIN

# The chance of each way to depolarise. Most sources lie behind an external screen.
DEPOLARISATION = {THIN: 0.35, GAUSSIAN: 0.4, SLAB: 0.15, INTERNAL: 0.1, SLAB | INTERNAL: 0.02}
_OTHER_COMBINATION = 0.005
CLOSE_RATIO = 0.2  # see `close_share`


class Priors(NamedTuple):
    """The priors that have a size. Amplitudes are RMS values over the band.

    Attributes:
        odds_per_component: Each further component multiplies the odds by this.
        odds_of_shape: Multiplies the chance of every shape but a thin one.
        separation_radm2, separation_fwhm: One component lies anywhere in the range, and the others
            about it, by a Cauchy law whose scale is the smaller of these. They share the Galaxy's
            foreground, and what stays polarised at long wavelengths is simple at that resolution.
        close_share: So many of those others lie five times closer, as a source's two lobes do.
        least_turn_rad: Widths are log-uniform, from the σ that turns the longest wavelength by this
            much, or the width of like spread, up to the search's bound.
        index_share, index_scale: So many components have an index unlike Stokes I's, from
            Student's law with two degrees of freedom, whose tails leave room for pulsars.
        lone_index_share, lone_index_scale: The same where Stokes I is not known.
        least_amp_sigma, most_amp_share: Each part of an amplitude is Gaussian. Its width is
            log-uniform, from so many times the noise to so many times the whole source.
        noise_dof: A stated noise counts for as much as this many measured values.
    """

    odds_per_component: float = 0.7
    odds_of_shape: float = 1.0
    separation_radm2: float = 50.0
    separation_fwhm: float = 1.5
    close_share: float = 0.4
    least_turn_rad: float = 0.1
    index_share: float = 0.3
    index_scale: float = 0.5
    lone_index_share: float = 0.5
    lone_index_scale: float = 1.2
    least_amp_sigma: float = 3.0
    most_amp_share: float = 2.0
    noise_dof: float = 4.0

    def index_law(self, knows_stokes_i: bool) -> tuple[float, float]:
        """Return the share of components with an index of their own, and its scale."""
        if knows_stokes_i:
            return self.index_share, self.index_scale
        return self.lone_index_share, self.lone_index_scale

    def kind_chances(self, shapes: int, may_combine: bool, knows_stokes_i: bool) -> Floats:
        """Return the chance of each kind of component, where this mask of shapes is allowed."""
        share, chances = self.index_law(knows_stokes_i)[0], np.zeros(ALL_SHAPES + 1)
        for kind in range(ALL_SHAPES + 1):
            if not kind & ~shapes and (may_combine or kind.bit_count() < 2):
                widths = kind & ~POWER_LAW
                chances[kind] = DEPOLARISATION.get(widths, _OTHER_COMBINATION)
                chances[kind] *= self.odds_of_shape if widths else 1.0
                chances[kind] *= share if kind & POWER_LAW else 1 - share
        return np.asarray(chances / chances.sum())
