"""The centres of a DS9 file's regions, as a table of positions."""

from __future__ import annotations

import re
import warnings

from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.formats.user_tables.astropy_tables import from_astropy
from rmtools_mlclean.formats.user_tables.table import UserTable

_SIGN = re.compile(
    r"^\s*(?:# Region file format|#CRTF|(?:\w+\s*;\s*)?(?:point|circle|ellipse|box)\s*\(\s*[-+\d])",
    re.MULTILINE,
)
_TEXT_MARK = "name_"


def is_regions(text: str) -> bool:
    return _SIGN.search(text, endpos=10_000) is not None


def read_region_points(text: str, name: str) -> UserTable:
    from astropy.table import Table
    from regions import Regions, SkyRegion, TextSkyRegion

    if "#CRTF" in text:
        raise refusal(name, "CASA's regions are no source list; save them in DS9's format")
    # The parser would turn the name 007 into a number.
    text = re.sub(r"""(\btext\s*=\s*[{"'])""", rf"\1{_TEXT_MARK}", text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", UserWarning)  # the parser would skip what it cannot read
        try:
            regions = Regions.parse(text, format="ds9")
        except Exception as error:  # the parsers raise whatever they trip over
            raise refusal(name, f"its regions cannot be read ({error})") from error
    rows = []
    for number, region in enumerate(regions, start=1):
        if isinstance(region, TextSkyRegion) or not region.meta.get("include", True):
            continue
        if not (isinstance(region, SkyRegion) and hasattr(region, "center")):
            raise refusal(
                name,
                f"region {number} has no centre on the sky; save points, circles, ellipses or "
                "boxes, in a stated frame such as ICRS",
            )
        centre = region.center.icrs
        label = region.meta.get("text") or ""
        rows.append((str(label).removeprefix(_TEXT_MARK), centre.ra.deg, centre.dec.deg))
    return from_astropy(Table(rows=rows or None, names=("name", "ra", "dec")), name)
