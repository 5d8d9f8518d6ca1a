"""A DS9 or CRTF region file as a mask."""

from __future__ import annotations

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Bools
from rmtools_mlclean.formats.images.headers import is_chunk, map_header
from rmtools_mlclean.formats.text import read_text, refusal

logger = logging.getLogger(__name__)


def read_region_mask(path: Path, header: fits.Header) -> Bools:
    """Return the (y, x) pixels whose centres lie in a region, and in none that is excluded."""
    if is_chunk(header):
        raise refusal(path, "a chunk has no coordinates of its own; give a chunk of a mask")
    regions = _read_regions(path, header)
    included = [region for region in regions if _is_included(region)]
    mask = np.full((header["NAXIS2"], header["NAXIS1"]), not included)
    for region in sorted(regions, key=lambda region: not _is_included(region)):
        _paint(mask, region)
    if not mask.any():
        logger.warning("the regions of %s leave no pixel of the image to fit", path)
    return mask


def _read_regions(path: Path, header: fits.Header) -> list[Any]:
    """Return the regions that have an area or are points, in pixels."""
    from astropy.wcs import WCS
    from regions import LinePixelRegion, Regions, SkyRegion, TextPixelRegion

    text = read_text(path)
    kind = "crtf" if text.lstrip().upper().startswith("#CRTF") or "[[" in text else "ds9"
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        try:
            regions = list(Regions.parse(text, format=kind))
        except Exception as error:  # the parsers raise whatever they trip over
            raise refusal(path, f"it is no FITS image, and as regions: {error}") from error
    # The parser skips what it cannot read, which would quietly change the mask.
    for complaint in complaints:
        if issubclass(complaint.category, UserWarning):
            raise refusal(path, f"it is no FITS image, and as regions: {complaint.message}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            if any(isinstance(region, SkyRegion) for region in regions):
                wcs = WCS(map_header(header))
                regions = [r.to_pixel(wcs) if isinstance(r, SkyRegion) else r for r in regions]
        except (ValueError, KeyError, MemoryError) as error:
            cause = "its regions cannot be placed by the cube's WCS; give them in pixels"
            raise refusal(path, cause) from error
    drawings = (LinePixelRegion, TextPixelRegion)
    regions = [r for r in regions if not isinstance(r, drawings) and r.meta.get("type") != "ann"]
    if not regions:
        raise refusal(path, "it is neither a FITS image nor a DS9 or CRTF file with a region")
    return regions


def _is_included(region: Any) -> bool:
    return bool(region.meta.get("include", True))


def _paint(mask: Bools, region: Any) -> None:
    from regions import PixCoord

    centre = region.center if hasattr(region, "center") else region.vertices
    if not np.isfinite([centre.x, centre.y]).all():
        return  # on the far side of the sky
    value, box = _is_included(region), region.bounding_box
    height, width = mask.shape
    columns, found = np.arange(max(box.ixmin, 0), min(box.ixmax, width)), False
    for row in range(max(box.iymin, 0), min(box.iymax, height)):
        inside = region.contains(PixCoord(columns, np.full(columns.size, row))) == value
        mask[row, columns[inside]] = value
        found |= bool(inside.any())
    x, y = round(float(np.mean(centre.x))), round(float(np.mean(centre.y)))
    # A point, or a region between the pixels' centres, stands for the pixel that it lies in.
    if not found and max(box.shape) <= 2 and 0 <= x < width and 0 <= y < height:
        mask[y, x] = value
