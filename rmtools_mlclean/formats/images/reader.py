"""Opening FITS images, checked against the file's length, to be read a few pixels at a time."""

from __future__ import annotations

import gzip
import math
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.errors import OutputError
from rmtools_mlclean.formats.images.planes import BLOCK_BYTES, DataUnit, padded
from rmtools_mlclean.formats.images.rounding import BLANK_RUN, restore_zeros
from rmtools_mlclean.formats.images.unpack import funpack, gunzip
from rmtools_mlclean.formats.text import refusal

_DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_MAX_HEADER_BLOCKS = 20_000
_PRINTABLE = bytes(code if 32 <= code < 127 else ord("?") for code in range(256))
_END_CARD = b"END".ljust(8)


@dataclass(frozen=True)
class FitsImage:
    """One image of a file. Axes 1 and 2 are the sky; any others are flattened into planes."""

    path: Path  # as the user named it; `unit.path` may be an unpacked copy
    header: fits.Header
    unit: DataUnit
    axes: tuple[int, ...]  # lengths, in FITS order
    scale: float
    zero: float
    blank: int | None
    is_noisy: bool = False  # so that a lone zero among rounded values is no blank

    @property
    def shape(self) -> tuple[int, int]:
        """Height and width."""
        return (*self.axes, 1)[1], self.axes[0]

    @property
    def n_planes(self) -> int:
        return math.prod(self.axes[2:])

    @property
    def is_plain_float32(self) -> bool:
        return self.unit.dtype == ">f4" and (self.scale, self.zero) == (1, 0)

    @property
    def holds_integers(self) -> bool:
        return "f" not in self.unit.dtype

    def read(self, pixels: range, planes: Sequence[int] | None = None) -> Floats:
        """Return physical values as (planes, pixels), in double precision, NaN where blank."""
        planes = range(self.n_planes) if planes is None else planes
        # Whether a rounded zero is a blank depends on its neighbours.
        margin = BLANK_RUN if self.is_noisy and self.holds_integers else 0
        start, stop = max(pixels.start - margin, 0), min(pixels.stop + margin, self.unit.n_pixels)
        stored = np.empty((len(planes), stop - start), self.unit.dtype)
        self.unit.read_into(stored, start, planes)
        return self.physical(stored)[:, pixels.start - start : pixels.stop - start]

    def physical(self, stored: Records) -> Floats:
        """Scale stored values, and blank them."""
        with np.errstate(invalid="ignore"):  # some programs blank with signalling NaNs
            values = stored.astype(np.float64)
        if (self.scale, self.zero) != (1, 0):
            values = values * self.scale + self.zero
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        if self.holds_integers and (self.zero or self.is_noisy):
            return restore_zeros(values, abs(self.scale), is_noisy=self.is_noisy)
        return values


def open_images(
    path: Path, scratch: Path | None, *, made_by: str = "", is_noisy: bool = False
) -> list[FitsImage]:
    """Return a file's images. One packed by gzip or fpack is first unpacked into `scratch`.

    `is_noisy` says that their values scatter about 0, as those of Stokes Q do.
    """
    with _refusing(path, made_by):
        plain = path.absolute()
        if _is_gzip(plain):
            plain = gunzip(plain, scratch)
        units = _units(plain)
        if any(header.get("ZIMAGE") for header, _ in units):
            plain = funpack(plain, scratch, is_noisy=is_noisy)
            units = _units(plain)
        images = [_image(path, plain, *unit, is_noisy) for unit in units if _holds_image(unit[0])]
        if not images:
            raise ValueError("it holds no image")
        return images


def all_headers(image: FitsImage) -> list[fits.Header]:
    """Return the headers of the file that holds an image, those of tables included."""
    with _refusing(image.path, ""):
        return [header for header, _ in _units(image.unit.path)]


def looks_like_fits(path: Path) -> bool:
    """Tell a FITS file, packed or not, from text. A pipe is left unread, and is not one."""
    try:
        if not path.is_file():
            return False
        with (gzip.open if _is_gzip(path) else open)(path, "rb") as file:
            return file.read(6) == b"SIMPLE"
    except (OSError, EOFError, zlib.error):
        return False


