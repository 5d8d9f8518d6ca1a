"""Which rows of the inputs are which band, and which of them are the same source."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.pipeline.sources.inputs import InputFile, SpectraInputs

logger = logging.getLogger(__name__)

MAX_BANDS = 100
_ARCSEC = np.radians(1 / 3600)
_SAME_PLACE_ARCSEC = 2.0
_SAME_NAME_ARCSEC = 60.0  # or a beam; rows further apart only happen to share a name
_LEAST_OVERLAP = 0.5  # of the ranges of two rows in one band
_ROWS_CHECKED = 5000  # of each file, for the warning


@dataclass(frozen=True)
class ListedBand:
    """The rows of the inputs that are one band. `places` are unit vectors, or NaN."""

    name: str
    rows: Ints
    names: Records
    places: Floats
    beam_deg: float
    most_channels: int

    @classmethod
    def read(cls, inputs: SpectraInputs, name: str, rows: Ints) -> ListedBand:
        names, ra_deg, dec_deg, beams_deg = inputs.columns(rows, "cat_id", "ra", "dec", "beam_maj")
        ra, dec = np.radians(ra_deg), np.radians(dec_deg)
        with np.errstate(invalid="ignore"):
            places = np.c_[np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
        known_deg = beams_deg[beams_deg > 0]
        beam_deg = float(np.median(known_deg)) if known_deg.size else np.nan
        most_channels = max((table.most_channels for table, _ in inputs.parts(rows)), default=0)
        return cls(name, rows, names, places, beam_deg, most_channels)


def list_bands(inputs: SpectraInputs) -> list[ListedBand]:
    """Take each file as a band, or as several if it gives a source several rows."""
    if inputs.refusals:
        raise InputError(f"{inputs.refusals[0]}; --join needs every band")
    if any(table.is_joined for table in inputs.tables):
        raise InputError("an input is already joined; give --join the bands that it was made of")
    if len({file.path.resolve() for file in inputs.files}) < len(inputs.files):
        raise InputError("a file is given twice, and --join would take it for two observations")
    if empty := [file.path for file in inputs.files if not file.rows]:
        raise InputError(f"{empty[0]} holds no spectra")
    bands = [band for file in inputs.files for band in _bands_in(inputs, file)]
    if not 2 <= len(bands) <= MAX_BANDS:
        raise InputError(
            f"--join needs 2 to {MAX_BANDS} bands or epochs, each in a file of its own or in rows "
            f"that share their names; the inputs hold {len(bands)}"
        )
    return bands


def _bands_in(inputs: SpectraInputs, file: InputFile) -> list[ListedBand]:
    whole = ListedBand.read(inputs, plain_name(file.path), np.array(file.rows, int))
    if np.unique(whole.names).size == whole.names.size:
        return [whole]
    found: list[tuple[float, float, dict[bytes, int]]] = []
    for row, name, freq_hz in zip(file.rows, whole.names, inputs.bands_hz(file.rows), strict=True):
        if freq_hz.size == 0 or len(found) > MAX_BANDS:
            continue
        low, high = freq_hz.min(), freq_hz.max()
        for first, last, members in found:
            shared = min(high, last) - max(low, first)
            if shared >= _LEAST_OVERLAP * min(high - low, last - first) and name not in members:
                members[name] = row
                break
        else:
            found.append((low, high, {name: row}))
    return [
        ListedBand.read(inputs, f"{whole.name}[{number}]", np.array(list(members.values())))
        for number, (_, _, members) in enumerate(found)
    ]


def match_sources(
    bands: Sequence[ListedBand], radius_arcsec: float, are_lone: bool
) -> tuple[Ints, Records]:
    """Return each source's row in each band, or −1, and its name. A radius of 0 matches by name.

    Sources come in the order of the first band that has them. Lone spectra are all one source.
    """
    names, places = bands[0].names, bands[0].places
    owners = [np.arange(names.size)]
    for number, band in enumerate(bands[1:], start=1):
        if are_lone:
            found = np.zeros(1, int)
        elif radius_arcsec:
            found = _nearest(places, band.places, radius_arcsec)
        else:
            found = _namesakes(names, band.names)
            _check_places(places, band, found)
        if (found < 0).all():
            how = f"within {radius_arcsec:g} arcsec" if radius_arcsec else "by name"
            raise InputError(
                f"no source of {band.name} matches one of an earlier band {how}; --join matches "
                "by name, and --join ARCSEC by position"
            )
        is_new = found < 0
        found[is_new] = names.size + np.arange(is_new.sum())
        # Lists that only number their rows would give two sources one name.
        own = band.names[is_new]
        own = np.where(np.isin(own, names), np.char.add(own, f"_band{number}".encode()), own)
        names, places = np.r_[names, own], np.r_[places, band.places[is_new]]
        owners.append(found)
    rows = np.full((names.size, len(bands)), -1)
    for number, (band, found) in enumerate(zip(bands, owners, strict=True)):
        rows[found, number] = band.rows
    return rows, names


def _namesakes(known: Records, names: Records) -> Ints:
    order = np.argsort(known, kind="stable")
    found = order[np.searchsorted(known[order], names).clip(max=known.size - 1)]
    return np.where(known[found] == names, found, -1)


def _nearest(known: Floats, places: Floats, radius_arcsec: float) -> Ints:
    """Pair those that are each other's nearest, within the radius."""
    from scipy.spatial import KDTree

    found = np.full(len(places), -1)
    ours, theirs = (np.flatnonzero(np.isfinite(each).all(axis=1)) for each in (known, places))
    if ours.size and theirs.size:
        gaps, nearest = KDTree(known[ours]).query(places[theirs])
        back = KDTree(places[theirs]).query(known[ours[nearest]])[1]
        is_pair = (gaps <= radius_arcsec * _ARCSEC) & (back == np.arange(theirs.size))
        found[theirs[is_pair]] = ours[nearest[is_pair]]
    return found


