"""A source's spectra in several bands, as one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.channel_widths import usual_spacing_hz
from rmtools_mlclean.core.observation import Calibration, holds_data
from rmtools_mlclean.core.telescope.offsets import Offsets
from rmtools_mlclean.formats.tables.spectra import STOKES, Spectrum, by_band
from rmtools_mlclean.pipeline.sources.correcting import divided, with_errors

_NONE = np.empty(0)


def ready_to_join(spectra: Sequence[Spectrum | None]) -> list[Spectrum | None]:
    """Give one band's spectra ascending channels, errors and widths, which it alone can tell.

    One with no data becomes None.
    """
    ready: list[Spectrum | None] = [None] * len(spectra)
    for group in by_band(spectra):
        listed = np.flatnonzero((group.freq_hz > 0) & (group.freq_hz < np.inf))
        listed = listed[np.argsort(group.freq_hz[listed], kind="stable")]
        freq_hz = group.freq_hz[listed]
        stokes = with_errors(freq_hz, group.stokes[:, :, listed])
        width_hz = usual_spacing_hz(freq_hz)
        if group.width_hz is not None:
            width_hz = np.broadcast_to(group.width_hz, group.freq_hz.shape)[listed]
        for place in np.flatnonzero(holds_data(stokes[1] + 1j * stokes[2]).any(axis=1)):
            ready[group.rows[place]] = Spectrum(freq_hz, stokes[:, place], width_hz)
    return ready


def join_spectra(
    parts: Sequence[Spectrum | None], offsets: Sequence[Offsets], depth_error_radm2: float
) -> Spectrum:
    """Put what `ready_to_join` gave of one source on the scale of the first band."""
    pieces: list[tuple[Records, ...]] = [
        (_NONE, np.empty((len(STOKES), 0)), _NONE, _NONE.astype(int))
    ]
    for number, (part, own) in enumerate(zip(parts, offsets, strict=True)):
        if part is None:
            continue
        assert part.width_hz is not None
        stokes = divided(part.stokes, own.response(part.freq_hz), own.gain_i)
        stokes[4:] *= own.noise_scale
        pieces.append((part.freq_hz, stokes, part.width_hz, np.full(part.freq_hz.size, number)))
    freq_hz, stokes, width_hz, band = map(np.hstack, zip(*pieces, strict=True))
    calibration = Calibration(depth_error_radm2, band, tuple(each.errors for each in offsets))
    return Spectrum(freq_hz, stokes, width_hz, calibration)