def peek_header(path: Path) -> fits.Header:
    """Return the header of the first image without unpacking the file."""
    with _refusing(path, ""), (gzip.open if _is_gzip(path) else open)(path, "rb") as file:
        header = _read_header(file, b"SIMPLE")
        if header is not None and not header.get("NAXIS"):
            header = _read_header(file, b"XTENSION")
        if header is None:
            raise ValueError("it is not a FITS image")
        return header


@contextmanager
def _refusing(path: Path, made_by: str) -> Iterator[None]:
    """Turn whatever a damaged file raises into one message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about cards that we do not read, or mend later
            yield
    except OutputError:
        raise
    except FileNotFoundError as error:
        raise refusal(path, "the file does not exist", made_by) from error
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise refusal(path, "its compressed data are cut off or damaged", made_by) from error
    except OSError as error:
        raise refusal(path, str(error.strerror or error).lower()) from error
    except (KeyError, TypeError, fits.VerifyError) as error:
        raise refusal(path, f"its header is damaged ({error})", made_by) from error
    except ValueError as error:
        raise refusal(path, str(error), made_by) from error


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _units(path: Path) -> list[tuple[fits.Header, int]]:
    """Return each header and where its data start."""
    units: list[tuple[fits.Header, int]] = []
    length = path.stat().st_size
    with path.open("rb") as file:
        while (header := _read_header(file, b"XTENSION" if units else b"SIMPLE")) is not None:
            offset, axes = file.tell(), _axes(header)
            n_values = math.prod(axes) + header.get("PCOUNT", 0) if axes else 0
            n_bytes = n_values * abs(header["BITPIX"]) // 8
            if offset + n_bytes > length:
                raise ValueError(
                    f"it is cut off: its header promises {n_bytes:,} bytes of data, and "
                    f"{length - offset:,} follow"
                )
            units.append((header, offset))
            file.seek(offset + padded(n_bytes))
    if not units:
        raise ValueError("it is not a FITS file")
    return units


def _read_header(file: IO[bytes] | gzip.GzipFile, opening: bytes) -> fits.Header | None:
    """Read a header here, if one starts with `opening`; astropy would search without limit."""
    blocks = [file.read(BLOCK_BYTES)]
    if not blocks[0].startswith(opening):
        return None
    while len(blocks[-1]) == BLOCK_BYTES and len(blocks) < _MAX_HEADER_BLOCKS:
        if any(blocks[-1].startswith(_END_CARD, at) for at in range(0, BLOCK_BYTES, 80)):
            return fits.Header.fromstring(b"".join(blocks).translate(_PRINTABLE).decode())
        blocks.append(file.read(BLOCK_BYTES))
    raise ValueError("it is cut off inside a header")


def _axes(header: fits.Header) -> tuple[int, ...]:
    axes = tuple(header[f"NAXIS{axis + 1}"] for axis in range(header["NAXIS"]))
    sizes = (*axes, header.get("PCOUNT", 0))
    if header["BITPIX"] not in _DTYPES or not all(isinstance(n, int) and n >= 0 for n in sizes):
        raise ValueError("its header is damaged: BITPIX or an axis length is impossible")
    return axes


def _holds_image(header: fits.Header) -> bool:
    axes = _axes(header)
    return header.get("XTENSION", "IMAGE") == "IMAGE" and bool(axes) and all(axes)


def _image(path: Path, plain: Path, header: fits.Header, offset: int, is_noisy: bool) -> FitsImage:
    axes = _axes(header)
    unit = DataUnit(plain, offset, _DTYPES[header["BITPIX"]], math.prod(axes[:2]))
    blank = header.get("BLANK") if header["BITPIX"] > 0 else None
    scale, zero = float(header.get("BSCALE", 1)), float(header.get("BZERO", 0))
    return FitsImage(path, header, unit, axes, scale, zero, blank, is_noisy)
