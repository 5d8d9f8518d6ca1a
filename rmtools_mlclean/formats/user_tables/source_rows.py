"""Which rows belong to which source, in a table with a row for each channel."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.core.geometry import MIN_CHANNELS
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.user_tables.cells import is_missing, is_numeric
from rmtools_mlclean.formats.user_tables.list_columns import name_columns, position_columns
from rmtools_mlclean.formats.user_tables.positions import Positions
from rmtools_mlclean.formats.user_tables.roles import Role
from rmtools_mlclean.formats.user_tables.table import UserTable, as_texts

logger = logging.getLogger(__name__)


class SourceRows(NamedTuple):
    name: str  # empty for a file's only source, if the file does not name it
    rows: Ints
    ra_deg: float = np.nan
    dec_deg: float = np.nan


class _Labels(NamedTuple):
    """The different texts of some columns, in order of appearance, and each row's among them."""

    texts: list[str]
    codes: Ints

    @property
    def are_too_many(self) -> bool:
        """Tell labels that change too often to be those of spectra."""
        return len(self.texts) > max(self.codes.size / MIN_CHANNELS, 1)


def source_rows(
    table: UserTable, given: Mapping[int, Role], used: Collection[int], freq_hz: Floats
) -> list[SourceRows]:
    """Part the rows by name, or else by position. `used` are the columns of the spectrum."""
    found = position_columns(table, given)
    positions = None if found is None else Positions.of(table, found)
    labels = _names(table, given, freq_hz)
    if labels is None:
        labels = _Labels([""], np.zeros(table.n_rows, np.int64))
        if positions and not (placed := _labels(table, positions.places)).are_too_many:
            labels = placed if len(placed.texts) > 1 and _overlap(placed, freq_hz) else labels
    if len(labels.texts) == 1:
        _check_is_one_source(table, {*used, *given, *table.arrays}, freq_hz)
    order = np.argsort(labels.codes, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(labels.codes))[:-1])
    sources = [SourceRows(*pair) for pair in zip(labels.texts, groups, strict=True)]
    return _with_positions(table, positions, sources) if positions else sources


def _names(table: UserTable, given: Mapping[int, Role], freq_hz: Floats) -> _Labels | None:
    for place in name_columns(table, given):
        labels = _labels(table, [place])
        is_telling = len(labels.texts) > 1 or not is_numeric(labels.texts[0] or "0")
        # An `id` may number the channels, and a `number` may count anything.
        is_count = _n_pairs(labels.codes, freq_hz) <= len(labels.texts)
        is_count |= table.columns[place].name.lower() == "number"
        if place in given or (is_telling and not is_count):
            if "" in labels.texts:
                row = int(np.argmax(labels.codes == labels.texts.index("")))
                cause = f"{table.where(row)} names no source in the column {table.title(place)}"
                raise refusal(table.name, cause)
            return labels
    return None


def _labels(table: UserTable, places: Sequence[int]) -> _Labels:
    known: dict[str, int] = {}
    codes = np.empty(table.n_rows, np.int64)
    for rows, columns in table.stretches(places):
        texts = map(" ".join, zip(*map(as_texts, columns), strict=True))
        codes[rows.start : rows.stop] = [known.setdefault(text, len(known)) for text in texts]
    return _Labels(list(known), codes)


def _check_is_one_source(table: UserTable, taken: Collection[int], freq_hz: Floats) -> None:
    """A column that we do not know may name several sources, which must not be fitted as one."""
    steps = np.diff(freq_hz[np.isfinite(freq_hz)])
    if (steps > 0).all() or (steps < 0).all():
        return
    for place in (place for place in range(len(table.columns)) if place not in taken):
        labels = _labels(table, [place])
        if labels.are_too_many or not _overlap(labels, freq_hz):
            continue
        name = table.columns[place].name
        doubt = (
            f"its column {table.title(place)} parts it into {len(labels.texts)} spectra; give "
            f"--columns {f'{name}=name' if name else 'with name in its place'} if they are "
            "sources, or skip in place of name to fit them as one"
        )
        if not all(is_numeric(text) or is_missing(text) for text in labels.texts):
            raise refusal(table.name, doubt)
        # Numbers are more often the dates of one source.
        logger.warning("%s is fitted as one source, but %s", table.name, doubt)
        return


def _overlap(labels: _Labels, freq_hz: Floats) -> bool:
    """Tell whether the labels part spectra of one band, rather than bands or scattered notes."""
    known = np.isfinite(freq_hz)
    codes, freq_hz = labels.codes[known], freq_hz[known]
    if _n_pairs(codes, freq_hz) > 1.25 * np.unique(freq_hz).size:
        return True
    blocks = np.split(freq_hz, np.flatnonzero(np.diff(codes)) + 1)
    if len(blocks) != len(labels.texts):
        return False
    blocks.sort(key=np.min)
    return any(np.median(high) < low.max() for low, high in pairwise(blocks))


def _n_pairs(codes: Ints, freq_hz: Floats) -> int:
    """Return how many different pairs of a label and a frequency there are."""
    known = np.isfinite(freq_hz)
    return np.unique(codes[known] + 1j * freq_hz[known]).size


def _with_positions(
    table: UserTable, positions: Positions, sources: Sequence[SourceRows]
) -> list[SourceRows]:
    """A source's position is that of its first row."""
    firsts = [table.read(positions.places, range(rows[0], rows[0] + 1)) for _, rows, *_ in sources]
    lons, lats = zip(*((lon[0], lat[0]) for lon, lat in map(positions.texts, firsts)), strict=True)
    places = zip(sources, *positions.icrs_deg(lons, lats), strict=True)
    return [source._replace(ra_deg=ra, dec_deg=dec) for source, ra, dec in places]
