"""From the pixels at a source and around it to its spectrum, and what may be left in that."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.noise.annulus import measure_surroundings
from rmtools_mlclean.core.noise.by_channel import row_medians
from rmtools_mlclean.core.noise.confusion import Depths
from rmtools_mlclean.core.noise.spikes import SIGMA_PER_MAD
from rmtools_mlclean.formats.tables.polspectra import CONFUSION_LABELS
from rmtools_mlclean.pipeline.sources.from_cubes.apertures import Apertures
from rmtools_mlclean.pipeline.sources.from_cubes.beam_mismatch import measure_mismatch
from rmtools_mlclean.pipeline.sources.from_cubes.box_sums import BoxSums
from rmtools_mlclean.pipeline.sources.from_cubes.neighbours import Group, Member
from rmtools_mlclean.pipeline.sources.from_cubes.stamps import Stamp

_SEEN_SIGMA = 5.0  # a fainter neighbour is left alone


class Place(NamedTuple):
    """What is read for one source."""

    apertures: Apertures
    members: list[Member]  # the source, and then its neighbours
    has_twin: bool  # a neighbour that is too close to be one of them
    annulus: Ints
    annulus_offsets: Floats

    @property
    def needs_outlines(self) -> bool:
        return len(self.members) > 1 or not self.apertures.has_one_beam


def measure_source(
    place: Place, sums: BoxSums, total: BoxSums | None, depths: Depths | None, record: Records
) -> None:
    """Where the annulus holds too little, the errors are NaN and the fit measures the noise."""
    apertures, settings, source = place.apertures, place.apertures.settings, place.members[0]
    around = measure_surroundings(
        sums.of(place.annulus),
        place.annulus_offsets @ apertures.to_beams.T,
        apertures.beams_per_sample,
        depths,
        subtract=settings.background,
    )
    background = np.nan_to_num(around.background) * settings.background

    def stokes_i_at(member: Member) -> Floats:
        assert total is not None
        return np.asarray(
            total.of(member.wide.pixels)[:, 0] - background[0] / settings.box_pixels**2
        )

    read = [_read_alone(apertures, m.own, sums.of(m.own_boxes) - background) for m in place.members]
    readings, noise_gain = np.array([spectra for spectra, _ in read]), read[0][1]
    spectra, errors = record["stokes"][:3], record["stokes"][3:]
    spectra[:], errors[:] = readings[0], around.error * noise_gain
    record["ml_flags"] = Flag.NEIGHBOUR * place.has_twin
    if not apertures.has_one_beam:
        wide = source.wide, stokes_i_at(source)
        mismatch = measure_mismatch(apertures, source.own, *wide, spectra[0], errors[0])
        record["ml_fraction_error"] = mismatch.fraction_error
        record["ml_flags"] |= Flag.BEAM_MISMATCH * mismatch.matters
    if depths is None:
        return
    if around.pol_doubts is not None:
        flux_gain = apertures.weights(source.own, apertures.beams_deg).sum(axis=1)
        i_doubts = np.zeros_like(spectra[:1]) if around.i_doubts is None else around.i_doubts
        _note(record, "DIFFUSE", i_doubts * flux_gain, around.pol_doubts * flux_gain, depths)
    if len(readings) > 1 and (seen := _seen(readings, _weights(record), depths)).size > 1:
        members, weights = [place.members[each] for each in seen], _weights(record)[0]
        image = _band_mean(np.vstack([stokes_i_at(each) for each in members]), weights)
        group = Group(apertures, members, image, weights.sum() ** -0.5)
        _note(record, "NEIGHBOUR", *_unmix(apertures, group, readings[seen], record), depths)


def _by_beam(apertures: Apertures) -> Sequence[tuple[slice, Floats]]:
    """Return the Stokes parameters that share their beams, with those."""
    if apertures.has_one_beam:
        return [(slice(3), apertures.beams_deg)]
    return [(slice(1), apertures.i_beams_deg), (slice(1, 3), apertures.beams_deg)]


def _read_alone(apertures: Apertures, own: Stamp, values: Floats) -> tuple[Floats, Floats]:
    """Return I, Q and U from (own boxes, Stokes, channels), and their noise over one box's."""
    spectra, noise_gain = np.empty((2, *values.shape[1:]))
    for stokes, beams_deg in _by_beam(apertures):
        spectra[stokes], noise_gain[stokes] = _at_source(
            apertures, own, values[:, stokes], beams_deg
        )
    return spectra, noise_gain


