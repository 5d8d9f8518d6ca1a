"""The plain SIN and TAN projections that radio imagers write, without astropy's WCS.

Importing that takes a quarter of a command's start-up. Any header in doubt is left to it.
"""

from __future__ import annotations

import re
from numbers import Real
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats, Ints

# Whatever wcslib or astropy could act on, and the values at which some of that does nothing.
_WCS_KEYWORD = re.compile(
    r"(C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA|[PQ]DIS)|PC|CD|PV|PS|DP|DQ|WAT|PROJP|PPO|AMD[XY])\d"
    r"|[AB]P?_|D2IM|AXISCORR|PLT|WCSAXES|LONG?POLE|RADEC?SYS|EQUINOX|EPOCH"
)
_IDLE = {
    "CUNIT1": "deg", "CUNIT2": "deg", "CROTA1": 0, "CROTA2": 0, "PV2_1": 0, "PV2_2": 0,
    "WCSAXES": 2, "LONPOLE": 180, "EQUINOX": 2000, "EPOCH": 2000,
}  # fmt: skip
_NUMBERS = [f"{stem}{axis}" for stem in ("CRPIX", "CRVAL", "CDELT") for axis in (1, 2)]
_MATRIX = {"PC1_1": 1, "PC1_2": 0, "PC2_1": 0, "PC2_2": 1}
_KNOWN = {*_IDLE, *_NUMBERS, *_MATRIX, "CTYPE1", "CTYPE2", "RADESYS"}
# The turns about x, y and z that take FK5 at J2000 to ICRS, from USNO Circular 179.
_FRAME_BIAS_RAD = np.radians(np.array([19.9, 9.1, -22.9]) / 3.6e6)


class Zenithal(NamedTuple):
    """`to_sky_deg` takes a step in pixels to one towards east and north."""

    reference_pixel: Floats
    to_sky_deg: Floats
    basis: Floats  # rows that point east, north and outwards at the reference pixel
    is_gnomonic: bool
    is_fk5: bool

    @classmethod
    def from_header(cls, header: fits.Header) -> Zenithal | None:
        """Return the projection of a map, or None unless it is plainly one of these."""
        keywords = list(filter(_WCS_KEYWORD.match, header))
        if len(set(keywords)) < len(keywords) or not _KNOWN.issuperset(keywords):
            return None
        types = header.get("CTYPE1"), header.get("CTYPE2")
        frame = header.get("RADESYS", "FK5" if {"EQUINOX", "EPOCH"} & set(keywords) else "ICRS")
        values = [*map(header.get, _NUMBERS), *map(header.get, _MATRIX, _MATRIX.values())]
        if not (
            types in (("RA---SIN", "DEC--SIN"), ("RA---TAN", "DEC--TAN"))
            and frame in ("ICRS", "FK5")
            and all(header.get(keyword, idle) == idle for keyword, idle in _IDLE.items())
            and all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
        ):
            return None
        pixel, centre_deg, step_deg, *matrix = np.reshape(values, (-1, 2))
        to_sky_deg = step_deg[:, None] * matrix
        if not (abs(centre_deg[1]) < 90 and np.linalg.cond(to_sky_deg) < 1e6):
            return None
        return cls(pixel - 1, to_sky_deg, _basis(centre_deg), "TAN" in types[0], frame == "FK5")

    def lon_lat_deg(self, x: Floats | Ints, y: Floats | Ints) -> tuple[Floats, Floats]:
        """Return where zero-based pixels lie in the header's frame; NaN beyond the horizon."""
        steps = x - self.reference_pixel[0], y - self.reference_pixel[1]
        east, north = (row[0] * steps[0] + row[1] * steps[1] for row in np.radians(self.to_sky_deg))
        with np.errstate(invalid="ignore"):
            out = 1.0 if self.is_gnomonic else np.sqrt(1 - east**2 - north**2)
        u, v, w = (east * axis[0] + north * axis[1] + out * axis[2] for axis in self.basis.T)
        return np.degrees(np.arctan2(v, u)) % 360, np.degrees(np.arctan2(w, np.sqrt(u * u + v * v)))

    def icrs_deg(self, x: Ints, y: Ints) -> tuple[Floats, Floats]:
        turned = self.basis + self.is_fk5 * np.cross(_FRAME_BIAS_RAD, self.basis)
        return self._replace(basis=turned).lon_lat_deg(x, y)


def _basis(centre_deg: Floats) -> Floats:
    lon, lat = np.radians(centre_deg)
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    out = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.array([east, np.cross(out, east), out])
