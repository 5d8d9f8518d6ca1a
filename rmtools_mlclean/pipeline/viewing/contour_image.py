"""Reading the part of an image of Stokes I that lies under a map."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.images.celestial import celestial_wcs
from rmtools_mlclean.formats.images.headers import map_header
from rmtools_mlclean.formats.images.reader import open_images
from rmtools_mlclean.formats.stokes.axes import spectral_axis, stokes_axis, stokes_labels
from rmtools_mlclean.formats.stokes.casa import open_casa_image
from rmtools_mlclean.formats.stokes.casa_records import is_casa_image
from rmtools_mlclean.formats.text import refusal

_VOXELS_AT_ONCE = 2**22
_OUTLINE_POINTS = 17

# Takes rows of the image, and returns (planes of Stokes I, rows, width).
_RowReader = Callable[[range], Floats]


def read_under(path: Path, shown: CCDData) -> CCDData:
    """Return a FITS or CASA image where `shown` covers it. A cube gives its channels' mean."""
    with tempfile.TemporaryDirectory(prefix="mlclean-") as scratch:
        header, n_planes, read = _open(path, Path(scratch))
        shape, wcs = (header["NAXIS2"], header["NAXIS1"]), celestial_wcs(map_header(header))
        if wcs is None or shown.wcs is None:
            raise refusal(path, "contours are placed by the sky, and it or the maps have no WCS")
        rows, columns = _overlap(shown, wcs, shape)
        if min(len(rows), len(columns)) < 2:
            raise refusal(path, "it does not overlap the maps on the sky")
        step, within = max(_VOXELS_AT_ONCE // (n_planes * shape[1]), 1), _as_slice(columns)
        strips = (read(rows[at : at + step])[..., within] for at in range(0, len(rows), step))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mean of empty slice")
            values = np.concatenate([np.nanmean(strip, axis=0) for strip in strips])
    unit = units.Unit(str(header.get("BUNIT", "")), parse_strict="silent")
    return CCDData(values, wcs=wcs[_as_slice(rows), within], unit=unit)


def _open(path: Path, scratch: Path) -> tuple[fits.Header, int, _RowReader]:
    if is_casa_image(path):
        voxels, header = open_casa_image(path)
        header.update({f"NAXIS{n}": size for n, size in enumerate(voxels.shape[::-1], start=1)})
        header["NAXIS"] = voxels.ndim
        planes = _planes_of_i(path, header, voxels.shape[:-2])
        stack = voxels.reshape(-1, *voxels.shape[-2:])[planes]
        return header, len(planes), lambda rows: np.asarray(stack[:, _as_slice(rows)], np.float64)
    image = open_images(path, scratch)[0]
    planes, width = _planes_of_i(path, image.header, image.axes[:1:-1]), image.shape[1]

    def read(rows: range) -> Floats:
        values = image.read(range(rows.start * width, rows.stop * width), planes)
        return values.reshape(len(planes), len(rows), width)

    return image.header, len(planes), read


def _planes_of_i(path: Path, header: fits.Header, further_axes: tuple[int, ...]) -> list[int]:
    """`further_axes` are the lengths of all but the first two, from the last."""
    planes, axis = np.arange(np.prod(further_axes, dtype=int)), stokes_axis(header)
    if {axis, spectral_axis(header)} & {1, 2} or "NAXIS2" not in header:
        raise refusal(path, "an image for contours must have the sky on its first two axes")
    if axis is not None and axis - 2 <= len(further_axes) and further_axes[2 - axis] > 1:
        labels = stokes_labels(header, further_axes[2 - axis])
        if "I" not in labels:
            raise refusal(path, "it has no Stokes I")
        planes = planes.reshape(further_axes).take(labels.index("I"), axis=2 - axis)
    return [int(each) for each in np.ravel(planes)]


def _overlap(shown: CCDData, wcs: WCS, shape: tuple[int, int]) -> tuple[range, range]:
    """Return the rows and the columns of an image that a map covers, with a margin of one."""
    y, x = np.meshgrid(*(np.linspace(-0.5, side - 0.5, _OUTLINE_POINTS) for side in shown.shape))
    places = np.array(wcs.world_to_pixel(shown.wcs.pixel_to_world(x.ravel(), y.ravel())))[::-1]
    places = places[:, np.isfinite(places).all(axis=0)]
    if places.size == 0:
        return range(0), range(0)
    rows, columns = (
        range(max(int(each.min()) - 1, 0), min(int(each.max()) + 3, side))
        for each, side in zip(places, shape, strict=True)
    )
    return rows, columns


def _as_slice(span: range) -> slice:
    return slice(span.start, span.stop)
