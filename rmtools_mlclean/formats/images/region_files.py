"""A DS9 or CRTF region file as a mask."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Bools
from rmtools_mlclean.formats.images.headers import is_chunk, map_header
from rmtools_mlclean.formats.text import read_text, refusal

logger = logging.getLogger(__name__)

_NO_WCS = "its regions cannot be placed by the cube's WCS; give them in pixels"


def read_region_mask(path: Path, header: fits.Header) -> Bools:
    """Return the (y, x) pixels whose centres lie in the regions."""
    from rmtools_mlclean.formats.images import crtf
    from rmtools_mlclean.formats.images.region_painting import is_included, paint

    if is_chunk(header):
        raise refusal(path, "a chunk has no coordinates of its own; give a chunk of a mask")
    text, image_wcs = read_text(path), cache(partial(_image_wcs, header))
    is_casa = crtf.is_crtf(text)
    regions = _parsed(
        path, partial(crtf.parse_crtf, text, image_wcs) if is_casa else partial(_parse_ds9, text)
    )
    if not is_casa:  # in DS9 an exclusion always wins, while CASA takes the lines in turn
        regions.sort(key=lambda region: not is_included(region))
    mask = np.full((header["NAXIS2"], header["NAXIS1"]), not any(map(is_included, regions)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            for region in regions:
                paint(mask, region, image_wcs, with_rim=is_casa)
        except ValueError as error:
            raise refusal(path, _NO_WCS) from error
    if not mask.any():
        logger.warning("the regions of %s leave no pixel of the image to fit", path)
    return mask


def _parsed(path: Path, parse: Callable[[], list[Any]]) -> list[Any]:
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        try:
            regions = parse()
        except Exception as error:  # the parser raises whatever it trips over
            raise refusal(path, f"it is no FITS image, and as regions: {error}") from error
    # The parser skips what it cannot read, which would quietly change the mask.
    for complaint in complaints:
        if issubclass(complaint.category, UserWarning):
            raise refusal(path, f"it is no FITS image, and as regions: {complaint.message}")
    if not regions:
        raise refusal(path, "it is neither a FITS image nor a DS9 or CRTF file with a region")
    return regions


def _parse_ds9(text: str) -> list[Any]:
    """Return the regions that have an area or are points."""
    from regions import LinePixelRegion, LineSkyRegion, Regions, TextPixelRegion, TextSkyRegion

    drawings = (LinePixelRegion, LineSkyRegion, TextPixelRegion, TextSkyRegion)
    return [each for each in Regions.parse(text, format="ds9") if not isinstance(each, drawings)]


def _image_wcs(header: fits.Header) -> Any:
    from astropy.wcs import WCS

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            wcs = WCS(map_header(header))
        except (ValueError, KeyError, MemoryError) as error:  # wcslib's errors come as all three
            raise ValueError(_NO_WCS) from error
    if not wcs.has_celestial:
        raise ValueError(_NO_WCS)
    return wcs
