"""The tables that follow a FITS cube: a beam, and perhaps a frequency, for each channel."""

from __future__ import annotations

import logging
import warnings

import numpy as np
from astropy import units
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.images.reader import FitsImage, all_headers
from rmtools_mlclean.formats.stokes.axes import single_beam_deg
from rmtools_mlclean.formats.stokes.beams import is_real
from rmtools_mlclean.formats.stokes.channel_lists import LOWEST_HZ, warn_if_different
from rmtools_mlclean.formats.text import refusal

logger = logging.getLogger(__name__)

_FREQUENCY_COLUMNS = ("FREQ", "FREQS", "FREQ_HZ", "FREQUENCY", "FREQUENCIES", "CHAN_FREQ")
_UNREADABLE = (KeyError, ValueError, TypeError, OSError, fits.VerifyError)


def check_tables_unpacked(image: FitsImage) -> None:
    """Refuse tables of channels that `fpack -table` has packed, which astropy cannot read."""
    for header in all_headers(image):
        columns = {str(name).upper() for name in header["TTYPE*"].values()}
        if header.get("ZTABLE") and columns.intersection(("BMAJ", *_FREQUENCY_COLUMNS)):
            raise refusal(image.path, "its table of channels is compressed; unpack it with funpack")


def beams_deg(image: FitsImage, stokes_index: int, n_channels: int) -> Floats | None:
    """Prefer the table of beams that CASA and most cube builders append."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            table = fits.getdata(image.unit.path, "BEAMS", memmap=False)
            beams = np.column_stack([_degrees(table, name) for name in ("BMAJ", "BMIN", "BPA")])
            if len(beams) > n_channels:
                beams = beams[table["POL"] == stokes_index]
            if len(beams) == n_channels and is_real(beams).any():
                return beams
        except _UNREADABLE:
            pass  # most cubes have no such table
    return single_beam_deg(image.header)


def best_frequencies_hz(
    image: FitsImage, header_hz: Floats | None, n_channels: int
) -> Floats | None:
    """Prefer a table of frequencies to a header that differs, which can only give even ones."""
    tabled_hz = _tabled_frequencies_hz(image, n_channels)
    if tabled_hz is None:
        return header_hz
    if header_hz is None or warn_if_different(
        tabled_hz, header_hz, f"the table of channels in {image.path}", "its header"
    ):
        return tabled_hz
    return header_hz


def _tabled_frequencies_hz(image: FitsImage, n_channels: int) -> Floats | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with fits.open(image.unit.path, memmap=False) as hdus:
                found = [
                    units.Unit(column.unit or "Hz").to("Hz", np.ravel(hdu.data[column.name]) * 1.0)
                    for hdu in hdus
                    if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
                    for column in hdu.columns
                    if column.name.upper() in _FREQUENCY_COLUMNS
                ]
        except _UNREADABLE:
            return None
    for values in found:
        if values.size == n_channels and (np.isfinite(values) & (values >= LOWEST_HZ)).all():
            return np.asarray(values, dtype=np.float64)
    if found:
        logger.warning(
            "the table in %s does not give a frequency for each of its channels; ignoring it",
            image.path,
        )
    return None


def _degrees(table: fits.FITS_rec, name: str) -> Floats:
    unit = table.columns[name].unit or ("deg" if name == "BPA" else "arcsec")
    scale = units.Unit(unit.lower().replace("degrees", "deg")).to("deg")
    return np.asarray(table[name] * scale, dtype=np.float64)
