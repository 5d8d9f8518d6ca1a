"""Taking the emission of listed neighbours out of a source's spectrum.

Each source of a group is read as if it were alone. Every reading is a sum of all their spectra, in
shares that follow from their outlines in Stokes I, so a linear system gives each its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.formats.stokes.beams import middling_beam_deg
from rmtools_mlclean.pipeline.sources.from_cubes.apertures import Apertures
from rmtools_mlclean.pipeline.sources.from_cubes.outlines import Outlines, fit_outlines, images
from rmtools_mlclean.pipeline.sources.from_cubes.stamps import Stamp

_MOST_NEIGHBOURS = 5
_SAME_SOURCE_BEAMS = 0.25  # closer positions cannot be told apart
_BEAM_ERROR = 0.05  # of a share, since no beam is quite a Gaussian
# Polarisation need not follow Stokes I across a source, so part of what its size adds is unsure.
_SIZE_ERROR = 0.3
_IMAGE_ERROR = 0.002  # of the highest peak, which is as well as Gaussians describe an image


class Member(NamedTuple):
    """A source or a neighbour, with the pixels of its spectrum and of its outline."""

    position: Floats  # x and y
    own: Stamp
    own_boxes: Ints
    wide: Stamp


class Unmixing(NamedTuple):
    """How the first of a group is got from the readings of all."""

    weights: Floats  # (members, 1 or channels)
    noise_gain: Floats  # (1 or channels,)
    doubts: Floats  # (neighbours,), the 1σ share of each one's spectrum that may be left


def find_neighbours(apertures: Apertures, x: Floats, y: Floats, source: int) -> tuple[Ints, bool]:
    """Return the nearest sources, and whether one more is too close to be told from this one.

    The positions must be in the order of their rows of pixels.
    """
    reach_deg = apertures.neighbour_reach_deg
    reach_pixels = reach_deg * apertures.longest_step_deg / apertures.pixel_deg**2 + 1
    first, last = np.searchsorted(y, y[source] + np.array([-reach_pixels, reach_pixels]))
    offsets = np.array([x[first:last] - x[source], y[first:last] - y[source]])
    distance_deg = np.hypot(*apertures.to_sky_deg @ offsets)
    near = np.flatnonzero(distance_deg < reach_deg)
    near = near[first + near != source]
    chosen, places, has_twin = list[int](), [np.zeros(2)], False
    for each in near[np.argsort(distance_deg[near], kind="stable")]:
        place = apertures.to_beams @ offsets[:, each]
        is_apart = np.hypot(*(places - place).T) > _SAME_SOURCE_BEAMS
        has_twin |= not is_apart[0]
        if is_apart.all():
            chosen.append(first + each)
            places.append(place)
        if len(chosen) == _MOST_NEIGHBOURS:
            break
    return np.array(chosen, np.int64), has_twin


class Group:
    """A source and then its neighbours, with their outlines.

    Args:
        image: Stokes I over the band, in each member's `wide` pixels. It may be all NaN.
        noise: That of a pixel of the image.
    """

    def __init__(
        self, apertures: Apertures, members: Sequence[Member], image: Floats, noise: float
    ):
        self._apertures, self._members = apertures, members
        i_beam = apertures.in_pixels(middling_beam_deg(apertures.i_beams_deg)[None])[0]
        self._to_beams = np.linalg.inv(np.linalg.cholesky(i_beam))
        self._origins = np.array([each.position - members[0].position for each in members])
        self._listed = self._origins @ self._to_beams.T
        self._outlines = Outlines.of_points(self._listed)
        places, known = self._places([each.wide for each in members]), np.isfinite(image)
        if known.sum() > self._outlines.values.size and noise > 0:
            # Pixels within a beam share their noise, and the stamps overlap.
            n_alike = np.sum(0.5 ** (4 * np.sum((places - self._listed[0]) ** 2, axis=1)))
            noise = np.hypot(noise, _IMAGE_ERROR * np.abs(image[known]).max()) * n_alike**0.5
            self._outlines = fit_outlines(self._listed, places[known], image[known], noise)

    def unmixing(self, beams_deg: Floats) -> Unmixing:
        """Solve for Stokes parameters that have these beams."""
        beam_deg = middling_beam_deg(beams_deg)[None]
        outlines, points = self._outlines, Outlines.of_points(self._listed).values
        weights = np.linalg.pinv(self._shares(outlines.values, beams_deg))[:, 0]
        shares, *others = self._shares(np.array([outlines.values, *outlines.others]), beam_deg)
        # The noise has the beam for its correlation, as a point source has for its image.
        [of_points] = self._shares(points, beam_deg)
        variances = np.sum((others - shares) ** 2, axis=0) / 2
        variances += (_BEAM_ERROR * shares) ** 2 + (_SIZE_ERROR * (shares - of_points)) ** 2
        np.fill_diagonal(variances, 0)
        noise_gain = np.sqrt(np.sum(weights @ of_points * weights, axis=1))
        doubts = np.sqrt(np.mean(weights**2, axis=0) @ variances)
        return Unmixing(weights.T, noise_gain, doubts[1:])

    def _shares(self, outlines: Floats, beams_deg: Floats) -> Floats:
        """Return (beams or outlines, readings, sources), over each source's own reading."""
        apertures, stamps = self._apertures, [each.own for each in self._members]
        beams = self._to_beams @ apertures.in_pixels(beams_deg) @ self._to_beams.T
        seen = np.split(images(outlines, self._places(stamps), beams[:, None]), len(stamps), axis=2)
        readings = np.stack(
            [
                np.sum(apertures.weights(own, beams_deg)[:, None] * part, axis=2)
                for own, part in zip(stamps, seen, strict=True)
            ],
            axis=1,
        )
        return np.asarray(np.nan_to_num(readings / np.einsum("bii->bi", readings)[:, None]))

    def _places(self, stamps: Sequence[Stamp]) -> Floats:
        pixels = [each.offsets.T + at for each, at in zip(stamps, self._origins, strict=True)]
        return np.asarray(np.vstack(pixels) @ self._to_beams.T)
