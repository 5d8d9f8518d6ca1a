"""The spectra of sources in memory, and how those with like channels are put together."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.core.observation import Calibration

MAX_SOURCES = 20_000_000
MAX_SOURCE_CHANNELS = 100_000
STOKES = ("stokesI", "stokesQ", "stokesU", "stokesI_error", "stokesQ_error", "stokesU_error")
_MOST_GROWTH = 2  # of a shared list of channels, over the longest source's own
_LEAST_ADJACENT = 0.25  # of a source's channels in that list; with fewer, its channels are wider


class Spectrum(NamedTuple):
    """One source. A channel that is flagged is NaN, and so are errors that are not known."""

    freq_hz: Floats
    stokes: Floats  # (`STOKES`, channels)
    width_hz: Floats | None = None  # one value, or one for each channel
    calibration: Calibration | None = None
    leakage_level: float = np.nan


class Spectra(NamedTuple):
    """Sources on one list of channels."""

    rows: Ints
    freq_hz: Floats
    stokes: Floats  # (`STOKES`, sources, channels)
    width_hz: Floats | None = None
    calibration: Calibration | None = None
    leakage_level: Floats | float = np.nan

    @property
    def leakage_levels(self) -> Floats:
        return np.broadcast_to(self.leakage_level, self.rows.shape)

    def part(self, chosen: slice) -> Spectra:
        return self._replace(
            rows=self.rows[chosen],
            stokes=self.stokes[:, chosen],
            leakage_level=self.leakage_levels[chosen],
        )


def typical(by_channel: Floats) -> float:
    """Return one number for a source: the median of those that are known."""
    known = by_channel[np.isfinite(by_channel)]
    return float(np.median(known)) if known.size else np.nan


@dataclass
class _Band:
    freq_hz: Floats
    width_hz: Floats | None
    most_channels: int
    calibration: Calibration | None
    members: list[list[int]] = field(default_factory=list)

    def take(self, spectrum: Spectrum) -> bool:
        """Add channels that are mostly among ours, as when each source has lost some."""
        freq_hz, width_hz, known = spectrum.freq_hz, spectrum.width_hz, spectrum.calibration
        if _as_key(known) != _as_key(self.calibration) or (known and known.bands):
            return False
        widths = [None if each is None else each.tolist() for each in (width_hz, self.width_hz)]
        if widths[0] != widths[1] or len(widths[0] or ()) > 1:
            return False
        if not (_is_distinct(freq_hz) and _is_distinct(self.freq_hz)):
            return False
        ours_hz = np.sort(self.freq_hz)
        places = np.searchsorted(ours_hz, freq_hz).clip(max=ours_hz.size - 1)
        new_hz = freq_hz[ours_hz[places] != freq_hz]
        joined = np.sort(np.append(ours_hz, new_hz))
        if 2 * new_hz.size > freq_hz.size or joined.size > self.most_channels:
            return False
        steps = np.abs(np.diff(np.searchsorted(joined, freq_hz)))
        if np.count_nonzero(steps == 1) < _LEAST_ADJACENT * steps.size:
            return False
        self.freq_hz = joined
        return True


def _as_key(known: Calibration | None) -> Hashable:
    if known is None:
        return None
    return (
        known.depth_error_radm2,
        known.bands,
        None if known.band is None else known.band.tobytes(),
    )


def _is_distinct(freq_hz: Floats) -> bool:
    ordered = np.sort(freq_hz)
    return bool(np.isfinite(ordered[[0, -1]]).all() and (ordered[1:] > ordered[:-1]).all())


def by_band(rows: Sequence[Spectrum | None]) -> Iterator[Spectra]:
    """Gather spectra that can share a list of channels, and so be fitted in one call."""
    spectra = {row: each for row, each in enumerate(rows) if each and each.freq_hz.size}
    alike: dict[Hashable, list[int]] = {}
    for row, each in spectra.items():
        widths = b"" if each.width_hz is None else each.width_hz.tobytes()
        key = each.freq_hz.tobytes(), widths, _as_key(each.calibration)
        alike.setdefault(key, []).append(row)
    bands: list[_Band] = []
    for members in sorted(alike.values(), key=lambda each: -spectra[each[0]].freq_hz.size):
        each = spectra[members[0]]
        band = next((band for band in bands[-8:] if band.take(each)), None)
        if band is None:
            most = _MOST_GROWTH * each.freq_hz.size
            bands.append(band := _Band(each.freq_hz, each.width_hz, most, each.calibration))
        band.members.append(members)
    for band in bands:
        yield _gathered(band, spectra)


def _gathered(band: _Band, spectra: Mapping[int, Spectrum]) -> Spectra:
    rows = [row for members in band.members for row in members]
    if len(band.members) == 1:
        stokes = np.stack([spectra[row].stokes for row in rows], axis=1)
    else:
        stokes = np.full((len(STOKES), len(rows), band.freq_hz.size), np.nan)
        for place, row in enumerate(rows):
            channels = np.searchsorted(band.freq_hz, spectra[row].freq_hz)
            stokes[:, place, channels] = spectra[row].stokes
    levels = np.array([spectra[row].leakage_level for row in rows])
    return Spectra(np.array(rows), band.freq_hz, stokes, band.width_hz, band.calibration, levels)