def _gaps_arcsec(places: Floats, others: Floats) -> Floats:
    return np.asarray(np.linalg.norm(places - others, axis=1) / _ARCSEC)


def _check_places(known: Floats, band: ListedBand, found: Ints) -> None:
    gaps_arcsec = _gaps_arcsec(known[found], band.places)
    is_far = (found >= 0) & (gaps_arcsec > np.fmax(_SAME_NAME_ARCSEC, 3600 * band.beam_deg))
    if is_far.any():
        raise InputError(
            f"the source {band.names[is_far][0].decode()} of {band.name} is "
            f"{gaps_arcsec[is_far][0]:.0f} arcsec from its namesake in an earlier band; match by "
            "position, with --join ARCSEC"
        )


def warn_of_repeats(inputs: SpectraInputs) -> None:
    """Warn if the first rows of the files seem to hold some source twice."""
    named = {origin.path for origin in inputs.origins}
    parts = [np.array(file.rows[:_ROWS_CHECKED]) for file in inputs.files if file.path in named]
    if not (parts := [part for part in parts[:MAX_BANDS] if part.size]):
        return
    every = ListedBand.read(inputs, "", np.concatenate(parts))
    first = _namesakes(every.names, every.names)
    is_far = _gaps_arcsec(every.places[first], every.places) > _SAME_NAME_ARCSEC
    repeats = (first != np.arange(first.size)) & ~is_far
    if len(parts) > 1:
        earlier, later = np.split(every.places, [parts[0].size])
        repeats[len(earlier) :] |= _nearest(earlier, later, _SAME_PLACE_ARCSEC) >= 0
    if repeats.any():
        logger.warning(
            "the inputs repeat sources, such as %s, and each row is fitted alone; if they are "
            "bands or epochs, give --join",
            every.names[repeats][0].decode(),
        )