def _weights(record: Records) -> Floats:
    """Return those of Stokes I and of Q + iU. Without errors, the steps between channels serve."""
    spectra, errors = record["stokes"][:3], record["stokes"][3:]
    scatter = SIGMA_PER_MAD * row_medians(np.abs(np.diff(spectra))) / 2**0.5
    variance = np.where(np.isnan(errors).all(axis=1)[:, None], scatter[:, None], errors) ** 2.0
    variance = np.where(np.isfinite(spectra), variance.astype(np.float64), np.nan)
    return np.asarray(np.nan_to_num(1 / np.array([variance[0], variance[1:].mean(0)]), posinf=0))


def _band_mean(values: Floats, weights: Floats) -> Floats:
    return np.asarray(np.nan_to_num(values) @ weights / (np.isfinite(values) @ weights))


def _seen(readings: Floats, weights: Floats, depths: Depths) -> Ints:
    """Return the source, and the neighbours that stand out in Stokes I or in polarisation."""
    pol = np.nan_to_num(readings[:, 1] + 1j * readings[:, 2])
    heights = _band_mean(readings[:, 0], weights[0]), depths.heights(pol, weights[1]).max(axis=1)
    is_seen = (heights * np.sqrt(weights.sum(axis=1, keepdims=True)) > _SEEN_SIGMA).any(axis=0)
    return np.flatnonzero(np.r_[True, is_seen[1:]])


def _unmix(
    apertures: Apertures, group: Group, readings: Floats, record: Records
) -> tuple[Floats, Complexes]:
    """Give the record the source's own spectra. Return their doubts, in Stokes I and in Q + iU."""
    spectra, errors = record["stokes"][:3], record["stokes"][3:]
    # A neighbour on blank pixels cannot be taken out, but must not blank the source.
    neighbours = np.nan_to_num(readings[1:])
    doubts = np.empty_like(neighbours)
    for stokes, beams_deg in _by_beam(apertures):
        weights, noise_gain, shares = group.unmixing(beams_deg)
        spectra[stokes] *= weights[0]
        spectra[stokes] += np.sum(weights[1:, None] * neighbours[:, stokes], axis=0)
        errors[stokes] *= noise_gain
        doubts[:, stokes] = shares[:, None, None] * neighbours[:, stokes]
    return doubts[:, 0], doubts[:, 1] + 1j * doubts[:, 2]


def _note(
    record: Records, cause: str, i_doubts: Floats, pol_doubts: Complexes, depths: Depths
) -> None:
    """Keep what the fit needs of (spectra, channels) that may be left, each with 1σ."""
    i_weights, weights = _weights(record)
    if weights.any():
        confusion = depths.confusion(pol_doubts, weights)
        for name, value in zip(CONFUSION_LABELS[cause], confusion, strict=True):
            record[name] = value
    shares = _band_mean(i_doubts, i_weights) / _band_mean(record["stokes"][0], i_weights)
    added = np.linalg.norm(np.nan_to_num(shares, posinf=0, neginf=0))
    record["ml_fraction_error"] = np.hypot(record["ml_fraction_error"], added)


def _at_source(
    apertures: Apertures, own: Stamp, values: Floats, beams_deg: Floats
) -> tuple[Floats, Floats]:
    """Return the spectra from (own boxes, Stokes, channels), and their noise over one box's."""
    weights = apertures.weights(own, beams_deg)
    spectra = np.sum(values * weights.T[:, None], axis=0)
    if apertures.settings.box_pixels > 1:
        return spectra, weights[:, 0]
    beams_deg, middle = apertures.sampled(beams_deg), len(beams_deg) // 2
    noise_gain = own.noise_gain(weights[middle], beams_deg[middle])
    # Beside an edge or a blank, the nearest pixel is raised by what it loses of a point source.
    nearest = own.nearest
    raised, is_whole = 1 / own.profile(beams_deg)[:, nearest], np.isfinite(spectra)
    return np.where(is_whole, spectra, values[nearest] * raised), np.where(
        is_whole, noise_gain, raised
    )
