"""Unpacking gzip and fpack files to plain FITS, which alone can be read a tile at a time."""

import gzip
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean.formats.atomic import write_failure
from rmtools_mlclean.formats.fits_planes import BLOCK_BYTES

_CHUNK_BYTES = 2**22


def gunzip(path: Path, scratch: Path | None) -> Path:
    """Return a plain copy, in `scratch`, of a gzipped file."""
    with gzip.open(path) as file:
        return _write_copy(path, scratch, iter(lambda: file.read(_CHUNK_BYTES), b""))


def funpack(path: Path, scratch: Path | None) -> Path:
    """Return a plain copy, in `scratch`, of the tile-compressed images of a file."""
    with fits.open(path, do_not_scale_image_data=True, memmap=False) as hdus:
        return _write_copy(path, scratch, _plain_bytes(hdus, scratch))


def _write_copy(path: Path, scratch: Path | None, chunks: Iterable[bytes]) -> Path:
    if scratch is None:
        raise ValueError("it is compressed; unpack it, or pass its values as an array")
    copy = scratch.absolute() / f"{hashlib.sha256(os.fsencode(path)).hexdigest()[:16]}.fits"
    with copy.open("wb", buffering=0) as file:
        for chunk in chunks:
            left = memoryview(chunk)
            try:
                while left:
                    left = left[file.write(left) :]
            except OSError as error:
                raise write_failure(copy, error) from error
    return copy


def _plain_bytes(hdus: fits.HDUList, scratch: Path | None) -> Iterator[bytes]:
    yield fits.PrimaryHDU().header.tostring().encode()
    for hdu in hdus:
        if not isinstance(hdu, fits.CompImageHDU):
            continue
        header = hdu.header.copy()
        header.pop("SIMPLE", None)
        header.set("XTENSION", "IMAGE", before=0)
        n_bytes = abs(header["BITPIX"]) // 8 * int(np.prod(hdu.shape, dtype=object))
        if scratch is not None and n_bytes > shutil.disk_usage(scratch).free:
            raise ValueError(f"its header promises {n_bytes:,} bytes, more than the disk has free")
        yield header.tostring().encode()
        yield from _image_bytes(hdu)
        yield bytes(-n_bytes % BLOCK_BYTES)


def _image_bytes(hdu: fits.CompImageHDU) -> Iterator[bytes]:
    bitpix = hdu.header["BITPIX"]
    dtype = "u1" if bitpix == 8 else f">{'f' if bitpix < 0 else 'i'}{abs(bitpix) // 8}"
    shape = hdu.shape
    # Cut along the slowest axis whose slices are small enough.
    axis = next(n for n in range(len(shape)) if np.prod(shape[n + 1 :]) * 8 <= _CHUNK_BYTES)
    step = _CHUNK_BYTES // (8 * int(np.prod(shape[axis + 1 :])))
    for outer in np.ndindex(*shape[:axis]):
        for start in range(0, shape[axis], step):
            try:
                values = hdu.section[(*outer, slice(start, min(start + step, shape[axis])))]
            except Exception as error:  # each of astropy's codecs has its own exception
                raise ValueError("its compressed data are cut off or damaged") from error
            yield np.asarray(values, dtype=dtype).tobytes()
