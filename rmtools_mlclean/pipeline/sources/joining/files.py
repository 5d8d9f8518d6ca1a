"""`--join` on files. The joined spectra are written as PolSpectra, and fitted from there."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Ints, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere, left_to_correct
from rmtools_mlclean.core.telescope.offsets import Offsets
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables.fits_rows import cells
from rmtools_mlclean.formats.tables.polspectra import (
    NUMBER_LABELS,
    TEXT_LABELS,
    Labels,
    spectrum_columns,
    write_polspectra,
)
from rmtools_mlclean.formats.tables.rmtable import galactic_deg
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCE_CHANNELS, Spectrum
from rmtools_mlclean.pipeline.sources.correcting import correction_of, move_depths
from rmtools_mlclean.pipeline.sources.inputs import SpectraInputs
from rmtools_mlclean.pipeline.sources.joining.matching import ListedBand, list_bands, match_sources
from rmtools_mlclean.pipeline.sources.joining.solving import Band, one_for_each, shared_error_radm2
from rmtools_mlclean.pipeline.sources.joining.spectra import join_spectra, ready_to_join
from rmtools_mlclean.pipeline.tiling.tiles import plan_spectra

logger = logging.getLogger(__name__)

_UNLIKE_BEAMS = 1.1  # the largest over the smallest
_AS_ARRAYS = ("beam_maj", "beam_min", "beam_pa", "leakage")  # as the standard has them
_OF_ONE_EPOCH = ("epoch", "integration_time", "interval")


@dataclass(frozen=True)
class MatchedBands:
    """The inputs as bands of the same sources.

    Attributes:
        inputs: For each band, all the inputs with its ionosphere taken out.
        rows: (sources, bands) of rows in the inputs, or −1.
    """

    bands: list[Band]
    inputs: list[SpectraInputs]
    rows: Ints
    names: Records
    most_channels: int

    @classmethod
    def open(
        cls, inputs: SpectraInputs, radius_arcsec: float, ionospheres: Sequence[Ionosphere | None]
    ) -> MatchedBands:
        """Check and match the bands, without solving anything."""
        listed = list_bands(inputs)
        rows, names = match_sources(listed, radius_arcsec, are_lone=not inputs.origins)
        most_channels = sum(band.most_channels for band in listed)
        if most_channels > MAX_SOURCE_CHANNELS:
            raise InputError(
                f"the bands have {most_channels:,} channels, over the limit of "
                f"{MAX_SOURCE_CHANNELS:,}; average some"
            )
        _warn_of_unlike_beams(listed)
        bands, corrected = [], []
        for band, own, asked in zip(
            listed, rows.T, one_for_each(ionospheres, len(listed)), strict=True
        ):
            earlier = correction_of(inputs.labels(band.rows[:1]))
            corrected.append(replace(inputs, ionosphere=asked))
            read = partial(_read, corrected[-1], own)
            ionosphere = left_to_correct(asked, earlier, band.name)
            bands.append(Band(band.name, np.flatnonzero(own >= 0), read, ionosphere))
        return cls(bands, corrected, rows, names, most_channels)

    def write(self, path: Path, solved: Sequence[Offsets], cards: Sequence[Any]) -> None:
        """Write every source on the scale of the first band."""
        used, inputs = self.rows[self.rows >= 0], self.inputs[0]
        texts = inputs.columns(np.sort(used), *TEXT_LABELS)
        widths = {name: each.itemsize for name, each in zip(TEXT_LABELS, texts, strict=True)}
        widths |= {"cat_id": self.names.itemsize, "ionosphere": len(self._method)}
        chunks = self._chunks(solved)
        write_polspectra(path, chunks, self.names.size, widths, inputs.flux_unit, cards)

    @property
    def _method(self) -> bytes:
        """All bands now have the ionosphere of the first."""
        first = self.bands[0].ionosphere
        return first.method.encode() if first else b""

    def _chunks(self, solved: Sequence[Offsets]) -> Iterator[dict[str, Records]]:
        error_radm2 = shared_error_radm2(self.bands)
        for tile in plan_spectra(self.names.size, self.most_channels):
            sources = np.array(tile.pixels)
            parts = [self._part(n, sources, each) for n, each in enumerate(solved)]
            labels, spectra = zip(*parts, strict=True)
            joined = [
                join_spectra(each, solved, error_radm2) for each in zip(*spectra, strict=True)
            ]
            has_data = np.array([[each is not None for each in band] for band in spectra])
            columns = _merged(labels, has_data) | spectrum_columns(joined)
            columns |= {"source_number": sources, "cat_id": self.names[sources]}
            columns |= {name: cells(list(columns[name][:, None])) for name in _AS_ARRAYS}
            columns["l"], columns["b"] = galactic_deg(columns["ra"], columns["dec"])
            yield columns | {"ionosphere": np.full(sources.size, self._method)}

    def _part(
        self, number: int, sources: Ints, offsets: Offsets
    ) -> tuple[Labels, list[Spectrum | None]]:
        """Return one band of some sources, with blanks for those that it lacks."""
        rows = self.rows[sources, number]
        listed = np.flatnonzero(rows >= 0)
        own, found = self.inputs[number].read(rows[listed]) if listed.size else ({}, [])
        labels: Labels = {name: np.full(sources.size, np.nan) for name in NUMBER_LABELS}
        labels |= {name: np.zeros(sources.size, "S1") for name in TEXT_LABELS}
        for name, values in own.items():
            labels[name] = labels[name].astype(values.dtype)
            labels[name][listed] = values
        move_depths(labels, -offsets.depth_radm2)
        spectra = dict(zip(listed.tolist(), ready_to_join(found), strict=True))
        return labels, [spectra.get(place) for place in range(sources.size)]


def _read(inputs: SpectraInputs, rows: Ints, sources: Ints) -> list[Spectrum | None]:
    return inputs.read(rows[sources])[1]


def _merged(bands: Sequence[Labels], has_data: Bools) -> Labels:
    """Take the worst case of every doubt, and all else from the first band that states it."""
    counts = has_data | ~has_data.any(axis=0)
    merged: Labels = {}
    for name in (*NUMBER_LABELS, *TEXT_LABELS):
        values = np.array([labels[name] for labels in bands])
        if name == "ml_flags":
            flags = np.where(counts, np.nan_to_num(values), 0).astype(np.int32)
            flags[:, has_data.any(axis=0)] &= ~int(Flag.OFF_IMAGE)
            merged[name] = np.bitwise_or.reduce(flags)
        elif name.startswith("ml_") or name == "leakage":
            worst = np.fmin if name.endswith("_low") else np.fmax
            merged[name] = worst.reduce(np.where(counts, values, np.nan))
        elif name not in _OF_ONE_EPOCH:
            is_stated = values != b"" if name in TEXT_LABELS else np.isfinite(values)
            merged[name] = np.take_along_axis(values, is_stated.argmax(axis=0)[None], axis=0)[0]
    return merged


def _warn_of_unlike_beams(bands: Sequence[ListedBand]) -> None:
    known = sorted((band for band in bands if band.beam_deg > 0), key=lambda band: band.beam_deg)
    if known and known[-1].beam_deg > _UNLIKE_BEAMS * known[0].beam_deg:
        logger.warning(
            "the beam is %.3g arcsec in %s and %.3g in %s, so a resolved source differs between "
            "them and may be called complex; smooth the bands to one beam",
            *(3600 * known[0].beam_deg, known[0].name, 3600 * known[-1].beam_deg, known[-1].name),
        )
