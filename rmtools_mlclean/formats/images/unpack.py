"""Unpacking gzip and fpack files to plain FITS, which alone can be read a tile at a time."""

import gzip
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.atomic import write_failure
from rmtools_mlclean.formats.images.planes import BLOCK_BYTES
from rmtools_mlclean.formats.images.rounding import restore_zeros

_CHUNK_BYTES = 2**22


def gunzip(path: Path, scratch: Path | None) -> Path:
    """Return a plain copy, in `scratch`, of a gzipped file."""
    with gzip.open(path) as file:
        return _write_copy(path, scratch, iter(lambda: file.read(_CHUNK_BYTES), b""))


def funpack(path: Path, scratch: Path | None, *, is_noisy: bool) -> Path:
    """Return a plain copy, in `scratch`, of a file that holds tile-compressed images."""
    with (
        fits.open(path, do_not_scale_image_data=True, memmap=False) as hdus,
        fits.open(path, disable_image_compression=True, memmap=True) as tables,
    ):
        return _write_copy(path, scratch, _plain_bytes(path, hdus, tables, scratch, is_noisy))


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


def _plain_bytes(
    path: Path, hdus: fits.HDUList, tables: fits.HDUList, scratch: Path | None, is_noisy: bool
) -> Iterator[bytes]:
    for hdu, table in zip(hdus, tables, strict=True):
        if not isinstance(hdu, fits.CompImageHDU):
            yield from _stored_bytes(path, table.fileinfo())
            continue
        header = hdu.header.copy()
        header.pop("SIMPLE", None)
        header.set("XTENSION", "IMAGE", before=0)
        n_bytes = abs(header["BITPIX"]) // 8 * int(np.prod(hdu.shape, dtype=object))
        if scratch is not None and n_bytes > shutil.disk_usage(scratch).free:
            raise ValueError(f"its header promises {n_bytes:,} bytes, more than the disk has free")
        yield header.tostring().encode()
        yield from _image_bytes(hdu, _quantum_by_tile(hdu, table), is_noisy)
        yield bytes(-n_bytes % BLOCK_BYTES)


def _stored_bytes(path: Path, place: dict[str, int]) -> Iterator[bytes]:
    """Yield an HDU that was not packed, such as a table of beams, as it is."""
    end = place["datLoc"] + place["datSpan"]
    with path.open("rb") as file:
        file.seek(place["hdrLoc"])
        while chunk := file.read(min(_CHUNK_BYTES, end - file.tell())):
            yield chunk


def _quantum_by_tile(hdu: fits.CompImageHDU, table: fits.BinTableHDU) -> Floats | None:
    """Return the step that each tile's floats were rounded to, if they were."""
    if hdu.header["BITPIX"] > 0 or "ZSCALE" not in table.columns.names:
        return None
    n_tiles = [-(-length // side) for length, side in zip(hdu.shape, hdu.tile_shape, strict=True)]
    return np.array(table.data["ZSCALE"]).reshape(n_tiles)


def _image_bytes(hdu: fits.CompImageHDU, quanta: Floats | None, is_noisy: bool) -> Iterator[bytes]:
    bitpix = hdu.header["BITPIX"]
    dtype = "u1" if bitpix == 8 else f">{'f' if bitpix < 0 else 'i'}{abs(bitpix) // 8}"
    shape = hdu.shape
    # Cut along the slowest axis whose slices are small enough.
    axis = next(n for n in range(len(shape)) if np.prod(shape[n + 1 :]) * 8 <= _CHUNK_BYTES)
    step = _CHUNK_BYTES // (8 * int(np.prod(shape[axis + 1 :])))
    for outer in np.ndindex(*shape[:axis]):
        for start in range(0, shape[axis], step):
            cut = [range(at, at + 1) for at in outer] + [range(length) for length in shape[axis:]]
            cut[axis] = cut[axis][start : start + step]
            try:
                values = hdu.section[tuple(slice(part.start, part.stop) for part in cut)]
            except Exception as error:  # each of astropy's codecs has its own exception
                raise ValueError("its compressed data are cut off or damaged") from error
            if quanta is not None:
                tiles = (np.array(part) // n for part, n in zip(cut, hdu.tile_shape, strict=True))
                values = restore_zeros(values, quanta[np.ix_(*tiles)], is_noisy=is_noisy)
            yield np.asarray(values, dtype=dtype).tobytes()
