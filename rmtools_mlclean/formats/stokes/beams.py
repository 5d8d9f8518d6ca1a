"""Which of a cube's beams are real, and whether channels and Stokes parameters share one."""

from __future__ import annotations

import logging

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats, Ints
from rmtools_mlclean.formats.stokes.plane import StokesPlane

logger = logging.getLogger(__name__)

BEAM_TOLERANCE = 0.01
# Cube builders give a blank channel a beam of 0, NaN, 10⁻³⁸ or 10⁻⁶ arcsec.
_SMALLEST_BEAM_DEG = 2e-6 / 3600


def is_real(beams_deg: Floats) -> Bools:
    """Tell which rows of major axis, minor axis and angle are not placeholders."""
    is_wide = (beams_deg[:, :2] > _SMALLEST_BEAM_DEG).all(axis=1)
    return np.asarray(is_wide & np.isfinite(beams_deg).all(axis=1))


def channel_beams_deg(plane: StokesPlane) -> Floats | None:
    """Return the beams as (1 or channels, 3). A placeholder gives way to the middling real one."""
    beams = plane.beams_deg
    if beams is None or not (known := is_real(beams)).any():
        return None
    return np.where(known[:, None], beams, middling_beam_deg(beams[known]))


def middling_beam_deg(beams_deg: Floats) -> Floats:
    """Return the beam whose major axis is the median. Angles wrap, so they have no median."""
    return np.asarray(beams_deg[np.argsort(beams_deg[:, 0])[len(beams_deg) // 2]])


def common_beam_deg(q: StokesPlane, u: StokesPlane, usable: Ints) -> Floats | None:
    """Return the beam that the usable channels share. Warn if they have several."""
    tables = [plane.beams_deg for plane in (q, u) if plane.beams_deg is not None]
    beams = np.vstack([np.empty((0, 3)), *(t[usable] if len(t) > 1 else t for t in tables)])
    beams = beams[is_real(beams)]
    if len(beams) == 0:
        return None
    if not _differ(beams, beams[beams[:, 0].argmin()][None]):
        return np.asarray(beams[0])
    logger.warning(
        "the beam of %s differs between channels (major axis %.4g to %.4g arcsec), which gives "
        "resolved sources false Faraday structure; smooth Q, U and I to a common beam first, "
        "as beamcon_3D of RACS-tools or CASA's imsmooth does",
        q.name,
        beams[:, 0].min() * 3600,
        beams[:, 0].max() * 3600,
    )
    return None


def have_other_beams(one: StokesPlane, other: StokesPlane) -> bool:
    """Tell whether two cubes differ in beam, in any channel where both have one."""
    if one.beams_deg is None or other.beams_deg is None:
        return False
    first, second = np.broadcast_arrays(one.beams_deg, other.beams_deg)
    known = is_real(first) & is_real(second)
    return _differ(first[known], second[known])


def beam_mismatch(i: StokesPlane, q: StokesPlane) -> float:
    """Return the share by which their beams' areas differ, and so may their fluxes; 0 if alike."""
    if not have_other_beams(i, q):
        return 0.0
    beams = (channel_beams_deg(plane) for plane in (i, q))
    of_i, of_q = (middling_beam_deg(each)[:2].prod() for each in beams if each is not None)
    return max(abs(float(of_i / of_q) - 1), BEAM_TOLERANCE)


def warn_of_other_beam(i: StokesPlane, q: StokesPlane) -> None:
    if have_other_beams(i, q):
        logger.warning(
            "the beam of Stokes I in %s (%s) is not that of Q in %s (%s), so they see different "
            "shares of a resolved source; smooth them to a common beam first",
            i.name,
            _described(i),
            q.name,
            _described(q),
        )


def _described(plane: StokesPlane) -> str:
    beams = channel_beams_deg(plane)
    assert beams is not None
    major, minor, angle = middling_beam_deg(beams)
    about = "about " * bool(np.ptp(beams, axis=0).any())
    return f"{about}{major * 3600:.4g} x {minor * 3600:.4g} arcsec at {angle:.0f} deg"


def _differ(first: Floats, second: Floats) -> bool:
    # How far each ellipse's outline moves, so that the angle of a round beam does not count.
    turn = np.abs(_elongation(first) - _elongation(second)) / 2
    change = np.maximum(np.abs(first - second)[:, :2].max(axis=1), turn)
    return bool((change > BEAM_TOLERANCE * second[:, 0]).any())


def _elongation(beams: Floats) -> Floats:
    return np.asarray((beams[:, 0] - beams[:, 1]) * np.exp(2j * np.radians(beams[:, 2])))
