"""`band=` of `refine_spectra`: the bands are channels of the same arrays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere
from rmtools_mlclean.core.telescope.offsets import Offsets
from rmtools_mlclean.formats.tables.spectra import Spectra, Spectrum, by_band
from rmtools_mlclean.pipeline.sources.correcting import without_ionosphere
from rmtools_mlclean.pipeline.sources.joining.solving import Band, one_for_each, shared_error_radm2
from rmtools_mlclean.pipeline.sources.joining.spectra import join_spectra, ready_to_join


def bands_of_arrays(
    freq_hz: Floats,
    stokes: Sequence[Floats],
    width_hz: Floats | None,
    band: Ints,
    ionospheres: Sequence[Ionosphere | None],
) -> list[Band]:
    """Split arrays of (sources, channels) by each channel's band. The lowest number comes first."""

    def read(channels: Ints, ionosphere: Ionosphere | None, rows: Ints) -> list[Spectrum | None]:
        own_hz, own_width_hz = freq_hz[channels], None if width_hz is None else width_hz[channels]
        values = np.array([each[np.ix_(rows, channels)] for each in stokes])
        values = without_ionosphere(own_hz, values, ionosphere)
        return [Spectrum(own_hz, each, own_width_hz) for each in values.swapaxes(0, 1)]

    numbers, sources = np.unique(band), np.arange(len(stokes[1]))
    return [
        Band(f"band {number}", sources, partial(read, np.flatnonzero(band == number), each), each)
        for number, each in zip(numbers, one_for_each(ionospheres, numbers.size), strict=True)
    ]


def read_joined(
    bands: Sequence[Band], solved: Sequence[Offsets], rows: Sequence[int]
) -> list[Spectra]:
    """Return some sources, numbered from 0, on the scale of the first band."""
    parts = zip(*(ready_to_join(band.read(np.asarray(rows))) for band in bands), strict=True)
    return list(by_band([join_spectra(each, solved, shared_error_radm2(bands)) for each in parts]))
